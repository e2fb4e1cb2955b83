//! Makes a statement's writes all or nothing: those of files, and that of `CREATE OR REPLACE`, which
//! drops the old table before it runs the query.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::error::Result;
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::prelude::SessionContext;
use datafusion_skyline::internal::StagingStore;

/// One statement. Dropped without [`Self::commit`], it undoes what the statement wrote.
pub(crate) struct Writes<'a> {
    store: &'a StagingStore,
    context: &'a SessionContext,
    replaced: Option<(TableReference, Arc<dyn TableProvider>)>,
}

impl<'a> Writes<'a> {
    pub(crate) async fn of(
        plan: &LogicalPlan,
        store: &'a StagingStore,
        context: &'a SessionContext,
    ) -> Self {
        let name = match plan {
            LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)) if table.or_replace => {
                Some(&table.name)
            }
            LogicalPlan::Ddl(DdlStatement::CreateExternalTable(table)) if table.or_replace => {
                Some(&table.name)
            }
            LogicalPlan::Ddl(DdlStatement::CreateView(view)) if view.or_replace => Some(&view.name),
            _ => None,
        };
        let mut replaced = None;
        if let Some(name) = name {
            replaced = context
                .table_provider(name.clone())
                .await
                .ok()
                .map(|table| (name.clone(), table));
        }
        Self {
            store,
            context,
            replaced,
        }
    }

    pub(crate) fn commit(mut self) -> Result<()> {
        self.replaced = None;
        Ok(self.store.commit()?)
    }
}

impl Drop for Writes<'_> {
    fn drop(&mut self) {
        self.store.discard();
        if let Some((name, table)) = self.replaced.take() {
            // It fails only if the table is still there.
            let _ = self.context.register_table(name, table);
        }
    }
}
