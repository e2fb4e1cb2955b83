//! Runs CREATE INDEX, REFRESH INDEX, DROP INDEX and SHOW INDEXES.
//!
//! An index is a folder of immutable files, its *segments*, and a *manifest* that lists them.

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
use crate::index::build::SourceTable;
use crate::index::storage::{IndexFolder, Manifest, SegmentCache, SegmentEntry, WriteLock};
use crate::logical::{IndexAction, IndexStatement};

/// Runs a statement about the indexes in `directory`.
#[derive(Debug)]
pub(crate) struct IndexStatementExec {
    pub(crate) statement: IndexStatement,
    pub(crate) state: SessionState,
    pub(crate) directory: PathBuf,
}

/// The lock for a change of one index. Whether the statement ends, fails or is cancelled, dropping
/// it deletes the segments that are not listed.
struct WriteGuard {
    folder: IndexFolder,
    lock: WriteLock,
    cache: Arc<SegmentCache>,
}

impl Drop for WriteGuard {
    fn drop(&mut self) {
        self.folder.delete_unlisted(&self.lock);
        self.cache.forget_deleted();
    }
}

impl IndexStatementExec {
    async fn start_writing(&self, folder: IndexFolder) -> Result<WriteGuard> {
        Ok(WriteGuard {
            folder,
            lock: WriteLock::acquire(&self.directory).await?,
            cache: SegmentCache::from_session(&self.state),
        })
    }

    /// Runs CREATE INDEX, REFRESH INDEX or DROP INDEX.
    async fn change(&self) -> Result<()> {
        let name = &self.statement.name;
        let action = &self.statement.action;
        let folder = IndexFolder::named(&self.directory, name)?;
        let missing = || match action {
            IndexAction::Drop { if_exists: true } => Ok(()),
            _ => exec_err!("there is no index {name} in '{}'", self.directory.display()),
        };
        if let IndexAction::Create {
            definition,
            if_not_exists,
        } = action
        {
            let (table, manifest) = build::define(definition, &folder, &self.state).await?;
            let WriteGuard { folder, lock, .. } = &self.start_writing(folder).await?;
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
        let WriteGuard { folder, lock, .. } = &self.start_writing(folder).await?;
        match action {
            _ if !folder.exists() => missing(),
            IndexAction::Refresh { is_full } => {
                let mut manifest = folder.manifest().map_err(|corruption| {
                    exec_datafusion_err!("cannot refresh the index {name}: {corruption}")
                })?;
                manifest.segments.retain(|_| !is_full);
                let table = SourceTable::find(&manifest, &self.state).await?;
                manifest.origin = table.origin.clone();
                build::refresh(manifest, &table, folder, lock).await
            }
            // DROP INDEX deletes the manifest, and the guard then deletes the segments.
            _ => Ok(folder.unpublish(lock)?),
        }
    }

    /// The status, and how many files are new and how many are gone. A replaced one is both.
    async fn freshness(
        &self,
        folder: &IndexFolder,
        manifest: &Manifest,
    ) -> (String, [Option<u64>; 2]) {
        let cache = SegmentCache::from_session(&self.state);
        let mut entries = manifest.segments.iter();
        if let Some(corruption) = entries.find_map(|entry| cache.open(folder, entry).err()) {
            return (format!("ignored: {corruption}"), [None; 2]);
        }
        let table = match SourceTable::find(manifest, &self.state).await {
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
        let new = current.difference(&known).count() as u64;
        let gone = known.difference(&current).count() as u64;
        let status = if new + gone == 0 { "fresh" } else { "stale" };
        (status.to_owned(), [Some(new), Some(gone)])
    }

    /// The row of SHOW INDEXES for one index.
    async fn describe(&self, folder: &IndexFolder) -> Vec<ScalarValue> {
        let manifest = folder.manifest();
        let (status, [new, gone]) = match &manifest {
            Ok(manifest) => self.freshness(folder, manifest).await,
            Err(corruption) => (format!("ignored: {corruption}"), [None; 2]),
        };
        let manifest = manifest.as_ref().ok();
        let total = |count: fn(&SegmentEntry) -> u64| {
            manifest.map(|manifest| manifest.segments.iter().map(count).sum())
        };
        let texts = [
            Some(folder.name.clone()),
            manifest.map(|manifest| manifest.origin.table.clone()),
            manifest.map(|manifest| manifest.definition.clone()),
            Some(status),
        ];
        let counts = [
            total(|_| 1),
            total(SegmentEntry::rows),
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
        if self.statement.action != IndexAction::Show {
            return Box::pin(self.change()).await;
        }
        for folder in IndexFolder::all(&self.directory) {
            let row = self.describe(&folder).await;
            let columns = row.iter().map(ScalarValue::to_array);
            let batch =
                RecordBatch::try_new(Arc::clone(&task.schema), columns.collect::<Result<_>>()?)?;
            output.send(batch).await;
        }
        Ok(())
    }
}
