//! Which of a session's queries get the repairs that cost time or change the physical plan.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use datafusion::catalog::{Session, TableProvider};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use parking_lot::Mutex;

use crate::logical::any_node;

/// In a host's context, the queries with an extension node. Its others keep their stock plans.
#[derive(Debug, Default)]
pub(crate) struct Scope {
    is_every_query: AtomicBool,
    /// The tables that the statement in hand has opened from their footers, which need no second look.
    fresh_tables: Mutex<Vec<Weak<dyn TableProvider>>>,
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
            ..Self::default()
        })
    }

    pub(crate) fn of(session: &dyn Session) -> Arc<Self> {
        session.config().get_extension().unwrap_or_default()
    }

    pub(crate) fn start_statement(&self) {
        self.fresh_tables.lock().clear();
    }

    pub(crate) fn note_fresh(&self, table: &Arc<dyn TableProvider>) {
        self.fresh_tables.lock().push(Arc::downgrade(table));
    }

    pub(super) fn is_fresh(&self, table: &Arc<dyn TableProvider>) -> bool {
        let table = Arc::downgrade(table);
        self.fresh_tables
            .lock()
            .iter()
            .any(|own| own.ptr_eq(&table))
    }

    pub(crate) fn covers(&self, plan: &LogicalPlan) -> bool {
        self.is_every_query.load(Ordering::Relaxed)
            || any_node(plan, |node| matches!(node, LogicalPlan::Extension(_)))
    }
}
