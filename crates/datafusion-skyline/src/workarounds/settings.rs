//! The settings of DataFusion 55 that go wrong for some plans, and are turned off for those.

use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{ExprSchemable, LogicalPlan};

use crate::logical::any_node;

pub(super) fn turn_off_faulty_settings(options: &mut ConfigOptions, plan: &LogicalPlan) {
    let optimizer = &mut options.optimizer;
    // With this setting, DataFusion takes inputs for partitioned alike that are not.
    optimizer.preserve_file_partitions = 0;
    // The top-k aggregate's heap of groups loses a NaN, and panics on one as a key.
    optimizer.enable_topk_aggregation &= !any_node(plan, aggregates_floats);
    // A scan would skip rows for some of the aggregates that the others still need.
    optimizer.enable_aggregate_dynamic_filter_pushdown &= !any_node(plan, has_several_totals);
    // A join takes the two zeros for equal, and the filter that it sends to a scan does not.
    optimizer.enable_join_dynamic_filter_pushdown &= !any_node(plan, joins_on_floats);
    // A sort-merge join tells the two zeros apart, and so loses pairs that a hash join finds.
    optimizer.prefer_hash_join |= any_node(plan, joins_on_floats);
    // The check of an aggregate's schema finds `IS TRUE` never NULL in a logical plan, and refuses
    // it as nullable afterwards.
    options.execution.skip_physical_aggregate_schema_check = true;
}

fn aggregates_floats(node: &LogicalPlan) -> bool {
    let mut fields = node.schema().fields().iter();
    matches!(node, LogicalPlan::Aggregate(_)) && fields.any(|field| field.data_type().is_floating())
}

/// Whether `node` computes several aggregates without `GROUP BY`.
fn has_several_totals(node: &LogicalPlan) -> bool {
    matches!(node, LogicalPlan::Aggregate(node) if node.group_expr.is_empty() && node.aggr_expr.len() > 1)
}

fn joins_on_floats(node: &LogicalPlan) -> bool {
    let LogicalPlan::Join(join) = node else {
        return false;
    };
    let mut types = join
        .on
        .iter()
        .map(|(left, _)| left.get_type(join.left.schema()));
    types.any(|key| key.is_ok_and(|key| key.is_floating()))
}
