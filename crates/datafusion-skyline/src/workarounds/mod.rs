//! All that works round a fault of DataFusion 55. Each file says which.
//!
//! `tests/sql/workarounds` shows each fault on a stock context. When an upgrade makes such a test
//! fail, the workaround can go.

mod dml;
mod fence_filters;
mod nullability;
mod subqueries;
mod template;
mod volatile_filters;

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{LogicalPlan, UserDefinedLogicalNode};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;

pub(crate) use self::subqueries::Apply;
use crate::physical::operator::Plan;

type LogicalRule = Arc<dyn OptimizerRule + Send + Sync>;
type PhysicalRule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// `rules`, between the repairs that must see a plan before them and the checks that come after.
pub(crate) fn around_logical(rules: Vec<LogicalRule>) -> Vec<LogicalRule> {
    let rule = |name, rewrite| Arc::new(Repair { name, rewrite }) as LogicalRule;
    let before = [
        rule("modify_tables_in_memory", dml::modify_tables_in_memory),
        rule("unnest_subqueries", subqueries::unnest_subqueries),
        rule("pin_volatile_filters", volatile_filters::pin_volatile_filters),
    ];
    let after = [rule("check_filters_of_dml", dml::check_filters_of_dml)];
    before.into_iter().chain(rules).chain(after).collect()
}

/// `rules`, with the repairs of physical plans.
pub(crate) fn around_physical(rules: &[PhysicalRule]) -> Vec<PhysicalRule> {
    fence_filters::with_fenced_filters(rules)
}

/// The operator for `node`, if a workaround made that node.
pub(crate) fn plan_extension(
    node: &dyn UserDefinedLogicalNode,
    inputs: &[Plan],
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Option<Result<Plan>> {
    if let (Some(apply), [input]) = (node.as_any().downcast_ref::<Apply>(), inputs) {
        return Some(apply.operator(Arc::clone(input), session, context));
    }
    let modify = node.as_any().downcast_ref::<dml::Modify>()?;
    Some(modify.operator(session, context))
}

/// A rule that is offered the whole plan.
#[derive(Debug)]
struct Repair {
    name: &'static str,
    rewrite: fn(LogicalPlan, &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>>,
}

impl OptimizerRule for Repair {
    fn name(&self) -> &str {
        self.name
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        (self.rewrite)(plan, config)
    }
}
