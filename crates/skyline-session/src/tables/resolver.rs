//! Finds the tables that are not in the catalog: paths, pipes, and files by their exact stems.
//!
//! A stem is a file's name without the ending that tells its format.

use std::collections::{HashMap, HashSet};
use std::path::{Path, is_separator};
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use datafusion::catalog::{
    DynamicFileSchemaProvider, MemorySchemaProvider, SchemaProvider, TableProvider, UrlTableFactory,
};
use datafusion::common::{internal_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use datafusion_skyline::{TablePath, plain_message};
use parking_lot::{Mutex, RwLock};

use super::folded;
use crate::errors::similar_file;

tokio::task_local! {
    /// The text of the statement that is being planned.
    static STATEMENT: String;
    /// The tables that the statement has opened, by path. It may be planned several times, and
    /// opens each table once.
    static OPENED: Mutex<HashMap<String, Arc<dyn TableProvider>>>;
}

/// Lets the resolver see the text of the statement that `planning` plans.
///
/// A catalog is told a name but not how it was quoted. `FROM 'sales'` means the folder, yet
/// `CREATE TABLE sales` must work in a directory that happens to have one.
pub(crate) async fn while_planning<T>(sql: &str, planning: impl Future<Output = T>) -> T {
    let planning = OPENED.scope(Mutex::default(), planning);
    STATEMENT.scope(sql.to_owned(), planning).await
}

/// Which names of tables are taken for paths, and how those are opened.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum PathLookup {
    /// For a program: exactly the names in single quotes. A pipe is read to its end first.
    #[default]
    Quoted,
    /// For a person at a shell, who may be naming a table to create. A name is a path on two of
    /// three signs: it is in single quotes, it is spelled like a path, and something is there.
    /// `EMIT CHANGES` follows a pipe, and the error for a missing file suggests a similar one.
    Guessed,
}

impl PathLookup {
    fn is_path(self, name: &str) -> bool {
        let literal = format!("'{}'", name.replace('\'', "''"));
        let is_quoted = STATEMENT.try_with(|sql| sql.contains(&literal)) == Ok(true);
        let has_path_syntax = name.contains(|c| is_separator(c) || ".*?[".contains(c));
        match self {
            Self::Quoted => is_quoted,
            Self::Guessed if has_path_syntax => is_quoted || Path::new(name).exists(),
            Self::Guessed => is_quoted && Path::new(name).exists(),
        }
    }
}

/// What the default schema asks for a name that it does not have.
#[derive(Debug)]
pub(crate) struct TableResolver {
    /// Weak, because the state owns the catalog that owns this.
    state: Weak<RwLock<SessionState>>,
    /// The tables that the default schema does have.
    pub(super) registered: Arc<dyn SchemaProvider>,
    /// The stems of the registered files, in their original letter case.
    stems: Mutex<HashSet<String>>,
    /// The paths of registered pipes, by table. A statement with `EMIT CHANGES` reads a pipe as its
    /// rows arrive, and any other reads it to its end first.
    pipes: Mutex<HashMap<String, String>>,
    lookup: PathLookup,
    /// Standard input is read only when a query names it: a caller may leave an idle pipe open.
    stdin_is_data: bool,
}

impl TableResolver {
    /// Replaces the default schema of a new context by one that falls back on a resolver.
    pub(crate) fn install(
        context: &SessionContext,
        lookup: PathLookup,
        stdin_is_data: bool,
    ) -> Result<Arc<Self>> {
        let resolver = Arc::new(Self {
            state: context.state_weak_ref(),
            registered: Arc::new(MemorySchemaProvider::new()),
            stems: Mutex::default(),
            pipes: Mutex::default(),
            lookup,
            stdin_is_data,
        });
        // Wrapping every catalog in a `DynamicFileCatalog` instead would break DROP SCHEMA,
        // which that type does not pass on.
        let schema = DynamicFileSchemaProvider::new(resolver.registered.clone(), resolver.clone());
        let defaults = context.state_ref().read().config_options().catalog.clone();
        context
            .catalog(&defaults.default_catalog)
            .ok_or_else(|| internal_datafusion_err!("the session has no default catalog"))?
            .register_schema(&defaults.default_schema, Arc::new(schema))?;
        Ok(resolver)
    }

    pub(super) async fn register_file(&self, stem: &str, path: &str) -> Result<()> {
        if TablePath::new(path).is_pipe() {
            self.pipes.lock().insert(folded(stem), path.to_owned());
        } else {
            let table = self.open(path).await?;
            self.registered.register_table(folded(stem), table)?;
            self.stems.lock().insert(stem.to_owned());
        }
        Ok(())
    }

    async fn open(&self, path: &str) -> Result<Arc<dyn TableProvider>> {
        let ended = || internal_datafusion_err!("the session has ended");
        let state = self.state.upgrade().ok_or_else(ended)?.read().clone();
        if self.lookup == PathLookup::Quoted {
            return TablePath::new(path).open(&state).await;
        }
        let sql = STATEMENT.try_with(String::clone).unwrap_or_default();
        let opened = TablePath::new(path).open_for(&state, &sql).await;
        opened.or_else(|error| match similar_file(path) {
            Some(name) => plan_err!("{}\nhelp: did you mean '{name}'?", plain_message(&error)),
            None => Err(error),
        })
    }
}

#[async_trait]
impl UrlTableFactory for TableResolver {
    async fn try_new(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let is_stem = self.stems.lock().contains(name);
        let pipe = self.pipes.lock().get(&folded(name)).cloned();
        let path = match &pipe {
            Some(path) => path,
            None if is_stem => return self.registered.table(&folded(name)).await,
            None if name == "stdin" && self.stdin_is_data => TablePath::STDIN,
            None if self.lookup.is_path(name) => name,
            None => return Ok(None),
        };
        if let Ok(Some(table)) = OPENED.try_with(|opened| opened.lock().get(path).cloned()) {
            return Ok(Some(table));
        }
        let table = self.open(path).await?;
        let _ = OPENED.try_with(|opened| opened.lock().insert(path.to_owned(), Arc::clone(&table)));
        Ok(Some(table))
    }
}
