//! A `SKYLINE OF` clause, and the nodes that answer it.

use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};
use skyline_kernels::SkylineVariant;

use super::Preference;
use super::dimension::Dimension;
use super::skyline::Skyline;
use crate::spec::{Depth, Direction, Form, SkylineSpec};

/// A whole `SKYLINE OF` clause. An array or a `Vec` of dimensions converts into one.
///
/// ```
/// use datafusion::prelude::col;
/// use datafusion_skyline::{Dimension, SkylineOf};
///
/// let dimensions = [Dimension::min(col("price")), Dimension::max(col("rating"))];
/// let best_and_second_best = SkylineOf::new(dimensions).levels(2).with_level("level");
/// ```
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub struct SkylineOf {
    pub(crate) dimensions: Vec<Dimension>,
    pub(crate) distinct: bool,
    pub(crate) complete: bool,
    pub(crate) variant: SkylineVariant,
    /// Columns to add, with their names.
    pub(crate) depths: Vec<(Depth, String)>,
}

impl SkylineOf {
    /// `SKYLINE OF dimension, …`
    pub fn new(dimensions: impl IntoIterator<Item = Dimension>) -> Self {
        Self {
            dimensions: dimensions.into_iter().collect(),
            distinct: false,
            complete: false,
            variant: SkylineVariant::Front,
            depths: Vec::new(),
        }
    }

    /// `DISTINCT`: keeps one of each set of rows that are equal on all dimensions.
    pub fn distinct(mut self) -> Self {
        self.distinct = true;
        self
    }

    /// `COMPLETE`: a NULL in any dimension but a `DIFF` one is an error.
    pub fn complete(mut self) -> Self {
        self.complete = true;
        self
    }

    /// `LEVELS count`: the skyline, the skyline of the rest, and so on. `usize::MAX` is `LEVELS ALL`.
    pub fn levels(mut self, count: usize) -> Self {
        self.variant = SkylineVariant::Levels(count.try_into().unwrap_or(u32::MAX));
        self
    }

    /// `SKYBAND width`: the rows that fewer than `width` rows dominate.
    pub fn skyband(mut self, width: usize) -> Self {
        self.variant = SkylineVariant::Band(width.try_into().unwrap_or(u32::MAX));
        self
    }

    /// Adds `skyline_level()` as a column.
    pub fn with_level(mut self, name: impl Into<String>) -> Self {
        self.depths.push((Depth::Level, name.into()));
        self
    }

    /// Adds `skyline_dominators()` as a column.
    pub fn with_dominators(mut self, name: impl Into<String>) -> Self {
        self.depths.push((Depth::Dominators, name.into()));
        self
    }

    /// The form that needs all dimensions to be without gaps, if there is one.
    fn strict_form(&self) -> Result<Option<&'static str>> {
        let mut preferences = self.dimensions.iter().flat_map(Dimension::preferences);
        let is_thinned = preferences.any(|preference| preference.tolerance.is_some());
        let has_priorities = self
            .dimensions
            .iter()
            .any(|dimension| !dimension.tie_breakers.is_empty());
        let (form, limit) = match self.variant {
            SkylineVariant::Front if is_thinned && has_priorities => {
                return plan_err!(
                    "SKYLINE OF: WITHIN cannot be combined with PRIOR TO, whose order has no distances"
                );
            }
            SkylineVariant::Front => return Ok(is_thinned.then_some("WITHIN")),
            SkylineVariant::Levels(limit) => ("LEVELS", limit),
            SkylineVariant::Band(limit) => ("SKYBAND", limit),
        };
        match (is_thinned, limit) {
            (true, _) => plan_err!(
                "SKYLINE OF: WITHIN thins the skyline alone, so it cannot be combined with {form}"
            ),
            (_, 0) => plan_err!("SKYLINE OF: {form} expected a positive integer, found 0"),
            _ => Ok(Some(form)),
        }
    }
}

impl<const N: usize> From<[Dimension; N]> for SkylineOf {
    fn from(dimensions: [Dimension; N]) -> Self {
        Self::new(dimensions)
    }
}

impl From<Vec<Dimension>> for SkylineOf {
    fn from(dimensions: Vec<Dimension>) -> Self {
        Self::new(dimensions)
    }
}

pub(super) fn check_dimensions(
    clause: &str,
    dimensions: &[Dimension],
    input: &LogicalPlan,
) -> Result<()> {
    const MAX_DIMENSIONS: usize = 1024;
    let preferences = || dimensions.iter().flat_map(Dimension::preferences);
    match preferences().count() {
        1..=MAX_DIMENSIONS => {
            preferences().try_for_each(|preference| preference.check(clause, input.schema()))
        }
        count => plan_err!("{clause} takes 1 to {MAX_DIMENSIONS} dimensions, not {count}"),
    }
}

/// The rows of `input` that the clause keeps, with the columns that it adds.
pub(crate) fn skyline(input: LogicalPlan, spec: SkylineOf) -> Result<LogicalPlan> {
    check_dimensions("SKYLINE OF", &spec.dimensions, &input)?;
    let strict_form = spec.strict_form()?;
    let mut dimensions = Vec::new();
    for dimension in &spec.dimensions {
        let mut axis = dimension.to_axis(spec.complete, input.schema())?;
        axis.requires_complete_for = axis
            .requires_complete_for
            .or(strict_form.map(str::to_owned));
        dimensions.push(axis);
    }
    let variant = match spec.variant {
        SkylineVariant::Levels(1) | SkylineVariant::Band(1) => SkylineVariant::Front,
        variant => variant,
    };
    let dominance = SkylineSpec {
        dimensions,
        distinct: spec.distinct,
        complete: spec.complete,
        variant,
    };
    dominance.plan("SKYLINE OF", input, |mut plan, dominance| {
        // Numbering the levels checks the values, which is all that `LEVELS ALL` has left to do.
        if variant != SkylineVariant::ALL_LEVELS || spec.distinct || spec.depths.is_empty() {
            plan = Skyline::over(plan, dominance.clone());
        }
        let ranked = (spec.dimensions.iter())
            .filter(|dimension| dimension.spec.direction != Direction::Diff);
        let tolerances = Vec::from_iter(ranked.map(|dimension| dimension.tolerance.clone()));
        if tolerances.iter().any(Option::is_some) {
            plan = Preference::over([plan], dominance.clone(), Form::Within { tolerances })?;
        }
        spec.depths
            .into_iter()
            .try_fold(plan, |plan, (depth, name)| {
                with_depth(plan, &dominance, depth, name)
            })
    })
}

/// A row's dominators all lie less deep than it does, so the rows that were kept tell its depth.
fn with_depth(
    kept: LogicalPlan,
    spec: &SkylineSpec,
    depth: Depth,
    name: String,
) -> Result<LogicalPlan> {
    if spec.variant != SkylineVariant::Front {
        return Preference::over([kept], spec.clone(), Form::Depth { depth, name });
    }
    let columns = kept.schema().columns().into_iter().map(Expr::Column);
    let least = lit(ScalarValue::from(depth.in_skyline())).alias(name);
    LogicalPlanBuilder::from(kept)
        .project(columns.chain([least]))?
        .build()
}
