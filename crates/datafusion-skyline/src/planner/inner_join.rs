//! Finds the inner join below a skyline, and tells which of its sides an expression reads.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::is_volatile;

use crate::exec::projections::under_projections;
use crate::exec::{JoinSpec, Plan};

/// An inner join under some projections. Nothing in it is volatile, and each pair of its keys has
/// one type, which is neither nested nor a float.
pub(super) struct InnerJoin {
    pub(super) join: JoinSpec,
    pub(super) inputs: [Plan; 2],
    /// What the projections make of a joined row.
    pub(super) outputs: ProjectionExprs,
}

impl InnerJoin {
    pub(super) fn try_from_plan(plan: &Plan) -> Result<Option<Self>> {
        let (outputs, below) = under_projections(plan)?;
        let Some(join) = JoinSpec::try_from_plan(below) else {
            return Ok(None);
        };
        let inputs = [0, 1].map(|side| Arc::clone(below.children()[side]));
        let is_suitable = join.join_type == JoinType::Inner
            && join.has_plain_keys(&inputs)
            && !join.expressions().any(is_volatile)
            && !outputs.expr_iter().any(|expr| is_volatile(&expr));
        Ok(is_suitable.then_some(Self {
            join,
            inputs,
            outputs,
        }))
    }
}

/// The side that `expr` reads, and `expr` over that side's rows. `None` if it reads both.
pub(super) fn on_one_side(
    expr: &PhysicalExprRef,
    left_columns: usize,
) -> Result<Option<(usize, PhysicalExprRef)>> {
    let columns = collect_columns(expr);
    if columns.iter().all(|column| column.index() < left_columns) {
        return Ok(Some((0, Arc::clone(expr))));
    }
    if columns.iter().any(|column| column.index() < left_columns) {
        return Ok(None);
    }
    let shifted = Arc::clone(expr).transform_up(|expr| {
        let shifted = expr
            .downcast_ref::<Column>()
            .map(|column| Column::new(column.name(), column.index() - left_columns));
        Ok(shifted.map_or(Transformed::no(expr), |column| {
            Transformed::yes(Arc::new(column))
        }))
    })?;
    Ok(Some((1, shifted.data)))
}
