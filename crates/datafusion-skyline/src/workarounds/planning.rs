//! Applies the repairs that physical plans need, around DataFusion's planner.

use std::sync::Arc;
use std::{cmp, fmt};

use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchemaRef, Result};
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    Expr, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore,
};
use datafusion::physical_planner::PhysicalPlanner;

use super::properties::with_true_properties;
use super::repartition::with_single_writers;
use super::scans::{Pinned, recording_nan, verified, with_verified_tables};
use super::{Apply, Scope, dml};
use crate::cluster::is_on_cluster;
use crate::logical::plan_of;
use crate::physical::operator::Plan;

/// What `planner` makes of `plan`, repaired if the session's [`Scope`] covers it.
pub(crate) async fn create_physical_plan(
    planner: &dyn PhysicalPlanner,
    plan: &LogicalPlan,
    session: &dyn Session,
) -> Result<Plan> {
    if !Scope::of(session).covers(plan) && !is_on_cluster(session) {
        return planner.create_physical_plan(plan, session).await;
    }
    let plan = with_marked_roots(with_verified_tables(plan.clone())?)?;
    let plan = planner.create_physical_plan(&plan, session).await?;
    if is_on_cluster(session) {
        return Ok(plan);
    }
    let plan = match session.runtime_env().memory_pool.memory_limit() {
        MemoryLimit::Infinite => plan,
        _ => with_single_writers(plan)?,
    };
    recording_nan(plan, session).await
}

/// The inputs of one of our nodes, fit to be believed. This much is done under any planner.
pub(crate) async fn repaired(inputs: &[Plan], session: &dyn Session) -> Result<Vec<Plan>> {
    let (pinned, mut repaired) = (Pinned::default(), Vec::new());
    for input in inputs {
        repaired.push(with_true_properties(
            verified(Arc::clone(input), session, &pinned).await?,
        )?);
    }
    Ok(repaired)
}

/// The operator for `node`, if a workaround made that node. The `inputs` are [`repaired`].
pub(crate) fn plan_extension(
    node: &dyn UserDefinedLogicalNode,
    inputs: &[Plan],
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Option<Result<Plan>> {
    let node = node.as_any();
    match inputs {
        [input] if node.is::<Root>() => Some(Ok(Arc::clone(input))),
        [input] => Some(node.downcast_ref::<Apply>()?.operator(
            Arc::clone(input),
            session,
            context,
        )),
        _ => Some(
            node.downcast_ref::<dml::Modify>()?
                .operator(session, context),
        ),
    }
}

fn with_marked_roots(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mark = |plan: LogicalPlan| Ok(Transformed::yes(plan_of(Root(Arc::new(plan)))));
    let plan = plan.transform_up_with_subqueries(|plan| match plan {
        LogicalPlan::Subquery(_) => plan.map_children(mark),
        other => Ok(Transformed::no(other)),
    })?;
    let marked = match plan.data {
        plan @ (LogicalPlan::Explain(_) | LogicalPlan::Analyze(_)) => plan.map_children(mark),
        other => mark(other),
    };
    Ok(marked?.data)
}

/// Stands over a query or a subquery, so that all of it is [`repaired`] before it is optimised.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Root(Arc<LogicalPlan>);

impl PartialOrd for Root {
    fn partial_cmp(&self, other: &Self) -> Option<cmp::Ordering> {
        self.0.partial_cmp(&other.0)
    }
}

impl UserDefinedLogicalNodeCore for Root {
    fn name(&self) -> &str {
        "Root"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.0]
    }

    fn schema(&self) -> &DFSchemaRef {
        self.0.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Root")
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self(Arc::new(inputs.swap_remove(0))))
    }
}
