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
    pub(crate) target: Option<Expr>,
    pub(crate) tolerance: Option<Expr>,
    /// What breaks its ties, in order.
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

    /// Itself, and then what breaks its ties.
    pub(super) fn preferences(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.tie_breakers)
    }

    /// Checks one preference, without what breaks its ties.
    pub(crate) fn check(&self, clause: &str, schema: &DFSchema) -> Result<()> {
        let place = format!("{clause} {}", self.spec.label);
        let data_type = self.spec.expr.get_type(schema);
        let data_type = data_type
            .map_err(|error| plan_datafusion_err!("{place}: {}", error.find_root().message()))?;
        if !skyline_kernels::is_comparable(&data_type) {
            return plan_err!("{place}: expected a type that ORDER BY can sort, found {data_type}");
        }
        if self.spec.direction == Direction::Diff && (self.spec.is_each || self.tolerance.is_some())
        {
            return plan_err!("{place}: DIFF takes neither EACH nor WITHIN");
        }
        let values = match (self.spec.is_each, element_of(&data_type)) {
            (false, _) => &data_type,
            (true, Some(element)) => element,
            (true, None) => return plan_err!("{place}: EACH expected a list, found {data_type}"),
        };
        if let Some(target) = &self.target {
            Distance::check(
                &format!("{place} NEAR"),
                values,
                &check_constant(&format!("{place} NEAR"), target)?,
            )?;
        }
        if let Some(tolerance) = &self.tolerance {
            let place = format!("{place} WITHIN");
            Distance::check(&place, values, values)?;
            match check_constant(&place, tolerance)? {
                DataType::Interval(_) | DataType::Duration(_) if values.is_temporal() => {}
                number if number.is_numeric() || number.is_null() => {}
                other => {
                    return plan_err!(
                        "{place}: expected a number, or an interval for time, found {other}"
                    );
                }
            }
        }
        Ok(())
    }

    /// The dimension as one value to minimise or maximise.
    pub(super) fn to_axis(&self, is_complete: bool, schema: &DFSchema) -> Result<DimensionSpec> {
        let mut dimensions = self
            .preferences()
            .map(|preference| preference.own_axis(schema))
            .collect::<Result<Vec<_>>>()?;
        if self.tie_breakers.is_empty() {
            return Ok(dimensions.remove(0));
        }
        if let Some(axis) = dimensions
            .iter()
            .find(|axis| axis.is_each || axis.direction == Direction::Diff)
        {
            return plan_err!(
                "SKYLINE OF {}: PRIOR TO ranks by one value after another, so it takes neither EACH nor DIFF",
                axis.label
            );
        }
        // The key is NULL only for a gap, which no setting may turn into a value.
        let as_gap = |direction: Direction| direction.with_nulls(NullRule::Ignore);
        let direction = |axis: &DimensionSpec| {
            if is_complete {
                as_gap(axis.direction)
            } else {
                axis.direction
            }
        };
        let labels: Vec<_> = dimensions.iter().map(|axis| axis.label.as_str()).collect();
        let key = Priority::call(
            dimensions
                .iter()
                .map(|axis| (axis.expr.clone(), direction(axis))),
        );
        Ok(DimensionSpec {
            requires_complete_for: Some("PRIOR TO".to_owned()),
            ..DimensionSpec::new(
                key.alias(labels.join(" PRIOR TO ")),
                as_gap(Direction::Min(None)),
            )
        })
    }

    fn own_axis(&self, schema: &DFSchema) -> Result<DimensionSpec> {
        let mut axis = self.spec.clone();
        if axis.is_each {
            axis.requires_complete_for = Some("EACH".to_owned());
            let data_type = axis.expr.get_type(schema)?;
            if let Some(element) =
                element_of(&data_type).filter(|_| !matches!(data_type, DataType::List(_)))
            {
                axis.expr = axis
                    .expr
                    .cast_to(&DataType::new_list(element.clone(), true), schema)?;
            }
        }
        if let Some(target) = &self.target {
            axis.expr = Distance::Remoteness.call(axis.expr, target.clone());
            axis.label = format!("{} NEAR {}", axis.label, target.human_display());
        }
        Ok(axis)
    }
}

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
