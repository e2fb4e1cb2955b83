//! Dominance as a SQL expression. It restates the kernels' rule, and a test of `\why` holds it to them.
//!
//! The kernels are the algorithms that compute skylines. A `DIFF` dimension only groups the rows.

use datafusion::common::{Result, ScalarValue};
use datafusion::functions::math::expr_fn::isnan;
use datafusion::logical_expr::{Expr, ExprSchemable, lit, when};
use datafusion_skyline::{NullRule, SkylineDescription};

/// A condition on the skyline's input: that a row dominates one with these `values` of the dimensions.
pub(super) fn dominates(skyline: &SkylineDescription, values: &[ScalarValue]) -> Result<Expr> {
    // The conditions that the row is worse, or better, than `values` in one dimension.
    let mut worse = Vec::new();
    let mut better = Vec::new();
    for (dimension, value) in skyline.dimensions.iter().zip(values) {
        let column = Expr::Column(dimension.column.clone());
        let value = lit(value.clone());
        let is_diff = dimension.is_maximized.is_none();
        let order = ValueOrder {
            is_maximized: dimension.is_maximized == Some(true),
            is_floating: column.get_type(skyline.input.schema())?.is_floating(),
            nulls: if is_diff {
                NullRule::Last
            } else {
                dimension.nulls
            },
        };
        worse.push(order.beats(&value, &column)?);
        // In a DIFF dimension any difference, under any total order, rules dominance out.
        let conditions = if is_diff { &mut worse } else { &mut better };
        conditions.push(order.beats(&column, &value)?);
    }
    let any = |conditions: Vec<Expr>| {
        conditions
            .into_iter()
            .reduce(Expr::or)
            .unwrap_or(lit(false))
    };
    Ok(any(better).and(!any(worse)))
}

/// Which values of one dimension are better.
struct ValueOrder {
    is_maximized: bool,
    is_floating: bool,
    nulls: NullRule,
}

impl ValueOrder {
    /// Whether `a` is better than `b`. The expression is never NULL.
    fn beats(&self, a: &Expr, b: &Expr) -> Result<Expr> {
        let compare = if self.is_maximized {
            Expr::gt
        } else {
            Expr::lt
        };
        let mut by_value = compare(a.clone(), b.clone());
        if self.is_floating {
            // DataFusion puts -0.0 below 0.0, and NaN at either end.
            let is_zero = |x: &Expr| x.clone().between(lit(-0.0), lit(0.0));
            let by_number = by_value.and(!is_zero(a).and(is_zero(b)));
            by_value = (!isnan(a.clone())).and(isnan(b.clone()).or(by_number));
        }
        let by_null_rule = match self.nulls {
            NullRule::First => b.clone().is_not_null(),
            NullRule::Last => a.clone().is_not_null(),
            _ => lit(false),
        };
        when(a.clone().is_null().or(b.clone().is_null()), by_null_rule).otherwise(by_value)
    }
}
