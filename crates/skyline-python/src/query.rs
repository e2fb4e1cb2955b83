//! A statement, in a session of its own.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::ffi_stream::ArrowArrayStreamReader;
use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchReader};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{DynamicFileCatalog, TableProvider, UrlTableFactory};
use datafusion::common::{DataFusionError, Result, ScalarValue, TableReference};
use datafusion::datasource::MemTable;
use datafusion::execution::SessionState;
use datafusion::physical_plan::collect;
use datafusion::prelude::SessionContext;
use datafusion_skyline::SkylineContext;
use datafusion_skyline::internal::spelling::plan_in_any_case;
use datafusion_skyline::internal::{StagingStore, is_quoted_in, open, repair_every_query};
use parking_lot::Mutex;

/// A frame tends to be one batch, and threads share their work by batches.
const BATCH_ROWS: usize = 8192;

pub(crate) struct Query {
    pub(crate) sql: String,
    pub(crate) tables: Vec<(String, Arc<dyn TableProvider>)>,
    pub(crate) parameters: ArrowArrayStreamReader,
}

pub(crate) struct Answer {
    pub(crate) schema: SchemaRef,
    pub(crate) batches: Vec<RecordBatch>,
    pub(crate) notices: Vec<String>,
}

impl Query {
    pub(crate) async fn answer(self) -> Result<Answer> {
        let (context, notices) = (SessionContext::new(), Arc::new(Mutex::new(Vec::new())));
        context.install_skyline()?;
        repair_every_query(&context);
        let (files, inbox) = (StagingStore::install(&context), Arc::clone(&notices));
        context.on_skyline_notice(move |notice| inbox.lock().push(notice.message));
        for (name, table) in self.tables {
            // The name as written finds the table, with quotes or without.
            let folded = TableReference::bare(name.to_ascii_lowercase());
            if !context.table_exist(folded.clone())? {
                context.register_table(folded, Arc::clone(&table))?;
            }
            context.deregister_table(TableReference::bare(&*name))?;
            context.register_table(TableReference::bare(name), table)?;
        }
        let state = context.state();
        let tables = Arc::clone(state.catalog_list());
        context.register_catalog_list(Arc::new(DynamicFileCatalog::new(
            tables,
            Arc::new(Files {
                state,
                sql: self.sql.clone(),
            }),
        )));

        let mut frame = context
            .execute_logical_plan(plan_in_any_case(&context, &self.sql).await?)
            .await?;
        let values = values_of(self.parameters)?;
        if !values.is_empty() {
            frame = frame.with_param_values(values)?;
        }
        let plan = frame.create_physical_plan().await?;
        let (schema, batches) = (plan.schema(), collect(plan, context.task_ctx()).await);
        let batches = batches.map_err(|error| {
            files
                .take_refusal()
                .map_or(error, DataFusionError::Execution)
        })?;
        files.commit()?;
        let notices = std::mem::take(&mut *notices.lock());
        Ok(Answer {
            schema,
            batches,
            notices,
        })
    }
}

/// Call it on the thread that Python called from: a stream may run Python code that is bound to it.
pub(crate) fn in_memory(rows: ArrowArrayStreamReader) -> Result<Arc<dyn TableProvider>> {
    let (schema, mut batches) = (rows.schema(), Vec::new());
    for batch in rows {
        let batch = batch?;
        let starts = (0..batch.num_rows()).step_by(BATCH_ROWS);
        batches.extend(
            starts.map(|start| batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start))),
        );
    }
    Ok(Arc::new(MemTable::try_new(schema, vec![batches])?))
}

fn values_of(parameters: ArrowArrayStreamReader) -> Result<HashMap<String, ScalarValue>> {
    let mut values = HashMap::new();
    for row in parameters {
        let row = row?;
        for (field, column) in row.schema().fields().iter().zip(row.columns()) {
            values.insert(
                field.name().clone(),
                ScalarValue::try_from_array(column, 0)?,
            );
        }
    }
    Ok(values)
}

/// Takes a table's name for a path if the statement has it in single quotes.
#[derive(Debug)]
struct Files {
    state: SessionState,
    sql: String,
}

#[async_trait]
impl UrlTableFactory for Files {
    async fn try_new(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        match is_quoted_in(&self.sql, name) {
            true => open(&self.state, name).await.map(Some),
            false => Ok(None),
        }
    }
}
