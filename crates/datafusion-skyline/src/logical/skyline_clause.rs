//! A `SKYLINE OF` clause, and the nodes that answer it.
//!
//! A row's *depth* is its level, or its number of dominators. A *tolerance* is the value after
//! `WITHIN`. `MIN` and `MAX` dimensions are *ranked*, and `DIFF` ones only form groups. The
//! *default rule* for NULL compares two rows only where both have a value.

use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};
use skyline_kernels::SkylineVariant;

use super::dimension::Dimension;
use super::skyline::Skyline;
use super::{Preference, columns_of};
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

    /// Checks that the clause's parts go together, and names the one that cannot handle a NULL under the
    /// default rule, if there is one. The name is for messages.
    fn requires_complete_for(&self) -> Result<Option<&'static str>> {
        let priorities = || self.dimensions.iter().flat_map(Dimension::priorities);
        let has_tolerance = priorities().any(|priority| priority.tolerance.is_some());
        let has_tie_breakers = priorities().any(|priority| !priority.tie_breakers.is_empty());
        let (form, limit) = match self.variant {
            SkylineVariant::Front if has_tolerance && has_tie_breakers => {
                return plan_err!(
                    "SKYLINE OF: WITHIN cannot be combined with PRIOR TO, whose order has no distances"
                );
            }
            SkylineVariant::Front => return Ok(has_tolerance.then_some("WITHIN")),
            SkylineVariant::Levels(limit) => ("LEVELS", limit),
            SkylineVariant::Band(limit) => ("SKYBAND", limit),
        };
        match (has_tolerance, limit) {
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

/// Checks the number of `dimensions`, and each against `input`. An error starts with `clause`.
pub(super) fn check_dimensions(
    clause: &str,
    dimensions: &[Dimension],
    input: &LogicalPlan,
) -> Result<()> {
    const MAX_DIMENSIONS: usize = 1024;
    let priorities = || dimensions.iter().flat_map(Dimension::priorities);
    match priorities().count() {
        1..=MAX_DIMENSIONS => {
            priorities().try_for_each(|priority| priority.check(clause, input.schema()))
        }
        count => plan_err!("{clause} takes 1 to {MAX_DIMENSIONS} dimensions, not {count}"),
    }
}

/// The rows of `input` that `clause` keeps, with the columns that it adds.
pub(crate) fn skyline(input: LogicalPlan, clause: SkylineOf) -> Result<LogicalPlan> {
    check_dimensions("SKYLINE OF", &clause.dimensions, &input)?;
    let form = clause.requires_complete_for()?;
    let mut dimensions = Vec::new();
    for dimension in &clause.dimensions {
        let mut spec = dimension.to_spec(clause.complete, input.schema())?;
        spec.requires_complete_for = spec.requires_complete_for.or(form.map(str::to_owned));
        dimensions.push(spec);
    }
    // One level, or fewer than one dominator, is the skyline itself.
    let variant = match clause.variant {
        SkylineVariant::Levels(1) | SkylineVariant::Band(1) => SkylineVariant::Front,
        variant => variant,
    };
    let spec = SkylineSpec {
        dimensions,
        distinct: clause.distinct,
        complete: clause.complete,
        variant,
    };
    // The closure gets an input in which every dimension is a column.
    spec.plan("SKYLINE OF", input, |mut plan, spec| {
        // Numbering the levels checks the values, which is all that `LEVELS ALL` has left to do.
        if variant != SkylineVariant::ALL_LEVELS || clause.distinct || clause.depths.is_empty() {
            plan = Skyline::over(plan, spec.clone());
        }
        let ranked = (clause.dimensions.iter())
            .filter(|dimension| dimension.spec.direction != Direction::Diff);
        let tolerances = Vec::from_iter(ranked.map(|dimension| dimension.tolerance.clone()));
        if tolerances.iter().any(Option::is_some) {
            plan = Preference::over([plan], spec.clone(), Form::Within { tolerances })?;
        }
        for (depth, name) in clause.depths {
            plan = with_depth(plan, &spec, depth, name)?;
        }
        Ok(plan)
    })
}

/// Adds each row's `depth` as the column `name`.
///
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
    // Only the skyline was kept, so every row has the same depth.
    let columns = columns_of(kept.schema()).into_iter();
    let least = lit(ScalarValue::from(depth.in_skyline())).alias(name);
    LogicalPlanBuilder::from(kept)
        .project(columns.chain([least]))?
        .build()
}
