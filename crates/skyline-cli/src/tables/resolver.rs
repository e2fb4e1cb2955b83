//! Finds the tables that were never registered.

use std::collections::HashMap;
use std::path::{Path, is_separator};
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use datafusion::catalog::{SchemaProvider, TableProvider, UrlTableFactory};
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion_skyline::internal::{STDIN, WILDCARDS, follow, is_live, is_pipe, is_quoted_in};
use parking_lot::{Mutex, RwLock};

use super::{load, table_name};

tokio::task_local! {
    static STATEMENT: String;
    /// A statement may be planned several times, and should open its files once.
    static OPENED: Mutex<HashMap<String, Arc<dyn TableProvider>>>;
}

/// Lets the resolver see the text of the statement that `planning` plans.
///
/// A catalog is told a name but not how it was quoted. `FROM 'sales'` means the folder, yet
/// `CREATE TABLE sales` must work in a directory that happens to have one.
pub(crate) async fn while_planning<T>(sql: &str, planning: impl Future<Output = T>) -> T {
    STATEMENT
        .scope(sql.to_owned(), OPENED.scope(Mutex::default(), planning))
        .await
}

#[derive(Debug)]
pub(super) struct Resolver {
    /// Weak, because the session owns the catalog that owns this.
    pub(super) session: Weak<RwLock<SessionState>>,
    pub(super) registered: Arc<dyn SchemaProvider>,
    /// The stems of the files on the command line, in their own letter case.
    pub(super) stems: Vec<String>,
    /// The named pipes among those files, by table. How one is read depends on the statement.
    pub(super) pipes: HashMap<String, String>,
    /// It is read only when a query names it: a caller may leave an idle pipe open for ever.
    pub(super) stdin_is_data: bool,
}

impl Resolver {
    fn state(&self) -> Result<SessionState> {
        let session = self.session.upgrade();
        let session = session.ok_or_else(|| internal_datafusion_err!("the session has ended"))?;
        Ok(session.read().clone())
    }

    async fn open(&self, path: &str) -> Result<Arc<dyn TableProvider>> {
        if let Ok(Some(table)) = OPENED.try_with(|opened| opened.lock().get(path).cloned()) {
            return Ok(table);
        }
        let state = self.state()?;
        let table =
            match is_pipe(path) && STATEMENT.try_with(|sql| is_live(sql, &state)) == Ok(true) {
                true => follow(&state, path, &[]).await?,
                false => load(&state, path).await?,
            };
        let _ = OPENED.try_with(|opened| opened.lock().insert(path.to_owned(), Arc::clone(&table)));
        Ok(table)
    }
}

#[async_trait]
impl UrlTableFactory for Resolver {
    async fn try_new(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if let Some(path) = self.pipes.get(&table_name(name)) {
            self.open(path).await.map(Some)
        } else if self.stems.iter().any(|stem| stem == name) {
            self.registered.table(&table_name(name)).await
        } else if name == "stdin" && self.stdin_is_data {
            self.open(STDIN).await.map(Some)
        } else if is_path(name) {
            self.open(name).await.map(Some)
        } else {
            Ok(None)
        }
    }
}

/// Any name may be that of a table about to be created. It counts as a path on two of three
/// signs: it is in single quotes, it is spelled like a path, and something is there.
fn is_path(name: &str) -> bool {
    let is_literal = STATEMENT.try_with(|sql| is_quoted_in(sql, name)) == Ok(true);
    let has_path_syntax = name.contains(|c| c == '.' || is_separator(c) || WILDCARDS.contains(&c));
    if has_path_syntax {
        is_literal || Path::new(name).exists()
    } else {
        is_literal && Path::new(name).exists()
    }
}
