//! The arriving rows, in their order.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::unnest::UnnestExec;
use futures::{StreamExt, TryStreamExt, stream};

use crate::exec::{Plan, Task, streams};

/// Whether `plan` runs without the optimizer's help, and then keeps the order of its tables' rows.
pub(crate) fn keeps_order(plan: &Plan) -> bool {
    let is_row_by_row = plan.is::<UnionExec>()
        || plan.is::<UnnestExec>()
        || plan.is::<FilterExec>()
        || plan.is::<ProjectionExec>();
    plan.children()
        .into_iter()
        .all(|input| is_row_by_row && keeps_order(input))
}

/// Files come in the order of their paths, and the partitions of a table one after the other. Those
/// of an unbounded table come as they are ready.
pub(super) fn in_order(plan: &Plan, task: &Task) -> Result<SendableRecordBatchStream> {
    if plan.boundedness().is_unbounded() {
        return task.execute_merged(Arc::clone(plan));
    }
    let mut plan = Arc::clone(plan);
    if keeps_order(&plan) {
        let in_turn = |node: Plan| {
            Ok(one_file_at_a_time(&node).map_or(Transformed::no(node), Transformed::yes))
        };
        plan = plan.transform_up(in_turn)?.data;
    }
    let schema = plan.schema();
    let context = Arc::clone(&task.context);
    let partitions = stream::iter(0..plan.output_partitioning().partition_count())
        .map(move |partition| plan.execute(partition, Arc::clone(&context)));
    Ok(streams::typed(&schema, partitions.try_flatten()))
}

/// If `plan` scans files: the same scan as one partition, in the order of their paths.
fn one_file_at_a_time(plan: &Plan) -> Option<Plan> {
    let config = plan
        .downcast_ref::<DataSourceExec>()?
        .data_source()
        .downcast_ref::<FileScanConfig>()?;
    let mut files: Vec<_> = config
        .file_groups
        .iter()
        .flat_map(FileGroup::files)
        .cloned()
        .collect();
    files.sort_by(|a, b| a.object_meta.location.cmp(&b.object_meta.location));
    let config = FileScanConfigBuilder::from(config.clone())
        .with_file_groups(vec![FileGroup::new(files)])
        .with_preserve_order(true);
    Some(DataSourceExec::from_data_source(config.build()))
}
