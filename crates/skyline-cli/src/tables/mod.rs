//! Files as tables: those on the command line, `FROM 'path'` and piped input.
//!
//! All are opened by [`load`], except a pipe that a live query follows.

#[cfg(feature = "remote")]
mod remote;
mod resolver;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use datafusion::catalog::{
    DynamicFileSchemaProvider, MemorySchemaProvider, SchemaProvider, TableProvider,
};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{internal_datafusion_err, plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use datafusion_skyline::internal::{is_pipe, open, plain_message, without_format};

use self::resolver::Resolver;
pub(crate) use self::resolver::while_planning;
use crate::failure::similar_file;

async fn load(state: &SessionState, path: &str) -> Result<Arc<dyn TableProvider>> {
    open(state, path).await.or_else(|error| {
        match similar_file(path).filter(|_| !Path::new(path).exists()) {
            Some(name) => plan_err!("{}\nhelp: did you mean '{name}'?", plain_message(&error)),
            None => Err(error),
        }
    })
}

/// What a session needs to read any of them.
pub(crate) fn resources() -> RuntimeEnvBuilder {
    // A cached listing would hide the files added to a folder during the session.
    let resources = RuntimeEnvBuilder::new().with_object_list_cache_limit(0);
    #[cfg(feature = "remote")]
    let resources = resources.with_object_store_registry(Arc::new(remote::RemoteStores::default()));
    resources
}

/// Gives a new context a table for each of `files`, and makes paths usable as table names.
pub(crate) async fn install(
    context: &SessionContext,
    files: &[String],
    stdin_is_data: bool,
) -> Result<()> {
    let state = context.state();
    let registered = Arc::new(MemorySchemaProvider::new());
    let stems = distinct_stems(files)?;
    let mut pipes = HashMap::new();
    for (path, stem) in files.iter().zip(&stems) {
        if is_pipe(path) {
            pipes.insert(table_name(stem), path.clone());
        } else {
            registered.register_table(table_name(stem), load(&state, path).await?)?;
        }
    }
    let resolver = Resolver {
        session: context.state_weak_ref(),
        registered: registered.clone(),
        stems,
        pipes,
        stdin_is_data,
    };

    // Wrapping every catalog in a `DynamicFileCatalog` instead would break DROP SCHEMA,
    // which that type does not pass on.
    let schema = DynamicFileSchemaProvider::new(registered, Arc::new(resolver));
    let defaults = &state.config_options().catalog;
    context
        .catalog(&defaults.default_catalog)
        .ok_or_else(|| internal_datafusion_err!("the session has no default catalog"))?
        .register_schema(&defaults.default_schema, Arc::new(schema))?;
    Ok(())
}

/// The tables that a bare name finds.
pub(crate) fn names(context: &SessionContext) -> Vec<String> {
    let defaults = context.state_ref().read().config_options().catalog.clone();
    let schema = context
        .catalog(&defaults.default_catalog)
        .and_then(|catalog| catalog.schema(&defaults.default_schema));
    let mut names = schema
        .map(|schema| schema.table_names())
        .unwrap_or_default();
    names.sort();
    names
}

/// The columns of all tables in `plan`.
pub(crate) fn columns_read(plan: &LogicalPlan) -> Vec<String> {
    let mut columns = Vec::new();
    let _ = plan.apply_with_subqueries(|plan| {
        if let LogicalPlan::TableScan(scan) = plan {
            columns.extend(
                scan.source
                    .schema()
                    .fields()
                    .iter()
                    .map(|field| field.name().clone()),
            );
        }
        Ok(TreeNodeRecursion::Continue)
    });
    columns
}

/// Folds a stem as SQL folds an unquoted name.
fn table_name(stem: &str) -> String {
    stem.to_ascii_lowercase()
}

fn distinct_stems(files: &[String]) -> Result<Vec<String>> {
    let mut owners = HashMap::new();
    let mut stems = Vec::new();
    for path in files {
        let stem = stem(path)?;
        let name = table_name(&stem);
        if let Some(first) = owners.insert(name.clone(), path) {
            return plan_err!(
                "'{}' and '{}' would both be the table `{name}`; name one in the query instead, \
                 as in FROM '{}'",
                first,
                path,
                path
            );
        }
        stems.push(stem);
    }
    Ok(stems)
}

fn stem(path: &str) -> Result<String> {
    let name = Path::new(path)
        .file_name()
        .map(|name| name.to_string_lossy());
    let name = name.ok_or_else(|| plan_datafusion_err!("cannot name a table after '{path}'"))?;
    Ok(match without_format(&name) {
        Some(stem) => stem.to_owned(),
        None => Path::new(&*name)
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned(),
    })
}
