//! `nullif` of floats. In DataFusion 55 it tells the two zeros apart, though `=` does not, so
//! `x / nullif(y, 0)` can divide by zero.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::core::nullif::NullIfFunc;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, lit, when};
use datafusion::optimizer::OptimizerConfig;

/// Writes it as the `CASE` that defines it.
pub(super) fn expand_nullif(
    plan: LogicalPlan,
    _: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_up_with_subqueries(|plan| {
        let mut has_nullif = false;
        plan.apply_expressions(|expr| {
            has_nullif |= expr.exists(|part| Ok(operands(part).is_some()))?;
            Ok(TreeNodeRecursion::Continue)
        })?;
        if !has_nullif {
            return Ok(Transformed::no(plan));
        }
        let (schema, names) = (merge_schema(&plan.inputs()), NamePreserver::new(&plan));
        let expand = |expr: Expr| match (operands(&expr), expr.get_type(&schema)) {
            (Some([value, other]), Ok(own)) if own.is_floating() && !value.is_volatile() => {
                let is_equal = value.clone().eq(other.clone());
                when(is_equal, lit(ScalarValue::try_from(own)?))
                    .otherwise(value.clone())
                    .map(Transformed::yes)
            }
            _ => Ok(Transformed::no(expr)),
        };
        plan.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(expr
                .transform_up(expand)?
                .update_data(|own| name.restore(own)))
        })
    })
}

fn operands(expr: &Expr) -> Option<&[Expr; 2]> {
    match expr {
        Expr::ScalarFunction(call) if call.func.inner().is::<NullIfFunc>() => {
            call.args[..].try_into().ok()
        }
        _ => None,
    }
}
