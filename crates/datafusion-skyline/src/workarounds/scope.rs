//! Which of a session's queries get the repairs that cost time or change the physical plan.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::catalog::Session;
use datafusion::logical_expr::LogicalPlan;

use crate::logical::any_node;

/// The queries that a session repairs. By default those are the ones with an extension node, so the
/// other queries of a host (the program that uses this crate) keep the plans that DataFusion gives
/// them.
#[derive(Debug, Default)]
pub(crate) struct RepairScope {
    is_every_query: AtomicBool,
}

impl RepairScope {
    pub(crate) fn every_query() -> Arc<Self> {
        let is_every_query = true.into();
        Arc::new(Self { is_every_query })
    }

    pub(crate) fn from_session(session: &dyn Session) -> Arc<Self> {
        session.config().get_extension().unwrap_or_default()
    }

    pub(crate) fn cover_every_query(&self) {
        self.is_every_query.store(true, Ordering::Relaxed);
    }

    pub(crate) fn covers(&self, plan: &LogicalPlan) -> bool {
        self.is_every_query.load(Ordering::Relaxed)
            || any_node(plan, |node| matches!(node, LogicalPlan::Extension(_)))
    }
}
