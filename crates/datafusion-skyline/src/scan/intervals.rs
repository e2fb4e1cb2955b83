//! Bounds on computed numbers, by interval arithmetic.
//!
//! All types are bounded in doubles. After each step the interval is widened by more than that
//! step can round, and given up if the step can overflow: integers wrap around.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column, Literal, NegativeExpr};

use super::bounds::Bounds;
use super::parquet::Expression;
use crate::workarounds::scans::ColumnStatistics;

type OfColumn<'a> = &'a dyn Fn(&Column) -> Option<Bounds>;

pub(crate) fn bounds(
    expr: &Expression,
    schema: &Schema,
    groups: usize,
    of_column: OfColumn,
) -> Result<Bounds> {
    let data_type = expr.data_type(schema)?;
    let Some(ranges) = (Evaluator {
        schema,
        groups,
        of_column,
    })
    .ranges(expr) else {
        let ColumnStatistics { low, high, .. } = ColumnStatistics::unknown(&data_type, groups);
        return Ok(Bounds {
            low,
            high,
            may_be_null: vec![true; groups],
            may_be_nan: vec![true; groups],
        });
    };
    // The cast rounds to a value of the type, and so never past one that occurs.
    let ends = |end: fn(Interval) -> f64| {
        let ends: Float64Array = ranges
            .intervals
            .iter()
            .map(|interval| interval.map(end))
            .collect();
        cast(&(Arc::new(ends) as ArrayRef), &data_type)
    };
    Ok(Bounds {
        low: ends(|(low, _)| low)?,
        high: ends(|(_, high)| high)?,
        may_be_null: ranges.may_be_null,
        may_be_nan: ranges.may_be_nan,
    })
}

type Interval = (f64, f64);

struct Ranges {
    intervals: Vec<Option<Interval>>,
    may_be_null: Vec<bool>,
    may_be_nan: Vec<bool>,
}

impl Ranges {
    fn map(mut self, step: impl Fn(Interval) -> Option<Interval>) -> Self {
        self.intervals
            .iter_mut()
            .for_each(|interval| *interval = interval.and_then(&step));
        self
    }

    fn zip(mut self, other: Self, step: fn(Interval, Interval) -> Option<Interval>) -> Self {
        for (own, other) in self.intervals.iter_mut().zip(other.intervals) {
            *own = own.zip(other).and_then(|(own, other)| step(own, other));
        }
        (self.may_be_null.iter_mut().zip(other.may_be_null)).for_each(|(own, other)| *own |= other);
        (self.may_be_nan.iter_mut().zip(other.may_be_nan)).for_each(|(own, other)| *own |= other);
        self
    }
}

struct Evaluator<'a> {
    schema: &'a Schema,
    groups: usize,
    of_column: OfColumn<'a>,
}

impl Evaluator<'_> {
    fn ranges(&self, expr: &Expression) -> Option<Ranges> {
        let data_type = expr
            .data_type(self.schema)
            .ok()
            .filter(DataType::is_numeric)?;
        let mut ranges = self.unrounded(expr)?;
        // A NaN among floats stays one, but has no place among other numbers.
        for (interval, &may_be_nan) in ranges.intervals.iter_mut().zip(&ranges.may_be_nan) {
            interval.take_if(|_| may_be_nan && !data_type.is_floating());
        }
        Some(ranges.map(|interval| fit(interval, &data_type)))
    }

    fn unrounded(&self, expr: &Expression) -> Option<Ranges> {
        if let Some(column) = expr.downcast_ref::<Column>() {
            let Bounds {
                low,
                high,
                may_be_null,
                may_be_nan,
            } = (self.of_column)(column)?;
            let [low, high] = [low, high].map(|ends| cast(&ends, &DataType::Float64).ok());
            let (low, high) = (low?, high?);
            let ends = low
                .as_primitive::<Float64Type>()
                .iter()
                .zip(high.as_primitive::<Float64Type>());
            Some(Ranges {
                intervals: ends.map(|(low, high)| low.zip(high)).collect(),
                may_be_null,
                may_be_nan,
            })
        } else if let Some(value) = constant(expr) {
            Some(Ranges {
                intervals: vec![Some((value, value)); self.groups],
                may_be_null: vec![false; self.groups],
                may_be_nan: vec![false; self.groups],
            })
        } else if let Some(cast) = expr
            .downcast_ref::<CastExpr>()
            .filter(|cast| !cast.cast_options().safe)
        {
            self.ranges(cast.expr())
        } else if let Some(negative) = expr.downcast_ref::<NegativeExpr>() {
            Some(
                self.ranges(negative.arg())?
                    .map(|(low, high)| Some((-high, -low))),
            )
        } else if let Some(binary) = expr.downcast_ref::<BinaryExpr>() {
            self.arithmetic(binary)
        } else {
            self.call(expr.downcast_ref()?)
        }
    }

    fn arithmetic(&self, binary: &BinaryExpr) -> Option<Ranges> {
        let left = self.ranges(binary.left())?;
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
        Some(left.zip(self.ranges(binary.right())?, step))
    }

    fn call(&self, call: &ScalarFunctionExpr) -> Option<Ranges> {
        // A host may have its own function of such a name.
        let is_stock = datafusion::functions::math::functions()
            .iter()
            .any(|stock| **stock == *call.fun());
        let argument = self.ranges(call.args().first().filter(|_| is_stock)?)?;
        let rising =
            |function: fn(f64) -> f64| move |(low, high)| Some((function(low), function(high)));
        Some(match (call.name(), &call.args()[1..]) {
            ("abs", []) => argument.map(|interval| Some(magnitude(interval))),
            // The root of a negative number is an error, so that end is one of rounding alone.
            ("sqrt", []) => argument.map(rising(|x| x.max(0.0).sqrt())),
            ("ln", []) => argument.map(rising(f64::ln)),
            ("exp", []) => argument.map(rising(f64::exp)),
            ("power", [exponent]) => {
                let exponent =
                    constant(exponent).filter(|n| (1.0..=16.0).contains(n) && n.fract() == 0.0)?;
                argument.map(|interval| Some(power(interval, exponent as i32)))
            }
            _ => return None,
        })
    }
}

pub(crate) fn constant(expr: &Expression) -> Option<f64> {
    let value = expr.downcast_ref::<Literal>()?.value();
    match value.cast_to(&DataType::Float64) {
        Ok(ScalarValue::Float64(number)) if value.data_type().is_numeric() => number,
        _ => None,
    }
}

fn hull(corners: [f64; 4]) -> Interval {
    let ends = |pick: fn(f64, f64) -> f64| corners.into_iter().fold(corners[0], pick);
    (ends(f64::min), ends(f64::max))
}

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
    use DataType::*;
    let bits = 8 * data_type.primitive_width()? as i32;
    let (error, unit, least, most) = match *data_type {
        Float64 => (1e-14, f64::MIN_POSITIVE, f64::MIN, f64::MAX),
        Float32 => (
            1e-6,
            f32::MIN_POSITIVE.into(),
            f32::MIN.into(),
            f32::MAX.into(),
        ),
        Decimal32(digits, scale) | Decimal64(digits, scale) | Decimal128(digits, scale) => {
            let most = 10_f64.powi(i32::from(digits) - i32::from(scale));
            (1e-14, 10_f64.powi(-i32::from(scale)), -most, most)
        }
        _ if data_type.is_signed_integer() => {
            (1e-14, 0.0, -(2_f64.powi(bits - 1)), 2_f64.powi(bits - 1))
        }
        _ if data_type.is_unsigned_integer() => (1e-14, 0.0, -1.0, 2_f64.powi(bits)),
        _ => return None,
    };
    let (mut low, mut high) = (
        low - low.abs() * error - unit,
        high + high.abs() * error + unit,
    );
    if data_type.is_integer() {
        // Division and casts round towards zero.
        (low, high) = (low.trunc(), high.trunc());
    }
    (least < low && high < most && low <= high).then_some((low, high))
}
