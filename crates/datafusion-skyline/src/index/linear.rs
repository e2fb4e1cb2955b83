//! An expression as a weighted sum of columns, and how far its computed value can be from that sum.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column, NegativeExpr};

use crate::scan::constant;

#[derive(Debug, Clone, Default)]
pub(crate) struct Linear {
    /// By column. One may be 0, and still decides whether the value is NULL or NaN.
    pub(crate) weights: BTreeMap<usize, f64>,
    pub(crate) constant: f64,
    /// All that its steps can round away.
    pub(crate) error: f64,
    magnitude: f64,
}

impl Linear {
    /// `magnitude` bounds a column's absolute values. `None` for an expression of another shape, or
    /// one with a step that can overflow.
    pub(crate) fn of(
        expr: &PhysicalExprRef,
        schema: &Schema,
        magnitude: &dyn Fn(usize) -> f64,
    ) -> Option<Self> {
        let data_type = expr.data_type(schema).ok().filter(DataType::is_numeric)?;
        let of = |expr| Self::of(expr, schema, magnitude);
        if let Some(column) = expr.downcast_ref::<Column>() {
            return Some(Self {
                weights: [(column.index(), 1.0)].into(),
                magnitude: magnitude(column.index()),
                ..Self::default()
            });
        }
        if let Some(value) = constant(expr).filter(|value| value.is_finite()) {
            return Some(Self {
                constant: value,
                magnitude: value.abs(),
                ..Self::default()
            });
        }
        // Unsigned integers wrap around at zero.
        let is_signed = !data_type.is_unsigned_integer();
        let (exact, truncates) = if let Some(cast) = expr.downcast_ref::<CastExpr>() {
            let is_whole = cast
                .expr()
                .data_type(schema)
                .is_ok_and(|own| own.is_integer());
            (of(cast.expr()).filter(|_| is_signed)?, !is_whole)
        } else if let Some(negative) = expr.downcast_ref::<NegativeExpr>() {
            (of(negative.arg()).filter(|_| is_signed)?.times(-1.0), false)
        } else {
            let binary = expr.downcast_ref::<BinaryExpr>()?;
            let (left, right) = (of(binary.left())?, of(binary.right())?);
            match binary.op() {
                Operator::Plus => (left.plus(right), false),
                Operator::Minus if is_signed => (left.plus(right.times(-1.0)), false),
                Operator::Multiply if left.weights.is_empty() => {
                    (right.times_about(left.constant, left.error), false)
                }
                Operator::Multiply if right.weights.is_empty() => {
                    (left.times_about(right.constant, right.error), false)
                }
                Operator::Divide
                    if right.weights.is_empty() && 2.0 * right.error < right.constant.abs() =>
                {
                    (
                        left.times_about(
                            1.0 / right.constant,
                            2.0 * right.error / right.constant.powi(2),
                        ),
                        true,
                    )
                }
                _ => return None,
            }
        };
        exact.rounded_to(&data_type, truncates)
    }

    pub(crate) fn times(mut self, factor: f64) -> Self {
        self.weights
            .values_mut()
            .for_each(|weight| *weight *= factor);
        Self {
            constant: self.constant * factor,
            error: self.error * factor.abs(),
            magnitude: self.magnitude * factor.abs(),
            ..self
        }
    }

    /// For a factor that is itself off by up to `error`.
    fn times_about(self, factor: f64, error: f64) -> Self {
        let added = error * (self.magnitude + self.error);
        let product = self.times(factor);
        Self {
            error: product.error + added,
            ..product
        }
    }

    fn plus(mut self, other: Self) -> Self {
        for (column, weight) in other.weights {
            *self.weights.entry(column).or_default() += weight;
        }
        Self {
            constant: self.constant + other.constant,
            error: self.error + other.error,
            magnitude: self.magnitude + other.magnitude,
            ..self
        }
    }

    fn rounded_to(mut self, data_type: &DataType, truncates: bool) -> Option<Self> {
        use DataType::*;
        let if_cut = |unit: f64| if truncates { unit } else { 0.0 };
        let (share, unit, most) = match *data_type {
            Float64 => (1e-14, f64::MIN_POSITIVE, f64::MAX),
            Float32 => (1e-6, f32::MIN_POSITIVE.into(), f32::MAX.into()),
            Decimal32(digits, scale) | Decimal64(digits, scale) | Decimal128(digits, scale) => (
                1e-14,
                if_cut(10_f64.powi(-i32::from(scale))),
                10_f64.powi(i32::from(digits) - i32::from(scale)),
            ),
            _ if data_type.is_integer() => (
                1e-14,
                if_cut(1.0),
                2_f64.powi(8 * data_type.primitive_width()? as i32 - 1),
            ),
            _ => return None,
        };
        self.error += share * (self.magnitude + self.error) + unit;
        (self.magnitude + self.error < most
            && self.weights.values().all(|weight| weight.is_finite()))
        .then_some(self)
    }
}
