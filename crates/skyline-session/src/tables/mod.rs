//! A session's tables: files that were given a name, `FROM 'path'`, piped input and a host's data.
//!
//! A host is the program that embeds the session, such as Python. `resolver` finds the tables that
//! are not in the catalog, and `remote` makes the stores for HTTP and S3.

#[cfg(feature = "remote")]
mod remote;
mod resolver;

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion_skyline::TablePath;

pub use self::resolver::PathLookup;
pub(crate) use self::resolver::{TableResolver, while_planning};
use crate::session::Session;

/// A runtime that can read any table that a session can name.
pub fn runtime_builder() -> RuntimeEnvBuilder {
    // A cached listing would hide the files added to a folder during the session.
    let runtime = RuntimeEnvBuilder::new().with_object_list_cache_limit(0);
    #[cfg(feature = "remote")]
    let runtime = runtime.with_object_store_registry(Arc::new(remote::RemoteStores::default()));
    runtime
}

impl Session {
    /// Makes each of `paths` a table that is named after its stem.
    pub async fn register_files(&self, paths: &[String]) -> Result<()> {
        for (path, stem) in paths.iter().zip(distinct_stems(paths)?) {
            self.resolver.register_file(stem, path).await?;
        }
        Ok(())
    }

    /// Registers `table` so that `name` as written finds it, with quotes or without.
    pub fn register_table(&self, name: String, table: Arc<dyn TableProvider>) -> Result<()> {
        let registered = &self.resolver.registered;
        if !registered.table_exist(&folded(&name)) {
            registered.register_table(folded(&name), Arc::clone(&table))?;
        }
        registered.deregister_table(&name)?;
        registered.register_table(name, table).map(drop)
    }

    /// The tables that a bare name finds, sorted.
    pub fn table_names(&self) -> Vec<String> {
        let state = self.context.state_ref();
        let defaults = state.read().config_options().catalog.clone();
        let catalog = self.context.catalog(&defaults.default_catalog);
        let schema = catalog.and_then(|catalog| catalog.schema(&defaults.default_schema));
        let mut names = schema.map_or(Vec::new(), |schema| schema.table_names());
        names.sort();
        names
    }
}

/// Folds a name as SQL folds an unquoted one.
fn folded(name: &str) -> String {
    name.to_ascii_lowercase()
}

/// Each file's name without its ending. An error if two would name the same table.
fn distinct_stems(paths: &[String]) -> Result<Vec<&str>> {
    let mut path_by_name = HashMap::new();
    let mut stems = Vec::new();
    for path in paths {
        let unnamed = || plan_datafusion_err!("cannot name a table after '{path}'");
        let stem = TablePath::new(path).stem().ok_or_else(unnamed)?;
        let name = folded(stem);
        if let Some(first) = path_by_name.insert(name.clone(), path) {
            return plan_err!(
                "'{first}' and '{path}' would both be the table `{name}`; name one in the query \
                 instead, as in FROM '{path}'"
            );
        }
        stems.push(stem);
    }
    Ok(stems)
}
