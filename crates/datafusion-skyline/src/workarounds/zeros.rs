//! The two zeros of a float. In DataFusion 55, `=` and `GROUP BY` take them for equal, but
//! `nullif`, `IN` with a list, `DISTINCT` in an aggregate and a window's `PARTITION BY` tell them
//! apart. So `x / nullif(y, 0)` can divide by zero.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::functions::core::nullif::NullIfFunc;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator, lit, when};
use datafusion::optimizer::OptimizerConfig;

pub(crate) fn equate_zeros(
    plan: LogicalPlan,
    _: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_up_with_subqueries(|plan| {
        let is_suspect = |expr: &Expr| {
            Ok(matches!(expr, Expr::WindowFunction(_) | Expr::InList(_))
                || matches!(expr, Expr::AggregateFunction(call) if call.params.distinct)
                || nullif_operands(expr).is_some())
        };
        let search = plan.apply_expressions(|expr| match expr.exists(is_suspect)? {
            true => Ok(TreeNodeRecursion::Stop),
            false => Ok(TreeNodeRecursion::Continue),
        })?;
        if search != TreeNodeRecursion::Stop {
            return Ok(Transformed::no(plan));
        }
        let schema = merge_schema(&plan.inputs());
        let names = NamePreserver::new(&plan);
        plan.map_expressions(|expr| {
            let name = names.save(&expr);
            let mended = expr.transform_up(|expr| {
                expand_nullif(expr, &schema)?
                    .transform_data(|expr| merge_zeros_in_keys(expr, &schema))?
                    .transform_data(list_both_zeros)
            })?;
            Ok(mended.update_data(|expr| name.restore(expr)))
        })
    })
}

/// Writes `nullif` as the `CASE` that defines it.
fn expand_nullif(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let Some([value, other]) = nullif_operands(&expr) else {
        return Ok(Transformed::no(expr));
    };
    match expr.get_type(schema) {
        Ok(float) if float.is_floating() && !value.is_volatile() => {
            let mut case = when(
                value.clone().eq(other.clone()),
                lit(ScalarValue::try_from(float)?),
            );
            case.otherwise(value.clone()).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(expr)),
    }
}

fn nullif_operands(expr: &Expr) -> Option<&[Expr; 2]> {
    match expr {
        Expr::ScalarFunction(call) if call.func.inner().is::<NullIfFunc>() => {
            call.args[..].try_into().ok()
        }
        _ => None,
    }
}

/// Adds the zero of the other sign to an `IN` list that has a float's zero.
fn list_both_zeros(mut expr: Expr) -> Result<Transformed<Expr>> {
    let Expr::InList(InList { list, .. }) = &mut expr else {
        return Ok(Transformed::no(expr));
    };
    let other_zero_for = |item: &Expr| match item.as_literal()? {
        zero @ (ScalarValue::Float32(Some(0.0)) | ScalarValue::Float64(Some(0.0))) => {
            zero.arithmetic_negate().ok()
        }
        _ => None,
    };
    let other_zero = list
        .iter()
        .find_map(other_zero_for)
        .map(lit)
        .filter(|zero| !list.contains(zero));
    let has_changed = other_zero.is_some();
    list.extend(other_zero);
    Ok(Transformed::new_transformed(expr, has_changed))
}

/// Adds zero to each float that a window is partitioned by or that an aggregate takes the distinct
/// values of, since `-0.0 + 0.0` is `0.0`.
fn merge_zeros_in_keys(mut expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let keys = match &mut expr {
        Expr::WindowFunction(window) => {
            let params = &mut window.params;
            let distinct_args = params.args.iter_mut().filter(|_| params.distinct);
            Vec::from_iter(params.partition_by.iter_mut().chain(distinct_args))
        }
        // With `DISTINCT`, a sort key must be one of the arguments, so both change alike.
        Expr::AggregateFunction(call) if call.params.distinct => {
            let sort_keys = call.params.order_by.iter_mut().map(|key| &mut key.expr);
            Vec::from_iter(call.params.args.iter_mut().chain(sort_keys))
        }
        _ => return Ok(Transformed::no(expr)),
    };
    let mut has_changed = false;
    for key in keys {
        let Some(float) = key.get_type(schema).ok().filter(|key| key.is_floating()) else {
            continue;
        };
        let zero = lit(ScalarValue::new_zero(&float)?);
        if !matches!(key, Expr::BinaryExpr(BinaryExpr { op: Operator::Plus, right, .. }) if **right == zero)
            && key.any_column_refs()
        {
            (*key, has_changed) = (key.clone() + zero, true);
        }
    }
    Ok(Transformed::new_transformed(expr, has_changed))
}
