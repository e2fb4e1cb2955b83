//! Keeps `RepartitionExec` from hanging under a memory limit.
//!
//! When two of its inputs spill at once, each opens a file, and the reader may wait on the one
//! while its batch is in the other (DataFusion's issue 24883). With one input there is one file. So
//! under a limit its inputs are merged first. They still run side by side.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::repartition::RepartitionExec;

use crate::exec::Plan;

/// Merges the inputs of each repartitioning in an optimised plan. One that preserves order is left
/// alone, since it has a file for each input anyway.
pub(super) fn with_single_writers(plan: Plan) -> Result<Plan> {
    let merged = plan.transform_up(|plan| match plan.downcast_ref::<RepartitionExec>() {
        Some(exec)
            if !exec.preserve_order()
                && exec.input().output_partitioning().partition_count() > 1 =>
        {
            let input = Arc::new(CoalescePartitionsExec::new(Arc::clone(exec.input())));
            replace_children_if_necessary(plan, vec![input]).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(plan)),
    });
    Ok(merged?.data)
}
