//! An expression as a weighted sum of columns, and how far its computed value can be from that sum.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column, NegativeExpr};

use crate::scan::{Rounding, constant};

/// A constant plus a weighted sum of columns, which approximates an expression.
#[derive(Debug, Clone, Default)]
pub(crate) struct WeightedSum {
    /// The weight of each column. One may be 0, and still decides whether the value is NULL or NaN.
    pub(crate) weights: BTreeMap<usize, f64>,
    pub(crate) constant: f64,
    /// How far rounding can take the expression's computed value from the exact sum.
    pub(crate) error: f64,
    /// A bound on the absolute value of the exact sum.
    magnitude: f64,
}

impl WeightedSum {
    /// `magnitude` bounds a column's absolute values. `None` for an expression of another shape, or
    /// one with a step that can overflow.
    pub(crate) fn from_expr(
        expr: &PhysicalExprRef,
        schema: &Schema,
        magnitude: &dyn Fn(usize) -> f64,
    ) -> Option<Self> {
        let data_type = expr.data_type(schema).ok().filter(DataType::is_numeric)?;
        let operand = |expr| Self::from_expr(expr, schema, magnitude);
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
        // The step's result before rounding, and whether the step can drop digits.
        let (exact, truncates) = if let Some(cast) = expr.downcast_ref::<CastExpr>() {
            let is_whole = cast.expr().data_type(schema).ok()?.is_integer();
            (operand(cast.expr()).filter(|_| is_signed)?, !is_whole)
        } else if let Some(negative) = expr.downcast_ref::<NegativeExpr>() {
            (
                operand(negative.arg()).filter(|_| is_signed)?.times(-1.0),
                false,
            )
        } else {
            let binary = expr.downcast_ref::<BinaryExpr>()?;
            let left = operand(binary.left())?;
            let right = operand(binary.right())?;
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
                    // This bounds the inverse's error, as the divisor is off by less than half.
                    let error = 2.0 * right.error / right.constant.powi(2);
                    (left.times_about(1.0 / right.constant, error), true)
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

    /// The product with a factor that is itself off by up to `error`.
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

    /// Adds the error of one step in `data_type`, which `truncates` if it can drop digits. `None`
    /// if the step can overflow. No step in an unsigned type subtracts, so none can fall below
    /// zero, and it is enough to compare the magnitude with the type's largest value, `most`.
    fn rounded_to(mut self, data_type: &DataType, truncates: bool) -> Option<Self> {
        let rounding = Rounding::for_type(data_type)?;
        // `unit` is the type's smallest step. A float can lose it to underflow in any operation.
        let loses_unit = truncates || data_type.is_floating();
        let unit = if loses_unit { rounding.unit } else { 0.0 };
        self.error += rounding.relative * (self.magnitude + self.error) + unit;
        let is_finite = self.weights.values().all(|weight| weight.is_finite());
        (is_finite && self.magnitude + self.error < rounding.most).then_some(self)
    }
}
