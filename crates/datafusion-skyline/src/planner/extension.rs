//! The entry to the planner: hands each of our logical nodes to the module that plans it.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{LogicalPlan, UserDefinedLogicalNode};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, ExtensionPlanner, PhysicalPlanner};
use futures::FutureExt;
use futures::future::BoxFuture;

use super::planning::Planning;
use super::{changes, index_statement, preference, reduce, row_groups, skyline, stop};
use crate::exec::Plan;
use crate::logical::unwrapped;
use crate::spec::SkylineOptions;
use crate::workarounds;

/// A function that plans one type of node. It gives `None` for any other.
type NodePlanner = for<'a> fn(&'a dyn Any, &'a Planning<'a>) -> Option<BoxFuture<'a, Result<Plan>>>;

const NODE_PLANNERS: [NodePlanner; 8] = [
    |node, planning| Some(skyline::plan(node.downcast_ref()?, planning).boxed()),
    |node, planning| Some(stop::plan(node.downcast_ref()?, planning).boxed()),
    |node, planning| Some(reduce::plan(node.downcast_ref()?, planning).boxed()),
    |node, planning| Some(preference::plan(node.downcast_ref()?, planning).boxed()),
    |node, planning| Some(changes::plan(node.downcast_ref()?, planning).boxed()),
    |node, planning| Some(changes::plan_arrivals(node.downcast_ref()?, planning).boxed()),
    |node, planning| Some(row_groups::plan(node.downcast_ref()?, planning).boxed()),
    |node, planning| Some(index_statement::plan(node.downcast_ref()?, planning).boxed()),
];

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
        let options = SkylineOptions::from_config(session.config_options());
        let planning = Planning {
            unverified_inputs: inputs,
            session,
            context,
            options,
        };
        // `unwrapped` looks through the wrapper that closes a node to filters.
        match NODE_PLANNERS
            .iter()
            .find_map(|plan| plan(unwrapped(node), &planning))
        {
            Some(plan) => plan.await.map(Some),
            // The node may be one that a workaround for a DataFusion bug has made.
            None => workarounds::plan_extension(node, inputs, session, context).await,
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
        // Runs `planner`, with the workarounds for DataFusion's bugs where they apply.
        workarounds::create_physical_plan(&planner, plan, session).await
    }
}
