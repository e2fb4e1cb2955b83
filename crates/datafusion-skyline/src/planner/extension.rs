//! From our logical nodes to operators.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{LogicalPlan, UserDefinedLogicalNode};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, ExtensionPlanner, PhysicalPlanner};

use super::{index_statement, reduce, row_groups, skyline, stop};
use crate::operators::{changes, preference};
use crate::workarounds;

/// Plans the extension's logical nodes, for a host that has a [`QueryPlanner`] of its own.
///
/// ```
/// use std::sync::Arc;
/// use datafusion::physical_planner::DefaultPhysicalPlanner;
/// use datafusion_skyline::SkylinePlanner;
///
/// let planner = DefaultPhysicalPlanner::with_extension_planners(vec![
///     Arc::new(SkylinePlanner::default()),
/// ]);
/// ```
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct SkylinePlanner;

#[async_trait]
impl ExtensionPlanner for SkylinePlanner {
    async fn plan_extension(
        &self,
        _planner: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _logical_inputs: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        session: &dyn Session,
        context: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let inputs = &workarounds::repaired(inputs, session).await?[..];
        if let Some(pick) = node.as_any().downcast_ref() {
            return preference::plan(pick, inputs, session, context).map(Some);
        }
        if let Some(statement) = node.as_any().downcast_ref() {
            return index_statement::plan(statement, session).map(Some);
        }
        if let Some(operator) = workarounds::plan_extension(node, inputs, session, context) {
            return operator.map(Some);
        }
        let [input] = inputs else {
            return Ok(None);
        };
        if let Some(skyline) = node.as_any().downcast_ref() {
            skyline::plan(skyline, Arc::clone(input), session)
                .await
                .map(Some)
        } else if let Some(reduce) = node.as_any().downcast_ref() {
            Ok(Some(reduce::plan(
                reduce,
                Arc::clone(input),
                session,
                context,
            )))
        } else if let Some(arrivals) = node.as_any().downcast_ref() {
            changes::plan_arrivals(arrivals, Arc::clone(input), session, context).map(Some)
        } else if let Some(changes) = node.as_any().downcast_ref() {
            changes::plan(changes, input, session, context).map(Some)
        } else if let Some(parts) = node.as_any().downcast_ref() {
            row_groups::plan(parts, Arc::clone(input), session).map(Some)
        } else if let Some(stop) = node.as_any().downcast_ref() {
            stop::plan(stop, Arc::clone(input), session, context)
                .await
                .map(Some)
        } else {
            Ok(None)
        }
    }
}

/// DataFusion's planner with [`SkylinePlanner`] added.
#[derive(Debug)]
pub struct SkylineQueryPlanner;

#[async_trait]
impl QueryPlanner for SkylineQueryPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let planner =
            DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(SkylinePlanner)]);
        workarounds::create_physical_plan(&planner, plan, session).await
    }
}
