//! Text files as a DataFusion table.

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

use super::scans::scan_text;
use super::text_files::{Storage, TextFile};
use super::{file_error, infer_table, spool};
use crate::exec::work;
use crate::spec::{Listener, NoticeKind};

/// What Hive and its followers write for a key that is NULL.
const NULL_FOLDER: &str = "__HIVE_DEFAULT_PARTITION__";

/// Text files with their inferred layout and types, as they were at one time. The files' columns
/// come first, and then their folders' keys.
#[derive(Debug)]
pub(crate) struct InferredTable {
    pub(crate) path: String,
    pub(crate) table: Table,
    pub(crate) schema: SchemaRef,
    pub(super) options: Options,
    pub(super) files: Vec<TextFile>,
    /// The local copies of remote files, which are deleted with the table.
    _downloads: Vec<TempPath>,
}

impl InferredTable {
    pub(super) async fn try_new(
        session: &dyn Session,
        path: &str,
        options: &Options,
        files: Vec<TextFile>,
    ) -> Result<Self> {
        let mut paths = Vec::new();
        let mut downloads = Vec::new();
        for file in &files {
            let local = match &file.storage {
                Storage::Local(local) => local.clone(),
                Storage::Remote(store, object) => {
                    downloads.push(spool::download(session, store, object).await?);
                    downloads[downloads.len() - 1].to_path_buf()
                }
            };
            paths.push((file.name.clone(), local));
        }
        let given = options.clone();
        let threads =
            work::ThreadShare::new(session.session_id(), session.config().target_partitions());
        // `usize::MAX` is the size of the work: never so small that it would run on this thread.
        let table = work::run(usize::MAX, threads, move |workers| {
            Table::open(&paths, &given, workers).map_err(file_error)
        })
        .await?;
        if let Some(listener) = Listener::from_config(session.config()) {
            table
                .warnings()
                .iter()
                .for_each(|warning| listener.warn(NoticeKind::FileGuess, warning.clone()));
        }

        let mut fields = table.schema().fields().to_vec();
        for (key, _) in &files[0].partitions {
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
            files,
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

    /// The given columns of a piece: a run of rows of one file that can be parsed by itself.
    pub(crate) fn read(&self, piece: usize, file: usize, columns: &[usize]) -> Result<RecordBatch> {
        let stored = self
            .table
            .read(piece, &self.stored(columns))
            .map_err(file_error)?;
        let mut arrays = stored.columns().to_vec();
        for (position, column) in columns.iter().enumerate() {
            if let Some(key) = column.checked_sub(self.table.schema().fields().len()) {
                let (_, value) = &self.files[file].partitions[key];
                let value = ScalarValue::Utf8View((value != NULL_FOLDER).then(|| value.clone()));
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

/// The table of `read_csv`. It follows its files as they change, for as long as their columns stay.
#[derive(Debug)]
pub(super) struct CsvTable {
    pub(super) inferred: Arc<InferredTable>,
    /// The arguments as they were written, for an executor to read the files the same way.
    pub(super) settings: Vec<(String, String)>,
}

#[async_trait]
impl TableProvider for CsvTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.inferred.schema)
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
        let opened = &self.inferred;
        let path = &opened.path;
        let current = infer_table(session, path, &opened.options, Some(opened)).await?;
        if current.schema != opened.schema {
            return exec_err!(
                "the columns of '{path}' or their types have changed since it was opened; open it again"
            );
        }
        let columns = projected_columns(projection, &current.schema);
        let stored = current.stored(&columns);
        // Fails if a column that the query reads can be read in two ways.
        current.table.check(&stored).map_err(file_error)?;
        scan_text(current, columns)
    }
}

/// The positions of the columns that a scan is asked for.
pub(super) fn projected_columns(projection: Option<&Vec<usize>>, schema: &Schema) -> Vec<usize> {
    projection.map_or_else(|| (0..schema.fields().len()).collect(), Vec::clone)
}
