//! The tables that the statement being planned has itself opened from their files' footers.
//!
//! The repair of a table's nullability reads the footers of all the table's files, and can skip
//! these tables. They are opened behind a host's catalog, through which no argument passes, so the
//! list is task-local.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use parking_lot::Mutex;

tokio::task_local! {
    static TABLES: Mutex<Vec<Arc<dyn TableProvider>>>;
}

/// Runs the `planning` of one statement, with an empty list.
pub(crate) fn tracking<F: Future>(planning: F) -> impl Future<Output = F::Output> {
    TABLES.scope(Mutex::default(), planning)
}

/// Adds `table` to the list, if a statement is being planned.
pub(crate) fn insert(table: &Arc<dyn TableProvider>) {
    let _ = TABLES.try_with(|tables| tables.lock().push(Arc::clone(table)));
}

pub(super) fn contains(table: &Arc<dyn TableProvider>) -> bool {
    TABLES.try_with(|tables| tables.lock().iter().any(|it| Arc::ptr_eq(it, table))) == Ok(true)
}
