//! A bound on merging projections, whose expressions can triple in size with each of a chain.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;

const MAX_TERMS: usize = 4096;

/// Whether each of `exprs` stays small with `inner`'s expressions in the place of its columns.
pub(super) fn can_inline(inner: &ProjectionExprs, exprs: &[PhysicalExprRef]) -> bool {
    let sizes = Vec::from_iter(inner.expr_iter().map(|own| terms(&own, &[])));
    exprs.iter().all(|own| terms(own, &sizes) <= MAX_TERMS)
}

/// The size of `expr`, in which each column counts as `of_columns` says, or else as 1.
fn terms(expr: &PhysicalExprRef, of_columns: &[usize]) -> usize {
    let mut terms = 0;
    let _ = expr.apply(|part| {
        let column = part.downcast_ref::<Column>();
        terms += column
            .and_then(|own| of_columns.get(own.index()))
            .unwrap_or(&1);
        Ok(TreeNodeRecursion::Continue)
    });
    terms
}
