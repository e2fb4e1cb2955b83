//! The *forms*: variants of the skyline that compare each row with all others of its group, once a
//! skyline has made the rows few. The `DIFF` (grouping) dimensions make the groups.
//!
//! `E` is the kind of expression that holds a form's parameters: logical, physical or a value.

use datafusion::common::Result;
use serde::{Deserialize, Serialize};

/// A measure of how far behind the skyline a row lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) enum Depth {
    Level,
    Dominators,
}

impl Depth {
    pub(crate) const BOTH: [Self; 2] = [Self::Level, Self::Dominators];

    /// The name of the SQL function that gives this measure.
    pub(crate) fn function(self) -> &'static str {
        match self {
            Self::Level => "skyline_level",
            Self::Dominators => "skyline_dominators",
        }
    }

    /// The depth of a row of the skyline itself: level 1, or 0 dominators.
    pub(crate) fn in_skyline(self) -> i64 {
        i64::from(self == Self::Level)
    }
}

/// A variant of the skyline that the logical node `Preference` computes, with its parameters.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) enum Form<E> {
    /// Keeps all rows, and adds each one's depth as the column `name`.
    Depth { depth: Depth, name: String },
    /// `WITHIN`, the ε-skyline. It has an entry for each dimension but the `DIFF` ones. A tolerance
    /// is how much worse a row may be there and still stand in for another.
    Within { tolerances: Vec<Option<E>> },
    /// `REVERSE SKYLINE OF`. It has a target for each dimension but the `DIFF` ones.
    Reverse { targets: Vec<E> },
    /// `DIVERSE BY`.
    Diverse(DiverseSpec<E>),
}

/// The parameters of `STOP AFTER count DIVERSE BY (…) NEAR (targets) WEIGHT weight`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) struct DiverseSpec<E> {
    pub(crate) count: E,
    pub(crate) weight: E,
    /// Empty without `NEAR`, and otherwise one target for each expression.
    pub(crate) targets: Vec<E>,
}

impl<E> Form<E> {
    /// What the user wrote, for messages.
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Depth {
                depth: Depth::Level,
                ..
            } => "skyline_level()",
            Self::Depth {
                depth: Depth::Dominators,
                ..
            } => "skyline_dominators()",
            Self::Within { .. } => "WITHIN",
            Self::Reverse { .. } => "REVERSE SKYLINE OF",
            Self::Diverse(_) => "DIVERSE BY",
        }
    }

    /// The parameters, in the order in which [`Self::try_map`] sees them.
    pub(crate) fn exprs(&self) -> Vec<&E> {
        match self {
            Self::Depth { .. } => Vec::new(),
            Self::Within { tolerances } => tolerances.iter().flatten().collect(),
            Self::Reverse { targets } => targets.iter().collect(),
            Self::Diverse(spec) => [&spec.count, &spec.weight]
                .into_iter()
                .chain(&spec.targets)
                .collect(),
        }
    }

    /// The same form with other expressions.
    pub(crate) fn try_map<T>(&self, mut convert: impl FnMut(&E) -> Result<T>) -> Result<Form<T>> {
        Ok(match self {
            Self::Depth { depth, name } => Form::Depth {
                depth: *depth,
                name: name.clone(),
            },
            Self::Within { tolerances } => {
                let converted = tolerances
                    .iter()
                    .map(|tolerance| tolerance.as_ref().map(&mut convert).transpose());
                Form::Within {
                    tolerances: converted.collect::<Result<_>>()?,
                }
            }
            Self::Reverse { targets } => Form::Reverse {
                targets: targets.iter().map(convert).collect::<Result<_>>()?,
            },
            Self::Diverse(spec) => Form::Diverse(DiverseSpec {
                count: convert(&spec.count)?,
                weight: convert(&spec.weight)?,
                targets: spec.targets.iter().map(convert).collect::<Result<_>>()?,
            }),
        })
    }
}
