//! Makes a statement's writes all or nothing: those of files, and that of `CREATE OR REPLACE`, which
//! drops the old table before it runs the query.
//!
//! `staging` keeps each file under a temporary name until the statement has succeeded.

mod staging;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};

#[cfg(feature = "plot")]
pub(crate) use self::staging::StagedFile;
pub(crate) use self::staging::StagingStore;
use crate::session::Session;

/// What one statement writes. Dropped without [`Self::commit`], it undoes all that.
pub struct StagedWrites {
    session: Session,
    /// The table that `CREATE OR REPLACE` drops.
    replaced: Option<(TableReference, Arc<dyn TableProvider>)>,
}

impl Session {
    /// Holds back what `plan` will write.
    pub async fn stage_writes(&self, plan: &LogicalPlan) -> StagedWrites {
        let mut replaced = None;
        if let Some(name) = replaced_name(plan)
            && let Ok(table) = self.context.table_provider(name.clone()).await
        {
            replaced = Some((name.clone(), table));
        }
        let session = self.clone();
        StagedWrites { session, replaced }
    }
}

fn replaced_name(plan: &LogicalPlan) -> Option<&TableReference> {
    let LogicalPlan::Ddl(statement) = plan else {
        return None;
    };
    match statement {
        DdlStatement::CreateMemoryTable(table) if table.or_replace => Some(&table.name),
        DdlStatement::CreateExternalTable(table) if table.or_replace => Some(&table.name),
        DdlStatement::CreateView(view) if view.or_replace => Some(&view.name),
        _ => None,
    }
}

impl StagedWrites {
    /// Why a file could not be created, if that is what failed, and else `error`. DataFusion's
    /// error says only that a write failed.
    pub fn refusal_or<E: From<DataFusionError>>(&self, error: E) -> E {
        let refusal = self.session.store.take_refusal();
        refusal.map_or(error, |reason| DataFusionError::Execution(reason).into())
    }

    /// Puts all that was written in its place.
    pub fn commit(mut self) -> Result<()> {
        self.replaced = None;
        Ok(self.session.store.commit()?)
    }
}

impl Drop for StagedWrites {
    fn drop(&mut self) {
        self.session.store.discard();
        if let Some((name, table)) = self.replaced.take() {
            // Registering fails only if the old table was never dropped.
            let _ = self.session.context.register_table(name, table);
        }
    }
}
