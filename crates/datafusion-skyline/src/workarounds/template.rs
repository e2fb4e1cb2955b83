//! A plan that an operator optimises and runs by itself, with values for its parameters.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, not_impl_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};

use super::scope::RepairScope;

/// A logical plan with parameters.
///
/// The plan is no input of the node that holds it, so no rule touches it. That node has an
/// expression for each parameter, and EXECUTE finds the placeholders there.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub(super) struct PlanTemplate {
    pub(super) plan: Arc<LogicalPlan>,
    /// Placeholders, and references to outer rows.
    pub(super) parameters: Vec<Expr>,
}

impl PlanTemplate {
    pub(super) fn try_new(plan: LogicalPlan) -> Result<Self> {
        let mut parameters = Vec::new();
        let mut find = |node: &LogicalPlan, is_wanted: fn(&Expr) -> bool| {
            node.apply_expressions(|expr| {
                expr.apply(|part| {
                    if is_wanted(part) && !parameters.contains(part) {
                        parameters.push(part.clone());
                    }
                    Ok(TreeNodeRecursion::Continue)
                })
            })
        };
        plan.apply(|node| find(node, is_outer_reference))?;
        plan.apply_with_subqueries(|node| find(node, is_placeholder))?;
        Ok(Self {
            plan: Arc::new(plan),
            parameters,
        })
    }

    /// The plan with a value for each parameter.
    pub(super) fn filled(&self, values: &[ScalarValue]) -> Result<LogicalPlan> {
        let fill = |node: LogicalPlan, is_wanted: fn(&Expr) -> bool| {
            let value = |part: Expr| {
                let position = self
                    .parameters
                    .iter()
                    .position(|parameter| *parameter == part);
                Ok(match position.filter(|_| is_wanted(&part)) {
                    Some(position) => Transformed::yes(lit(values[position].clone())),
                    None => Transformed::no(part),
                })
            };
            let names = NamePreserver::new(&node);
            let filled = node.map_expressions(|expr| {
                let name = names.save(&expr);
                Ok(expr
                    .transform_up(value)?
                    .update_data(|expr| name.restore(expr)))
            })?;
            filled.map_data(LogicalPlan::recompute_schema)
        };
        // An outer reference within one of the plan's subqueries points into the plan.
        let plan =
            LogicalPlan::clone(&self.plan).transform_up(|node| fill(node, is_outer_reference))?;
        Ok((plan
            .data
            .transform_up_with_subqueries(|node| fill(node, is_placeholder))?)
        .data)
    }
}

fn is_outer_reference(expr: &Expr) -> bool {
    matches!(expr, Expr::OuterReferenceColumn(..))
}

fn is_placeholder(expr: &Expr) -> bool {
    matches!(expr, Expr::Placeholder(_))
}

/// The session state that a filled template is planned with.
pub(super) fn state_of(session: &dyn Session) -> Result<SessionState> {
    let state = session.as_any().downcast_ref::<SessionState>().cloned();
    let mut state =
        state.ok_or_else(|| not_impl_datafusion_err!("this statement needs a SessionState"))?;
    // By default only plans with an extension node are repaired, and a template may have none.
    state.config_mut().set_extension(RepairScope::every_query());
    Ok(state)
}
