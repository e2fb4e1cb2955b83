//! One criterion of a skyline, as it is written.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable};

use super::constant::check_constant;
use crate::functions::{Distance, Priority};
use crate::spec::{DimensionSpec, Direction, NullRule};

/// One criterion of a skyline.
///
/// ```
/// use datafusion::prelude::{col, lit};
/// use datafusion_skyline::Dimension;
///
/// let roughly_cheapest = Dimension::min(col("price")).within(lit(5));
/// let stars_then_rating = Dimension::max(col("stars")).prior_to(Dimension::max(col("rating")));
/// ```
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub struct Dimension {
    pub(crate) spec: DimensionSpec,
    /// The value after `NEAR`.
    pub(crate) target: Option<Expr>,
    /// The value after `WITHIN`.
    pub(crate) tolerance: Option<Expr>,
    /// The dimensions after `PRIOR TO`, in order.
    pub(crate) tie_breakers: Vec<Dimension>,
}

impl Dimension {
    pub(crate) fn new(expr: Expr, direction: Direction) -> Self {
        Self {
            spec: DimensionSpec::new(expr, direction),
            target: None,
            tolerance: None,
            tie_breakers: Vec::new(),
        }
    }

    /// `expr MIN`: smaller is better.
    pub fn min(expr: Expr) -> Self {
        Self::new(expr, Direction::Min(None))
    }

    /// `expr MAX`: larger is better.
    pub fn max(expr: Expr) -> Self {
        Self::new(expr, Direction::Max(None))
    }

    /// `expr NEAR target`: closer to a constant is better.
    pub fn near(expr: Expr, target: Expr) -> Self {
        Self {
            target: Some(target),
            ..Self::min(expr)
        }
    }

    /// `expr DIFF`: rows compete only with those that have the same value.
    pub fn diff(expr: Expr) -> Self {
        Self::new(expr, Direction::Diff)
    }

    /// `NULLS FIRST`: NULL is the best value. It does not affect a `DIFF` dimension.
    pub fn nulls_first(mut self) -> Self {
        self.spec.direction = self.spec.direction.with_nulls(NullRule::First);
        self
    }

    /// `NULLS LAST`: NULL is the worst value. It does not affect a `DIFF` dimension.
    pub fn nulls_last(mut self) -> Self {
        self.spec.direction = self.spec.direction.with_nulls(NullRule::Last);
        self
    }

    /// `EACH`: the values are lists of one length, and every element is a dimension.
    pub fn each(mut self) -> Self {
        self.spec.is_each = true;
        self
    }

    /// `WITHIN tolerance`: a row that is worse by no more than this can stand in for another.
    pub fn within(mut self, tolerance: Expr) -> Self {
        self.tolerance = Some(tolerance);
        self
    }

    /// `PRIOR TO next`: one dimension, in which `next` only breaks ties.
    pub fn prior_to(mut self, mut next: Self) -> Self {
        let later = std::mem::take(&mut next.tie_breakers);
        self.tie_breakers.push(next);
        self.tie_breakers.extend(later);
        self
    }

    /// The dimension itself, and then its tie-breakers.
    pub(super) fn priorities(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.tie_breakers)
    }

    /// Checks the types and constants of the dimension, without its tie-breakers. An error starts with `clause`.
    pub(crate) fn check(&self, clause: &str, schema: &DFSchema) -> Result<()> {
        let context = format!("{clause} {}", self.spec.label);
        let data_type = self.spec.expr.get_type(schema);
        let data_type = data_type
            .map_err(|error| plan_datafusion_err!("{context}: {}", error.find_root().message()))?;
        if !skyline_kernels::is_comparable(&data_type) {
            return plan_err!(
                "{context}: expected a type that ORDER BY can sort, found {data_type}"
            );
        }
        if self.spec.direction == Direction::Diff && (self.spec.is_each || self.tolerance.is_some())
        {
            return plan_err!("{context}: DIFF takes neither EACH nor WITHIN");
        }
        let values = match (self.spec.is_each, element_of(&data_type)) {
            (false, _) => &data_type,
            (true, Some(element)) => element,
            (true, None) => return plan_err!("{context}: EACH expected a list, found {data_type}"),
        };
        if let Some(target) = &self.target {
            let context = format!("{context} NEAR");
            Distance::check(&context, values, &check_constant(&context, target)?)?;
        }
        if let Some(tolerance) = &self.tolerance {
            let context = format!("{context} WITHIN");
            // The values must have distances between them.
            Distance::check(&context, values, values)?;
            match check_constant(&context, tolerance)? {
                DataType::Interval(_) | DataType::Duration(_) if values.is_temporal() => {}
                number if number.is_numeric() || number.is_null() => {}
                other => {
                    return plan_err!(
                        "{context}: expected a number, or an interval for time, found {other}"
                    );
                }
            }
        }
        Ok(())
    }

    /// The dimension, with its tie-breakers, as one value to minimise or maximise. `is_complete`
    /// says whether the clause has `COMPLETE`, under which a NULL is an error.
    pub(super) fn to_spec(&self, is_complete: bool, schema: &DFSchema) -> Result<DimensionSpec> {
        if self.tie_breakers.is_empty() {
            return self.lowered(schema);
        }
        let mut keys = Vec::new();
        let mut labels = Vec::new();
        let lowered = self.priorities().map(|priority| priority.lowered(schema));
        for spec in lowered.collect::<Result<Vec<_>>>()? {
            if spec.is_each || spec.direction == Direction::Diff {
                return plan_err!(
                    "SKYLINE OF {}: PRIOR TO ranks by one value after another, so it takes neither EACH nor DIFF",
                    spec.label
                );
            }
            // Under `COMPLETE`, a NULL must make the key NULL, so that it is refused.
            let direction = match is_complete {
                true => spec.direction.with_nulls(NullRule::Ignore),
                false => spec.direction,
            };
            keys.push((spec.expr, direction));
            labels.push(spec.label);
        }
        // Encodes the values, in order, as bytes that are smaller for the better row.
        let key = Priority::call(keys.into_iter()).alias(labels.join(" PRIOR TO "));
        Ok(DimensionSpec {
            requires_complete_for: Some("PRIOR TO".to_owned()),
            // The key is NULL only for a missing value, which `skyline.nulls` must not rank.
            ..DimensionSpec::new(key, Direction::Min(Some(NullRule::Ignore)))
        })
    }

    /// The dimension without its tie-breakers, with `NEAR` as a distance and any list as a `List`.
    fn lowered(&self, schema: &DFSchema) -> Result<DimensionSpec> {
        let mut spec = self.spec.clone();
        if spec.is_each {
            spec.requires_complete_for = Some("EACH".to_owned());
            let data_type = spec.expr.get_type(schema)?;
            if let Some(element) = element_of(&data_type)
                && !matches!(data_type, DataType::List(_))
            {
                let list = DataType::new_list(element.clone(), true);
                spec.expr = spec.expr.cast_to(&list, schema)?;
            }
        }
        if let Some(target) = &self.target {
            spec.expr = Distance::Remoteness.call(spec.expr, target.clone());
            spec.label = format!("{} NEAR {}", spec.label, target.human_display());
        }
        Ok(spec)
    }
}

/// The type of the elements, if `list` is a list of any kind.
fn element_of(list: &DataType) -> Option<&DataType> {
    use DataType::*;
    match list {
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _) => Some(item.data_type()),
        _ => None,
    }
}
