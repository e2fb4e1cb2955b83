//! The settings under `skyline.`.

use std::any::Any;
use std::fmt;
use std::path::PathBuf;

use datafusion::common::{Result, config_datafusion_err, config_err};
use datafusion::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use serde::{Deserialize, Serialize};
use skyline_kernels::Backend;

/// What a NULL means in a `MIN` or `MAX` dimension.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum NullRule {
    /// Two rows are compared only on the dimensions where both have a value.
    #[default]
    Ignore,
    /// NULL is the best value.
    First,
    /// NULL is the worst value.
    Last,
}

impl fmt::Display for NullRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ignore => "ignore",
            Self::First => "first",
            Self::Last => "last",
        })
    }
}

/// How the skyline of a join is computed. A strategy applies wherever it is valid.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum JoinStrategy {
    /// Chosen from the plan, and from the rows as they arrive.
    #[default]
    Auto,
    /// The whole join, and then its skyline.
    JoinFirst,
    /// Each side is first reduced to the best rows for each join key.
    Reduce,
    /// Sort-First-Skyline-Join, which joins the best rows first and stops early.
    Sfsj,
}

impl fmt::Display for JoinStrategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Auto => "auto",
            Self::JoinFirst => "join_first",
            Self::Reduce => "reduce",
            Self::Sfsj => "sfsj",
        })
    }
}

/// Which side of a join SFSJ (Sort-First-Skyline-Join) reads next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pulling {
    /// The side that is further from letting the join stop.
    Adaptive,
    RoundRobin,
}

impl fmt::Display for Pulling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Adaptive => "adaptive",
            Self::RoundRobin => "round_robin",
        })
    }
}

/// The settings that `SET skyline.…` changes.
///
/// ```
/// use datafusion::prelude::*;
/// use datafusion_skyline::{NullRule, SkylineContext, SkylineOptions};
///
/// let mut options = SkylineOptions::default();
/// options.nulls = NullRule::Last;
/// let config = SessionConfig::new().with_option_extension(options);
/// SessionContext::new_with_config(config).install_skyline()?;
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SkylineOptions {
    /// The rule for every dimension that has no `NULLS` clause.
    pub nulls: NullRule,
    /// Whether plans are rewritten and data skipped. The answer is the same either way.
    pub optimize: bool,
    /// Whether the comparisons of rows use AVX2 where the processor has it.
    pub simd: bool,
    /// How the skyline of a join is computed.
    pub join_strategy: JoinStrategy,
    /// Whether `ORDER BY … LIMIT` is planned as `STOP AFTER` is.
    pub plan_limits: bool,
    /// The local folder that holds the indexes.
    pub index_dir: PathBuf,
    /// On a cluster: how many rounds look for rows that rule row groups out, before the query itself.
    pub(crate) filter_rounds: usize,
    /// On a cluster: how many tasks share a skyline's last stage.
    pub(crate) final_tasks: usize,
    /// A cluster refuses a client of another version.
    pub(crate) version: String,
    /// Which side SFSJ reads next.
    pub(crate) sfsj_pulling: Pulling,
    /// For testing: the factor by which `STOP AFTER` multiplies its estimates.
    pub(crate) estimate_bias: f64,
}

impl Default for SkylineOptions {
    fn default() -> Self {
        Self {
            nulls: NullRule::Ignore,
            optimize: true,
            simd: true,
            join_strategy: JoinStrategy::Auto,
            plan_limits: false,
            filter_rounds: 1,
            final_tasks: 1,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            index_dir: ".skyline".into(),
            sfsj_pulling: Pulling::Adaptive,
            estimate_bias: 1.0,
        }
    }
}

impl SkylineOptions {
    /// The session's settings, or the defaults if it has none of ours.
    pub(crate) fn from_config(config: &ConfigOptions) -> Self {
        config.extensions.get::<Self>().cloned().unwrap_or_default()
    }

    /// The instructions with which rows are compared: the best available, unless `simd` is off.
    pub(crate) fn backend(&self) -> Backend {
        if self.simd {
            Backend::detect()
        } else {
            Backend::PORTABLE
        }
    }
}

impl ConfigExtension for SkylineOptions {
    const PREFIX: &'static str = "skyline";
}

// Written by hand: DataFusion's macro leaves the prefix out of `SHOW ALL`.
impl ExtensionOptions for SkylineOptions {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        use JoinStrategy::{Auto, JoinFirst, Reduce, Sfsj};
        use NullRule::{First, Ignore, Last};
        use Pulling::{Adaptive, RoundRobin};
        match key {
            "nulls" => self.nulls = choose(key, value, [Ignore, Last, First])?,
            "optimize" => self.optimize = choose(key, value, [true, false])?,
            "simd" => self.simd = choose(key, value, [true, false])?,
            "join_strategy" => {
                self.join_strategy = choose(key, value, [Auto, JoinFirst, Reduce, Sfsj])?
            }
            "sfsj_pulling" => self.sfsj_pulling = choose(key, value, [Adaptive, RoundRobin])?,
            "plan_limits" => self.plan_limits = choose(key, value, [true, false])?,
            "filter_rounds" => self.filter_rounds = up_to(key, value, 8)?,
            "final_tasks" => self.final_tasks = up_to(key, value, 256)?,
            "version" => self.version = value.to_owned(),
            "index_dir" if value.is_empty() || value.contains("://") => {
                return config_err!("skyline.{key} is the path of a local folder, not '{value}'");
            }
            "index_dir" => self.index_dir = value.into(),
            "estimate_bias" => match value.parse() {
                Ok(bias @ 0.0..=1e9) => self.estimate_bias = bias,
                _ => return config_err!("skyline.{key} is a number from 0 to 1e9, not '{value}'"),
            },
            _ => {
                let known: Vec<_> = self.entries().into_iter().map(|entry| entry.key).collect();
                let known = known.join(", ");
                return config_err!("there is no setting skyline.{key}; there are {known}");
            }
        }
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let entry = |key, value: &dyn fmt::Display, description| ConfigEntry {
            key: format!("{}.{key}", Self::PREFIX),
            value: Some(value.to_string()),
            description,
        };
        vec![
            entry(
                "nulls",
                &self.nulls,
                "What NULL means in a dimension without a NULLS clause: ignore, last or first",
            ),
            entry(
                "optimize",
                &self.optimize,
                "When false, no plan is rewritten and no data skipped; the answer is the same",
            ),
            entry(
                "simd",
                &self.simd,
                "When false, the portable kernels are used",
            ),
            entry(
                "join_strategy",
                &self.join_strategy,
                "How the skyline of a join is computed: auto, join_first, reduce or sfsj",
            ),
            entry(
                "sfsj_pulling",
                &self.sfsj_pulling,
                "Which side SFSJ reads next: adaptive or round_robin",
            ),
            entry(
                "plan_limits",
                &self.plan_limits,
                "When true, ORDER BY … LIMIT is planned as STOP AFTER is",
            ),
            entry(
                "index_dir",
                &self.index_dir.display(),
                "The local folder that holds the indexes",
            ),
            entry(
                "filter_rounds",
                &self.filter_rounds,
                "On a cluster: the rounds that look for rows that rule row groups out; 0 is fully parallel",
            ),
            entry(
                "final_tasks",
                &self.final_tasks,
                "On a cluster: the tasks that share a skyline's last stage",
            ),
            entry(
                "version",
                &self.version,
                "The version that a client tells a cluster it has",
            ),
            entry(
                "estimate_bias",
                &self.estimate_bias,
                "For testing: what STOP AFTER multiplies its estimates by; the answer is the same",
            ),
        ]
    }
}

/// Parses the setting `key` as a whole number from 0 to `most`.
fn up_to(key: &str, value: &str, most: usize) -> Result<usize> {
    let number = value.parse().ok().filter(|&number| number <= most);
    number.ok_or_else(|| {
        config_datafusion_err!("skyline.{key} is a whole number from 0 to {most}, not '{value}'")
    })
}

/// Parses the setting `key` as one of `choices`, in any case.
fn choose<T: fmt::Display, const N: usize>(key: &str, value: &str, choices: [T; N]) -> Result<T> {
    let names = choices.each_ref().map(T::to_string).join(", ");
    let matches = |choice: &T| choice.to_string().eq_ignore_ascii_case(value);
    (choices.into_iter().find(matches))
        .ok_or_else(|| config_datafusion_err!("skyline.{key} is one of {names}, not '{value}'"))
}
