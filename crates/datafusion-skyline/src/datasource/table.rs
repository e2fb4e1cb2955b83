//! Surveyed files as a DataFusion table.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use skyline_csv::{Options, Table};
use tempfile::TempPath;

use super::locate::{Place, Source};
use super::{file_error, spool, survey};
use crate::exec::work;
use crate::spec::Listener;

/// What Hive and its followers write for a key that is NULL.
const NULL_FOLDER: &str = "__HIVE_DEFAULT_PARTITION__";

/// Files as they were at one time. Their own columns come first, and then their folders' keys.
#[derive(Debug)]
pub(crate) struct InferredTable {
    pub(crate) path: String,
    pub(crate) table: Table,
    pub(crate) schema: SchemaRef,
    pub(super) options: Options,
    pub(super) sources: Vec<Source>,
    _downloads: Vec<TempPath>,
}

impl InferredTable {
    pub(super) async fn new(
        session: &dyn Session,
        path: &str,
        options: &Options,
        sources: Vec<Source>,
    ) -> Result<Self> {
        let (mut files, mut downloads) = (Vec::new(), Vec::new());
        for source in &sources {
            let file = match &source.place {
                Place::Local(file) => file.clone(),
                Place::Remote(store, object) => {
                    downloads.push(spool::download(session, store, object).await?);
                    downloads[downloads.len() - 1].to_path_buf()
                }
            };
            files.push((source.name.clone(), file));
        }
        let (own, threads) = (options.clone(), session.config().target_partitions());
        let table = work::run(usize::MAX, threads, move |workers| {
            Table::open(&files, &own, threads, &|| workers.check().is_err()).map_err(file_error)
        })
        .await?;
        if let Some(listener) = Listener::of(session.config()) {
            table
                .warnings()
                .iter()
                .for_each(|warning| listener.warn(warning.clone()));
        }

        let mut fields = table.schema().fields().to_vec();
        for (key, _) in &sources[0].partitions {
            if fields.iter().any(|field| field.name() == key) {
                return exec_err!(
                    "cannot read '{path}': {key} names both a column and a folder; name the files by a pattern"
                );
            }
            fields.push(Arc::new(Field::new(key, DataType::Utf8View, true)));
        }
        Ok(Self {
            path: path.to_owned(),
            table,
            schema: Arc::new(Schema::new(fields)),
            options: options.clone(),
            sources,
            _downloads: downloads,
        })
    }

    /// Those of `columns` that are in the files.
    fn stored(&self, columns: &[usize]) -> Vec<usize> {
        columns
            .iter()
            .copied()
            .filter(|&column| column < self.table.schema().fields().len())
            .collect()
    }

    /// The given columns of a piece of one of the files.
    pub(crate) fn read(&self, piece: usize, file: usize, columns: &[usize]) -> Result<RecordBatch> {
        let stored = self
            .table
            .read(piece, &self.stored(columns))
            .map_err(file_error)?;
        let mut arrays = stored.columns().to_vec();
        for (position, column) in columns.iter().enumerate() {
            if let Some(key) = column.checked_sub(self.table.schema().fields().len()) {
                let value =
                    Some(&self.sources[file].partitions[key].1).filter(|own| *own != NULL_FOLDER);
                let value = ScalarValue::Utf8View(value.cloned());
                arrays.insert(position, value.to_array_of_size(stored.num_rows())?);
            }
        }
        let rows = RecordBatchOptions::new().with_row_count(Some(stored.num_rows()));
        Ok(RecordBatch::try_new_with_options(
            Arc::new(self.schema.project(columns)?),
            arrays,
            &rows,
        )?)
    }
}

/// It follows its files as they change, for as long as their columns stay. It keeps its settings as
/// they were written.
#[derive(Debug)]
pub(super) struct CsvTable(
    pub(super) Arc<InferredTable>,
    pub(super) Vec<(String, String)>,
);

#[async_trait]
impl TableProvider for CsvTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.0.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let InferredTable {
            path,
            options,
            schema,
            ..
        } = &*self.0;
        let files = survey(session, path, options, Some(&self.0)).await?;
        if files.schema != *schema {
            return exec_err!(
                "the columns of '{path}' or their types have changed since it was opened; open it again"
            );
        }
        let columns = projection
            .cloned()
            .unwrap_or_else(|| (0..schema.fields().len()).collect());
        files
            .table
            .check(&files.stored(&columns))
            .map_err(file_error)?;
        super::scans::scan_text(files, columns)
    }
}
