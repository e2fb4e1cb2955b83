//! Keeps DataFusion 55 from moving a filter where that does harm.
//!
//! - It moves a condition that reads no column below an aggregate. There it cannot remove the row
//!   that is given for no input, and a volatile one removes rows in the place of groups.
//! - A filter that moves below a projection takes in the expressions of the columns that it reads.
//!   In a chain such as `CASE WHEN x > 0 THEN x * 2 ELSE x END AS x` it triples at each step.

use std::collections::HashMap;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};

use crate::logical::node_count;

/// How many expression nodes a filter may gain in one step, beyond those that the projection has.
const MAX_GROWTH: usize = 256;

/// Whether a filter of `conditions` must stay above its `input`.
pub(crate) fn is_harmful_to_push(conditions: &[&Expr], input: &LogicalPlan) -> bool {
    match input {
        LogicalPlan::Aggregate(aggregate) => {
            let has_a_total = matches!(aggregate.group_expr[..], [] | [Expr::GroupingSet(_), ..]);
            (conditions.iter()).any(|condition| {
                condition.is_volatile() || (has_a_total && !condition.any_column_refs())
            })
        }
        LogicalPlan::Projection(select) => growth(conditions, select) > MAX_GROWTH,
        _ => false,
    }
}

/// The nodes that `conditions` would gain from the second and later copies of the same expressions.
fn growth(conditions: &[&Expr], select: &Projection) -> usize {
    let mut reads = HashMap::<usize, usize>::new();
    let position = |expr: &Expr| select.schema.maybe_index_of_column(expr.try_as_col()?);
    for condition in conditions {
        let _ = condition.apply(|expr| {
            if let Some(column) = position(expr) {
                *reads.entry(column).or_default() += 1;
            }
            Ok(TreeNodeRecursion::Continue)
        });
    }
    let added = |column: usize| node_count(&select.expr[column].clone().unalias()) - 1;
    reads
        .into_iter()
        .map(|(column, reads)| (reads - 1) * added(column))
        .sum()
}
