//! `SELECT DISTINCT … LIMIT`.
//!
//! DataFusion 55 lets the aggregate stop at the limit. If a later rule finds its input ordered or
//! constant, the aggregate takes that limit for one of `ORDER BY`, and fails for want of a
//! direction.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_plan::aggregates::AggregateExec;

use crate::exec::Plan;

/// Takes such limits out of the aggregates of an optimised plan. The limit above the aggregate
/// stays.
pub(super) fn without_stray_limits(plan: Plan) -> Result<Plan> {
    let is_stray = |aggregate: &&AggregateExec| {
        aggregate
            .limit_options()
            .is_some_and(|limit| limit.descending.is_none())
            && aggregate.aggr_expr().is_empty()
            && !aggregate.is_unordered_unfiltered_group_by_distinct()
    };
    let mended = plan.transform_up(|plan| match plan.downcast_ref().filter(is_stray) {
        Some(aggregate) => Ok(Transformed::yes(
            Arc::new(aggregate.with_new_limit_options(None)) as Plan,
        )),
        None => Ok(Transformed::no(plan)),
    });
    Ok(mended?.data)
}
