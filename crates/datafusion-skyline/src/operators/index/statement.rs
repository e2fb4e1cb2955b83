//! Runs CREATE INDEX, REFRESH INDEX, DROP INDEX and SHOW INDEXES.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, exec_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::UserDefinedLogicalNodeCore;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;

use crate::exec::{ONE_PARTITION, Operator, Output, Plan, Task, unordered};
use crate::index::build;
use crate::index::build::Table;
use crate::index::storage::{Cache, Entry, Folder, Lock, Manifest};
use crate::logical::{Action, IndexStatement};

#[derive(Debug)]
pub(crate) struct IndexStatementExec {
    pub(crate) statement: IndexStatement,
    pub(crate) state: SessionState,
    pub(crate) directory: PathBuf,
}

/// Whether a statement ends, fails or is cancelled, it leaves no segment that is not listed.
struct Writing {
    folder: Folder,
    lock: Lock,
    cache: Arc<Cache>,
}

impl Drop for Writing {
    fn drop(&mut self) {
        self.folder.sweep(&self.lock);
        self.cache.forget_deleted();
    }
}

impl IndexStatementExec {
    async fn start_writing(&self, folder: Folder) -> Result<Writing> {
        Ok(Writing {
            folder,
            lock: Lock::of(&self.directory).await?,
            cache: Cache::of(&self.state),
        })
    }

    async fn change(&self) -> Result<()> {
        let (name, action) = (&self.statement.name, &self.statement.action);
        let folder = Folder::named(&self.directory, name)?;
        let missing = || match action {
            Action::Drop { if_exists: true } => Ok(()),
            _ => exec_err!("there is no index {name} in '{}'", self.directory.display()),
        };
        if let Action::Create {
            definition,
            if_not_exists,
        } = action
        {
            let (table, manifest) = build::define(definition, &folder, &self.state).await?;
            let Writing { folder, lock, .. } = &self.start_writing(folder).await?;
            return match (folder.exists(), if_not_exists) {
                (false, _) => build::refresh(manifest, &table, folder, lock).await,
                (true, true) => Ok(()),
                (true, false) => {
                    exec_err!("the index {name} exists already; use REFRESH INDEX or DROP INDEX")
                }
            };
        }
        if !self.directory.exists() {
            return missing();
        }
        let Writing { folder, lock, .. } = &self.start_writing(folder).await?;
        match action {
            _ if !folder.exists() => missing(),
            Action::Refresh { is_full } => {
                let mut manifest = folder.manifest().map_err(|corruption| {
                    exec_datafusion_err!("cannot refresh the index {name}: {corruption}")
                })?;
                manifest.segments.retain(|_| !is_full);
                let table = Table::find(&manifest, &self.state).await?;
                manifest.origin = table.origin.clone();
                build::refresh(manifest, &table, folder, lock).await
            }
            _ => Ok(folder.withdraw(lock)?),
        }
    }

    /// The status, and how many files are new and how many are gone. A replaced one is both.
    async fn freshness(&self, folder: &Folder, manifest: &Manifest) -> (String, [Option<u64>; 2]) {
        let cache = Cache::of(&self.state);
        if let Some(corruption) = manifest
            .segments
            .iter()
            .find_map(|entry| cache.open(folder, entry).err())
        {
            return (format!("ignored: {corruption}"), [None; 2]);
        }
        let table = match Table::find(manifest, &self.state).await {
            Ok(table) => table,
            Err(error) => {
                return (
                    format!("unknown: {}", error.find_root().message()),
                    [None; 2],
                );
            }
        };
        let known: HashSet<_> = manifest
            .segments
            .iter()
            .flat_map(|entry| &entry.sources)
            .collect();
        let current: HashSet<_> = table
            .sources
            .iter()
            .filter(|source| source.rows > 0)
            .collect();
        let changes = [
            current.difference(&known).count(),
            known.difference(&current).count(),
        ];
        let status = if changes == [0, 0] { "fresh" } else { "stale" };
        (status.to_owned(), changes.map(|count| Some(count as u64)))
    }

    async fn describe(&self, folder: &Folder) -> Vec<ScalarValue> {
        let manifest = folder.manifest();
        let (status, [new, gone]) = match &manifest {
            Ok(manifest) => self.freshness(folder, manifest).await,
            Err(corruption) => (format!("ignored: {corruption}"), [None; 2]),
        };
        let manifest = manifest.as_ref().ok();
        let total = |spec: fn(&Entry) -> u64| {
            manifest.map(|manifest| manifest.segments.iter().map(spec).sum())
        };
        let texts = [
            Some(folder.name.clone()),
            manifest.map(|own| own.origin.table.clone()),
            manifest.map(|own| own.definition.clone()),
            Some(status),
        ];
        let counts = [
            total(|_| 1),
            total(Entry::rows),
            Some(folder.bytes()),
            total(|entry| entry.sources.len() as u64),
            new,
            gone,
        ];
        texts
            .map(ScalarValue::Utf8)
            .into_iter()
            .chain(counts.map(ScalarValue::UInt64))
            .collect()
    }
}

impl Operator for IndexStatementExec {
    const NAME: &str = "IndexStatementExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        vec![("statement", self.statement.to_string())]
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(
            Arc::clone(self.statement.schema().inner()),
            ONE_PARTITION,
            EmissionType::Final,
        )
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        if self.statement.action != Action::Show {
            return Box::pin(self.change()).await;
        }
        for folder in Folder::all(&self.directory) {
            let columns = self
                .describe(&folder)
                .await
                .iter()
                .map(ScalarValue::to_array)
                .collect::<Result<_>>()?;
            output
                .send(RecordBatch::try_new(Arc::clone(&task.schema), columns)?)
                .await;
        }
        Ok(())
    }
}
