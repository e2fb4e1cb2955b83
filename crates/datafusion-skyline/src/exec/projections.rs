//! Merges chains of projections, as far as their expressions stay small: an expression that reads a
//! column several times gets a copy of that column's expression for each.

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::projection::ProjectionExec;

use super::Plan;

/// The most nodes that a merged expression may have.
const MAX_TERMS: usize = 4096;

/// Whether each of `exprs` stays small with `inner`'s expressions in the place of its columns.
pub(crate) fn can_inline(inner: &ProjectionExprs, exprs: &[PhysicalExprRef]) -> bool {
    let sizes = Vec::from_iter(inner.expr_iter().map(|expr| terms(&expr, &[])));
    exprs.iter().all(|expr| terms(expr, &sizes) <= MAX_TERMS)
}

/// The number of nodes in `expr`. A column counts as its entry in `column_sizes`, or else as 1.
fn terms(expr: &PhysicalExprRef, column_sizes: &[usize]) -> usize {
    let mut terms = 0;
    let _ = expr.apply(|part| {
        let column = part.downcast_ref::<Column>();
        terms += column
            .and_then(|column| column_sizes.get(column.index()))
            .unwrap_or(&1);
        Ok(TreeNodeRecursion::Continue)
    });
    terms
}

/// What the projections at the top of `plan` compute, and the plan below them.
pub(crate) fn under_projections(plan: &Plan) -> Result<(ProjectionExprs, &Plan)> {
    let columns = Vec::from_iter(0..plan.schema().fields().len());
    let mut outputs = ProjectionExprs::from_indices(&columns, &plan.schema());
    let mut below = plan;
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

/// The input columns that `projection` passes on as `columns`. `None` if it computes one of them.
pub(crate) fn source_columns(projection: &ProjectionExec, columns: &[usize]) -> Option<Vec<usize>> {
    let source = |&column: &usize| {
        projection.expr()[column]
            .expr
            .downcast_ref()
            .map(Column::index)
    };
    columns.iter().map(source).collect()
}
