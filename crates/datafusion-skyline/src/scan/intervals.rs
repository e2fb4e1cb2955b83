//! Bounds on computed numbers, by interval arithmetic.
//!
//! All types are bounded in doubles. After each step the interval is widened by more than that
//! step can round, and given up if the step can overflow: integers wrap around.
//!
//! There is an interval for each block, which is a Parquet row group or a part of an index.

use datafusion::arrow::array::{AsArray, Float64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column, Literal, NegativeExpr};
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};

use super::Rounding;
use super::bounds::Bounds;
use crate::workarounds::scans::ColumnStatistics;

/// Gives the bounds of a column, for each block.
type ColumnBounds<'a> = &'a dyn Fn(&Column) -> Option<Bounds>;

/// The bounds of `expr` in each of so many `blocks`. They are unknown where it cannot be bounded.
pub(crate) fn bounds(
    expr: &PhysicalExprRef,
    schema: &Schema,
    blocks: usize,
    column_bounds: ColumnBounds,
) -> Result<Bounds> {
    let data_type = expr.data_type(schema)?;
    let evaluator = IntervalEvaluator {
        schema,
        blocks,
        column_bounds,
    };
    let Some(computed) = evaluator.intervals(expr) else {
        let ColumnStatistics { low, high, .. } = ColumnStatistics::unknown(&data_type, blocks);
        return Ok(Bounds {
            low,
            high,
            may_be_null: vec![true; blocks],
            may_be_nan: vec![true; blocks],
        });
    };
    // The cast rounds to a value of the type, and so never past one that occurs.
    let ends = |end: fn(Interval) -> f64| {
        let ends = computed.intervals.iter().map(|interval| interval.map(end));
        cast(&Float64Array::from_iter(ends), &data_type)
    };
    Ok(Bounds {
        low: ends(|(low, _)| low)?,
        high: ends(|(_, high)| high)?,
        may_be_null: computed.may_be_null,
        may_be_nan: computed.may_be_nan,
    })
}

/// The least and the greatest value.
type Interval = (f64, f64);

/// What an expression can be in each block. An interval is `None` where it is unknown.
struct BlockIntervals {
    intervals: Vec<Option<Interval>>,
    may_be_null: Vec<bool>,
    may_be_nan: Vec<bool>,
}

impl BlockIntervals {
    fn map(mut self, step: impl Fn(Interval) -> Option<Interval>) -> Self {
        self.intervals
            .iter_mut()
            .for_each(|interval| *interval = interval.and_then(&step));
        self
    }

    fn zip(mut self, other: Self, step: fn(Interval, Interval) -> Option<Interval>) -> Self {
        for (left, right) in self.intervals.iter_mut().zip(other.intervals) {
            *left = left.zip(right).and_then(|(left, right)| step(left, right));
        }
        (self.may_be_null.iter_mut().zip(other.may_be_null))
            .for_each(|(left, right)| *left |= right);
        (self.may_be_nan.iter_mut().zip(other.may_be_nan)).for_each(|(left, right)| *left |= right);
        self
    }
}

/// Evaluates expressions over intervals, for all blocks at once.
struct IntervalEvaluator<'a> {
    schema: &'a Schema,
    blocks: usize,
    column_bounds: ColumnBounds<'a>,
}

impl IntervalEvaluator<'_> {
    /// The intervals of `expr`, widened by the rounding of its type. `None` if it has no bounds
    /// here.
    fn intervals(&self, expr: &PhysicalExprRef) -> Option<BlockIntervals> {
        let data_type = expr
            .data_type(self.schema)
            .ok()
            .filter(DataType::is_numeric)?;
        let mut computed = self.unrounded(expr)?;
        // A NaN among floats stays one, but has no place among other numbers.
        for (interval, &may_be_nan) in computed.intervals.iter_mut().zip(&computed.may_be_nan) {
            interval.take_if(|_| may_be_nan && !data_type.is_floating());
        }
        Some(computed.map(|interval| fit(interval, &data_type)))
    }

    /// The intervals of `expr` before the rounding of its last step.
    fn unrounded(&self, expr: &PhysicalExprRef) -> Option<BlockIntervals> {
        if let Some(column) = expr.downcast_ref::<Column>() {
            let Bounds {
                low,
                high,
                may_be_null,
                may_be_nan,
            } = (self.column_bounds)(column)?;
            let [low, high] = [low, high].map(|ends| cast(&ends, &DataType::Float64).ok());
            let low = low?;
            let high = high?;
            let ends = low
                .as_primitive::<Float64Type>()
                .iter()
                .zip(high.as_primitive::<Float64Type>());
            Some(BlockIntervals {
                intervals: ends.map(|(low, high)| low.zip(high)).collect(),
                may_be_null,
                may_be_nan,
            })
        } else if let Some(value) = constant(expr) {
            Some(BlockIntervals {
                intervals: vec![Some((value, value)); self.blocks],
                may_be_null: vec![false; self.blocks],
                may_be_nan: vec![false; self.blocks],
            })
        } else if let Some(cast) = expr
            .downcast_ref::<CastExpr>()
            .filter(|cast| !cast.cast_options().safe)
        {
            self.intervals(cast.expr())
        } else if let Some(negative) = expr.downcast_ref::<NegativeExpr>() {
            let argument = self.intervals(negative.arg())?;
            Some(argument.map(|(low, high)| Some((-high, -low))))
        } else if let Some(binary) = expr.downcast_ref::<BinaryExpr>() {
            self.arithmetic(binary)
        } else {
            self.call(expr.downcast_ref()?)
        }
    }

    fn arithmetic(&self, binary: &BinaryExpr) -> Option<BlockIntervals> {
        let left = self.intervals(binary.left())?;
        let step: fn(Interval, Interval) -> Option<Interval> = match binary.op() {
            Operator::Multiply if binary.left() == binary.right() => {
                return Some(left.map(|interval| Some(power(interval, 2))));
            }
            Operator::Plus => |a, b| Some((a.0 + b.0, a.1 + b.1)),
            Operator::Minus => |a, b| Some((a.0 - b.1, a.1 - b.0)),
            Operator::Multiply => |a, b| Some(hull([a.0 * b.0, a.0 * b.1, a.1 * b.0, a.1 * b.1])),
            Operator::Divide => |a, b| {
                (b.0 > 0.0 || b.1 < 0.0).then(|| hull([a.0 / b.0, a.0 / b.1, a.1 / b.0, a.1 / b.1]))
            },
            _ => return None,
        };
        Some(left.zip(self.intervals(binary.right())?, step))
    }

    fn call(&self, call: &ScalarFunctionExpr) -> Option<BlockIntervals> {
        // A host may have its own function of such a name.
        let is_built_in = datafusion::functions::math::functions()
            .iter()
            .any(|built_in| **built_in == *call.fun());
        let argument = self.intervals(call.args().first().filter(|_| is_built_in)?)?;
        let rising =
            |function: fn(f64) -> f64| move |(low, high)| Some((function(low), function(high)));
        Some(match (call.name(), &call.args()[1..]) {
            ("abs", []) => argument.map(|interval| Some(magnitude(interval))),
            // The root of a negative number is an error, so that end is one of rounding alone.
            ("sqrt", []) => argument.map(rising(|x| x.max(0.0).sqrt())),
            ("ln", []) => argument.map(rising(f64::ln)),
            ("exp", []) => argument.map(rising(f64::exp)),
            ("power", [exponent]) => {
                // `Rounding` allows for the error of a power up to the 16th.
                let exponent =
                    constant(exponent).filter(|n| (1.0..=16.0).contains(n) && n.fract() == 0.0)?;
                argument.map(|interval| Some(power(interval, exponent as i32)))
            }
            _ => return None,
        })
    }
}

/// The value of a numeric literal.
pub(crate) fn constant(expr: &PhysicalExprRef) -> Option<f64> {
    let value = expr.downcast_ref::<Literal>()?.value();
    match value.cast_to(&DataType::Float64) {
        Ok(ScalarValue::Float64(number)) if value.data_type().is_numeric() => number,
        _ => None,
    }
}

/// The least interval that holds all four values.
fn hull(corners: [f64; 4]) -> Interval {
    let ends = |pick: fn(f64, f64) -> f64| corners.into_iter().fold(corners[0], pick);
    (ends(f64::min), ends(f64::max))
}

/// The interval of the absolute value.
fn magnitude((low, high): Interval) -> Interval {
    (low.max(-high).max(0.0), high.max(-low))
}

fn power(interval: Interval, exponent: i32) -> Interval {
    let (low, high) = if exponent % 2 == 0 {
        magnitude(interval)
    } else {
        interval
    };
    (low.powi(exponent), high.powi(exponent))
}

/// An interval around all that a value in `low..=high` can become as a value of `data_type`.
fn fit((low, high): Interval, data_type: &DataType) -> Option<Interval> {
    let rounding = Rounding::for_type(data_type)?;
    let low = low - low.abs() * rounding.relative;
    let high = high + high.abs() * rounding.relative;
    let (low, high) = match data_type.is_integer() {
        // Division and casts round towards zero, which is tighter than a unit either way.
        true => (low.trunc(), high.trunc()),
        false => (low - rounding.unit, high + rounding.unit),
    };
    (rounding.least < low && high < rounding.most && low <= high).then_some((low, high))
}
