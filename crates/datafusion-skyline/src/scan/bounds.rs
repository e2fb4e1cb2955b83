//! What each block can hold in an expression, among the rows that pass the scan's filter.
//!
//! A block is a Parquet row group or a part of an index. Its *ends* are a lower and an upper bound.

use datafusion::arrow::array::{Array, ArrayRef, Int64Array, make_comparator, new_null_array};
use datafusion::arrow::compute::kernels::cmp::{eq, gt, lt};
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::compute::{SortOptions, sort_limit};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::logical_expr::Operator::{Eq, Gt, GtEq, Lt, LtEq};
use datafusion::physical_expr::expressions::{BinaryExpr, Column, IsNotNullExpr, Literal};
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr, split_conjunction};
use skyline_kernels::{DistanceMetric, holds_floats};

use super::blocks::Blocks;
use super::intervals;
use crate::exec::work::kernel_error;
use crate::functions::Distance;
use crate::workarounds::scans::ColumnStatistics;

/// The range of an expression, with one entry for each block.
///
/// Every value but NULL and NaN lies between the ends, which are NULL where they are unknown.
#[derive(Debug, Clone)]
pub(crate) struct Bounds {
    pub(crate) low: ArrayRef,
    pub(crate) high: ArrayRef,
    pub(crate) may_be_null: Vec<bool>,
    pub(crate) may_be_nan: Vec<bool>,
}

impl Bounds {
    /// Bounds for an order in which `-0.0` is below `0.0`. Statistics and filters confuse the two.
    pub(crate) fn with_both_zeros(self) -> Result<Self> {
        if !self.low.data_type().is_floating() {
            return Ok(self);
        }
        let zero = |zero: f64| {
            ScalarValue::from(zero)
                .cast_to(self.low.data_type())?
                .to_scalar()
        };
        let replace = |ends: &ArrayRef, old: f64| {
            Result::<_>::Ok(zip(&eq(ends, &zero(old)?)?, &zero(-old)?, ends)?)
        };
        Ok(Self {
            low: replace(&self.low, 0.0)?,
            high: replace(&self.high, -0.0)?,
            ..self
        })
    }

    /// Bounds on the distance to `target`, which is least at the nearer end, or 0 between the two.
    fn distances_to(self, target: &ScalarValue) -> Result<Self> {
        // The distances are scaled as `NEAR`'s own are: halved if one could overflow.
        let (metric, target) = Distance::target(self.low.data_type(), target)?;
        let mut low =
            ScalarValue::new_zero(&metric.distance_type())?.to_array_of_size(self.low.len())?;
        for (end, far_side) in [
            (&self.low, DistanceMetric::ABOVE),
            (&self.high, DistanceMetric::BELOW),
        ] {
            let sides = metric.sides(end, &target).map_err(kernel_error)?;
            let is_nearer = eq(&sides, &Int64Array::new_scalar(far_side))?;
            low = zip(
                &is_nearer,
                &metric
                    .scaled_distances(end, &target)
                    .map_err(kernel_error)?,
                &low,
            )?;
        }
        Ok(Self {
            high: new_null_array(low.data_type(), low.len()),
            low,
            ..self
        })
    }

    /// Whether some block may lie wholly below another, as far as the ends tell.
    pub(crate) fn are_some_apart(&self) -> bool {
        let first = |ends: &ArrayRef, descending| {
            sort_limit(ends, Some(SortOptions::new(descending, false)), Some(1))
        };
        let are_apart = || lt(&first(&self.high, false)?, &first(&self.low, true)?);
        are_apart().map_or(true, |are_apart| are_apart.false_count() == 0)
    }

    /// For each block, whether all its rows have the value `low`.
    pub(crate) fn are_constant(&self) -> Vec<bool> {
        let order = make_comparator(&self.low, &self.high, SortOptions::default()).ok();
        let is_constant = |group: usize| {
            // Even a filter that seems to rule NaN out lets one with its sign bit set pass.
            !self.may_be_nan[group]
                && !holds_floats(self.low.data_type())
                && !self.may_be_null[group]
                && self
                    .low
                    .logical_nulls()
                    .is_none_or(|known| known.is_valid(group))
                && order
                    .as_ref()
                    .is_some_and(|order| order(group, group).is_eq())
        };
        (0..self.low.len()).map(is_constant).collect()
    }

    /// The bounds of `expr`, which reads the table's columns.
    pub(crate) fn try_new(blocks: &dyn Blocks, expr: &PhysicalExprRef) -> Result<Bounds> {
        if let Some(call) = expr.downcast_ref::<ScalarFunctionExpr>()
            && call.fun().inner().downcast_ref() == Some(&Distance::Remoteness)
            && let Some(target) = call.args()[1].downcast_ref::<Literal>()
        {
            return Self::try_new(blocks, &call.args()[0])?.distances_to(target.value());
        }
        if let Some(column) = expr.downcast_ref::<Column>() {
            return Self::for_column(blocks, column, NegativeNan::IsLowest);
        }
        let for_column =
            |column: &Column| Self::for_column(blocks, column, NegativeNan::Counts).ok();
        let schema = blocks.scan().table_schema();
        intervals::bounds(expr, schema, blocks.count(), &for_column)
    }

    fn for_column(
        blocks: &dyn Blocks,
        column: &Column,
        negative_nan: NegativeNan,
    ) -> Result<Bounds> {
        let ColumnStatistics {
            low,
            high,
            nulls,
            may_be_nan,
        } = blocks.statistics(column.index())?;
        let mut bounds = Bounds {
            may_be_null: nulls.iter().map(|nulls| nulls != Some(0)).collect(),
            may_be_nan,
            low,
            high,
        };
        let mut limits = Vec::new();
        for condition in blocks.scan().conditions.iter().flat_map(split_conjunction) {
            limits.extend(narrow(&mut bounds, column, condition)?);
        }
        let has = |kinds: [Operator; 3]| kinds.iter().any(|kind| limits.contains(kind));
        if has([Eq, Lt, LtEq]) && (negative_nan == NegativeNan::IsLowest || has([Eq, Gt, GtEq])) {
            bounds.may_be_nan.fill(false);
        }
        Ok(bounds)
    }
}

/// Whether a NaN with its sign bit set matters. To a comparison it is below every number, while any
/// other NaN is above them all.
#[derive(PartialEq)]
enum NegativeNan {
    /// It does not: it stays the lowest value, so an upper limit alone rules NaN out.
    IsLowest,
    /// It does, since arithmetic can clear the bit. It takes both limits to rule NaN out.
    Counts,
}

/// Narrows `bounds` by what `condition` says of `column`. Returns the condition's operator, if it
/// compares the column with a usable constant.
fn narrow(
    bounds: &mut Bounds,
    column: &Column,
    condition: &PhysicalExprRef,
) -> Result<Option<Operator>> {
    let is_column = |expr: &PhysicalExprRef| expr.downcast_ref::<Column>() == Some(column);
    if condition
        .downcast_ref::<IsNotNullExpr>()
        .is_some_and(|test| is_column(test.arg()))
    {
        bounds.may_be_null.fill(false);
    }
    // DataFusion's simplifier has put any constant on the right.
    let Some(comparison) = condition
        .downcast_ref::<BinaryExpr>()
        .filter(|binary| is_column(binary.left()))
    else {
        return Ok(None);
    };
    let op = *comparison.op();
    let (Eq | Gt | GtEq | Lt | LtEq, Some(limit)) =
        (op, comparison.right().downcast_ref::<Literal>())
    else {
        return Ok(None);
    };
    bounds.may_be_null.fill(false);
    let limit = limit.value();
    if limit.is_null()
        || limit.data_type() != *bounds.low.data_type()
        || limit.data_type().is_nested()
        || matches!(limit.cast_to(&DataType::Float64), Ok(ScalarValue::Float64(Some(x))) if x.is_nan())
    {
        return Ok(None);
    }
    let limit = limit.to_array_of_size(bounds.low.len())?;
    if matches!(op, Eq | Gt | GtEq) {
        bounds.low = zip(&lt(&bounds.low, &limit)?, &limit, &bounds.low)?;
    }
    if matches!(op, Eq | Lt | LtEq) {
        bounds.high = zip(&gt(&bounds.high, &limit)?, &limit, &bounds.high)?;
    }
    Ok(Some(op))
}
