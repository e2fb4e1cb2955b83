//! What to try when a query returns nothing.
//!
//! `WHERE RELAX(condition)` gives the rows that come nearest to a condition, if none meets it.

use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, ExprSchemable, Filter, LogicalPlan, Operator};
use datafusion::sql::unparser::expr_to_sql;

/// A mention of `RELAX`, if the query's WHERE has a condition that it would take.
pub fn hint_for_no_rows(plan: &LogicalPlan) -> Option<String> {
    let mut below = plan;
    loop {
        match (below, &below.inputs()[..]) {
            // A filter over one of these is a HAVING or a QUALIFY.
            (LogicalPlan::Filter(filter), [input])
                if !matches!(input, LogicalPlan::Aggregate(_) | LogicalPlan::Window(_)) =>
            {
                let condition = split_conjunction(&filter.predicate)
                    .into_iter()
                    .find(|condition| can_be_relaxed(condition, filter))?;
                let condition = expr_to_sql(&unnormalize_col(condition.clone()))
                    .ok()?
                    .to_string();
                let bare = condition
                    .strip_prefix('(')
                    .and_then(|rest| rest.strip_suffix(')'))
                    .unwrap_or(&condition);
                return Some(format!(
                    "hint: WHERE RELAX({bare}) returns the nearest misses; \\h relax tells more"
                ));
            }
            (LogicalPlan::SubqueryAlias(_), _) => return None,
            (_, [input]) => below = input,
            _ => return None,
        }
    }
}

/// Whether `condition` is a comparison or a `BETWEEN` of numbers or times.
fn can_be_relaxed(condition: &Expr, filter: &Filter) -> bool {
    use Operator::{Eq, Gt, GtEq, Lt, LtEq};
    let operand = match condition {
        Expr::BinaryExpr(comparison) if [Lt, LtEq, Eq, GtEq, Gt].contains(&comparison.op) => {
            &comparison.left
        }
        Expr::Between(range) if !range.negated => &range.expr,
        _ => return false,
    };
    operand
        .get_type(filter.input.schema())
        .is_ok_and(|data_type| data_type.is_numeric() || data_type.is_temporal())
}
