//! Merges chains of projections, as far as their expressions stay small: each step can triple them.

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::projection::ProjectionExec;

use super::Plan;

const MAX_TERMS: usize = 4096;

/// Whether each of `exprs` stays small with `inner`'s expressions in the place of its columns.
pub(crate) fn can_inline(inner: &ProjectionExprs, exprs: &[PhysicalExprRef]) -> bool {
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

/// What the projections at the top of `plan` compute, and the plan below them.
pub(crate) fn under_projections(plan: &Plan) -> Result<(ProjectionExprs, &Plan)> {
    let columns = Vec::from_iter(0..plan.schema().fields().len());
    let (mut outputs, mut below) = (
        ProjectionExprs::from_indices(&columns, &plan.schema()),
        plan,
    );
    while let Some(projection) = below.downcast_ref::<ProjectionExec>()
        && can_inline(
            projection.projection_expr(),
            &Vec::from_iter(outputs.expr_iter()),
        )
    {
        outputs = projection.projection_expr().try_merge(&outputs)?;
        below = projection.input();
    }
    Ok((outputs, below))
}
