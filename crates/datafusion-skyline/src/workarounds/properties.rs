//! Stops DataFusion from acting on orderings and constants that do not hold.
//!
//! DataFusion 55 has these faults:
//!
//! - A column that is constant on one side of an outer join stays constant above it, where it can
//!   also be NULL.
//! - A join of two sorted inputs is taken to be sorted by the keys of both, which ties undo.
//! - A projection is pushed into a sort-merge join, whose filter then reads other columns.
//! - A sort is pushed below an `OFFSET`, which then skips other rows. Or the sort is dropped, if a
//!   projection stands between the two.
//! - A constant or an order of the input is claimed for grouping sets, which put NULL in its place.
//! - A sort of a union fails to plan if a key is constant in one branch, or equal to another.
//!
//! A [`PropertyBarrierExec`] beside such an operator claims nothing, and lets no sort or projection
//! through.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result, Statistics};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExprRef};
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execution_plan::{CardinalityEffect, replace_children_if_necessary};
use datafusion::physical_plan::filter_pushdown::{
    ChildPushdownResult, FilterDescription, FilterPushdownPhase, FilterPushdownPropagation,
};
use datafusion::physical_plan::joins::{
    HashJoinExec, NestedLoopJoinExec, PiecewiseMergeJoinExec, SortMergeJoinExec,
};
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
    PlanProperties, StatisticsArgs,
};

use crate::exec::Plan;

/// Adds the barriers to a plan that has not been optimised yet.
pub(super) fn with_true_properties(plan: Plan) -> Result<Plan> {
    // `false`: no operator stands above the root to ask for an order.
    Ok(with_barriers(plan, false)?.data)
}

/// `is_sorted_later` tells whether an operator above asks for an order.
fn with_barriers(plan: Plan, is_sorted_later: bool) -> Result<Transformed<Plan>> {
    if plan.is::<PropertyBarrierExec>() {
        return Ok(Transformed::no(plan));
    }
    let Transformed {
        data: plan,
        transformed: has_moved,
        ..
    } = with_offset_at_its_sort(plan)?;
    let sorts = plan.is::<SortExec>() || plan.required_input_ordering().iter().any(Option::is_some);
    // Grouping sets pad with NULL the keys that a set leaves out.
    let pads_keys = plan
        .downcast_ref::<AggregateExec>()
        .is_some_and(|aggregate| !aggregate.group_expr().is_single());
    let mut mended = plan.map_children(|child| {
        with_barriers(child, is_sorted_later || sorts)?.transform_data(|child| {
            match pads_keys && (has_equalities(&child) || child.output_ordering().is_some()) {
                true => Ok(Transformed::yes(PropertyBarrierExec::over(child))),
                false => Ok(Transformed::no(child)),
            }
        })
    })?;
    mended.transformed |= has_moved;
    mended.transform_data(|plan| {
        // The operators that a sort must not be pushed into.
        let attracts_sorts = || {
            plan.downcast_ref::<GlobalLimitExec>()
                .is_some_and(|limit| limit.skip() > 0)
                || (plan.is::<UnionExec>() && plan.children().into_iter().any(has_equalities))
        };
        // An input without an end cannot be sorted, so its claims are all that there is to go by.
        let is_bounded = !plan.boundedness().is_unbounded();
        match is_bounded && (is_misleading_join(&plan) || (is_sorted_later && attracts_sorts())) {
            true => Ok(Transformed::yes(PropertyBarrierExec::over(plan))),
            false => Ok(Transformed::no(plan)),
        }
    })
}

/// Moves an `OFFSET` below a projection, which may hide the keys of the sort that it needs.
fn with_offset_at_its_sort(plan: Plan) -> Result<Transformed<Plan>> {
    let limit = plan
        .downcast_ref::<GlobalLimitExec>()
        .filter(|limit| limit.skip() > 0);
    let Some(projection) = limit
        .map(GlobalLimitExec::input)
        .filter(|input| input.is::<ProjectionExec>())
    else {
        return Ok(Transformed::no(plan));
    };
    let below = Arc::clone(projection.children()[0]);
    let projection = Arc::clone(projection);
    let limit = replace_children_if_necessary(plan, vec![below])?;
    replace_children_if_necessary(projection, vec![limit]).map(Transformed::yes)
}

/// Whether `plan` is a join with one of the first three faults that the module lists.
fn is_misleading_join(plan: &Plan) -> bool {
    if plan
        .downcast_ref::<SortMergeJoinExec>()
        .is_some_and(|join| join.filter().is_some())
    {
        return true;
    }
    let (Some(kind), [left, right]) = (join_type(plan), &plan.children()[..]) else {
        return false;
    };
    let pads_constants = match kind {
        JoinType::Inner => false,
        JoinType::Left => has_constants(right),
        JoinType::Right => has_constants(left),
        JoinType::Full => has_constants(left) || has_constants(right),
        _ => return false,
    };
    pads_constants || (left.output_ordering().is_some() && right.output_ordering().is_some())
}

fn join_type(plan: &Plan) -> Option<JoinType> {
    None.or_else(|| Some(*plan.downcast_ref::<HashJoinExec>()?.join_type()))
        .or_else(|| Some(*plan.downcast_ref::<NestedLoopJoinExec>()?.join_type()))
        .or_else(|| Some(plan.downcast_ref::<SortMergeJoinExec>()?.join_type()))
        .or_else(|| Some(plan.downcast_ref::<PiecewiseMergeJoinExec>()?.join_type()))
}

/// Whether `plan` claims that a column is constant, or equal to another expression.
fn has_equalities(plan: &Plan) -> bool {
    !plan.equivalence_properties().eq_group().is_empty()
}

/// Whether `plan` claims a constant, or a column that equals an expression, which need not be NULL
/// when the column is.
fn has_constants(plan: &Plan) -> bool {
    let properties = plan.equivalence_properties();
    let mut equals = properties.eq_group().iter().flat_map(|class| class.iter());
    !properties.constants().is_empty() || equals.any(|expr| !expr.is::<Column>())
}

/// Whether the order that `plan` claims for `columns` rests on no reasoning about functions.
/// DataFusion takes many for monotonic that are not at NaN, at NULL or where they overflow.
pub(crate) fn are_stored_columns(plan: &Plan, columns: &[usize]) -> bool {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        let source = |&column: &usize| {
            let expr = &projection.expr()[column].expr;
            expr.downcast_ref().map(Column::index)
        };
        let sources: Option<Vec<_>> = columns.iter().map(source).collect();
        return sources.is_some_and(|sources| are_stored_columns(projection.input(), &sources));
    }
    let all = |child: &Plan| Vec::from_iter(0..child.schema().fields().len());
    let mut children = plan
        .children()
        .into_iter()
        .zip(plan.maintains_input_order());
    children.all(
        |(child, keeps_order)| match child.schema() == plan.schema() {
            // No order comes from this child.
            _ if !keeps_order => true,
            true => are_stored_columns(child, columns),
            // The positions of `columns` in the child are unknown, so all are checked.
            false => are_stored_columns(child, &all(child)),
        },
    )
}

/// An operator that passes its input on, and claims neither an order nor a constant.
#[derive(Debug)]
pub(crate) struct PropertyBarrierExec {
    input: Plan,
    properties: Arc<PlanProperties>,
}

impl PropertyBarrierExec {
    pub(crate) fn over(input: Plan) -> Plan {
        let nothing = EquivalenceProperties::new(input.schema());
        let properties = PlanProperties::clone(input.properties()).with_eq_properties(nothing);
        Arc::new(Self {
            properties: Arc::new(properties),
            input,
        })
    }
}

impl DisplayAs for PropertyBarrierExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => Ok(()),
            _ => f.write_str(self.name()),
        }
    }
}

impl ExecutionPlan for PropertyBarrierExec {
    fn name(&self) -> &str {
        "PropertyBarrierExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Self::over(children.swap_remove(0)))
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        // More partitions gain nothing for an operator that does no work.
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.input.execute(partition, context)
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    /// An exact minimum and maximum would let a filter above find the same constants again.
    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::new(Statistics::clone(&inputs[0]).to_inexact()))
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn gather_filters_for_pushdown(
        &self,
        _: FilterPushdownPhase,
        filters: Vec<PhysicalExprRef>,
        _: &ConfigOptions,
    ) -> Result<FilterDescription> {
        FilterDescription::from_children(filters, &self.children())
    }

    fn handle_child_pushdown_result(
        &self,
        _: FilterPushdownPhase,
        result: ChildPushdownResult,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Plan>> {
        Ok(FilterPushdownPropagation::if_all(result))
    }
}
