//! What the planner of each node is given, and how it tries its strategies.

use datafusion::catalog::Session;
use datafusion::common::{DFSchema, Result, internal_datafusion_err};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::{PhysicalExprRef, create_physical_expr};
use futures::future::BoxFuture;

use crate::exec::Plan;
use crate::spec::SkylineOptions;
use crate::workarounds;

/// The context in which one logical node is planned: its inputs, the session and the options.
pub(super) struct Planning<'a> {
    /// The inputs as DataFusion planned them. Their orderings and statistics may be wrong.
    pub(super) unverified_inputs: &'a [Plan],
    pub(super) session: &'a dyn Session,
    pub(super) context: &'a PhysicalPlanningContext,
    pub(super) options: SkylineOptions,
}

impl Planning<'_> {
    /// The node's inputs, which claim only the orderings and statistics that are proven of their
    /// data.
    pub(super) async fn inputs(&self) -> Result<Vec<Plan>> {
        workarounds::repaired(self.unverified_inputs, self.session).await
    }

    /// [`Self::inputs`] for a node that has one.
    pub(super) async fn input(&self) -> Result<Plan> {
        let input = self.inputs().await?.pop();
        input.ok_or_else(|| internal_datafusion_err!("a node has lost its input"))
    }

    /// `expr` as a physical expression over rows of `schema`.
    pub(super) fn expr(&self, expr: &Expr, schema: &DFSchema) -> Result<PhysicalExprRef> {
        create_physical_expr(expr, schema, self.session.execution_props(), self.context)
    }
}

/// A function that tries one way to plan a request `R`. It gives `None` where that does not apply.
pub(super) type Strategy<R> =
    for<'a> fn(&'a mut R, &'a Planning<'a>) -> BoxFuture<'a, Result<Option<Plan>>>;

/// The plan of the first of `strategies` that applies.
pub(super) async fn first_plan<R>(
    strategies: &[Strategy<R>],
    request: &mut R,
    planning: &Planning<'_>,
) -> Result<Option<Plan>> {
    for strategy in strategies {
        if let Some(plan) = strategy(request, planning).await? {
            return Ok(Some(plan));
        }
    }
    Ok(None)
}
