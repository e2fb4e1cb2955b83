//! Which of a session's queries get the repairs that cost time or change the physical plan.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;

/// In a host's context, the queries with an extension node. Its others keep their stock plans.
#[derive(Debug, Default)]
pub(crate) struct Scope {
    is_every_query: AtomicBool,
}

/// For a context that is our own product's. The extension must have been installed in it.
pub fn repair_every_query(context: &SessionContext) {
    let scope = Scope::of(&*context.state_ref().read());
    scope.is_every_query.store(true, Ordering::Relaxed);
}

impl Scope {
    pub(crate) fn every_query() -> Arc<Self> {
        Arc::new(Self {
            is_every_query: true.into(),
        })
    }

    pub(crate) fn of(session: &dyn Session) -> Arc<Self> {
        session.config().get_extension().unwrap_or_default()
    }

    pub(crate) fn covers(&self, plan: &LogicalPlan) -> bool {
        let find = |node: &LogicalPlan| match node {
            LogicalPlan::Extension(_) => Ok(TreeNodeRecursion::Stop),
            _ => Ok(TreeNodeRecursion::Continue),
        };
        self.is_every_query.load(Ordering::Relaxed)
            || matches!(
                plan.apply_with_subqueries(find),
                Ok(TreeNodeRecursion::Stop)
            )
    }
}
