//! Reads a few rows of local files, page by page.
//!
//! Unless a file has a page index, DataFusion's scan loads whole column chunks, as suits an object
//! store. On a local disk it is far cheaper to hop from one page header to the next.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::{cast, concat};
use datafusion::common::Result;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReaderBuilder, RowSelection,
};
use datafusion::physical_expr::utils::reassign_expr_columns;
use skyline_kernels::Workers;

use super::parquet::ParquetScan;
use crate::exec::compact::Compaction;
use crate::exec::work;
use crate::workarounds::scans::{FileVersion, reading, sorts_alike};

/// Some rows of one row group of a local file.
pub(crate) struct LocalSelection {
    path: PathBuf,
    version: Arc<FileVersion>,
    metadata: ArrowReaderMetadata,
    row_group: usize,
    rows: RowSelection,
    /// For each column that the outputs read, its position in the file.
    columns: Vec<usize>,
}

impl ParquetScan {
    /// The given rows of each given row group. `None` unless every file is local, and stores every
    /// column as the table has it.
    pub(crate) fn local_selections(
        &self,
        parts: &[(usize, RowSelection)],
    ) -> Option<Vec<LocalSelection>> {
        let stored = self.table.schema.file_schema();
        let columns = self.outputs.column_indices();
        if columns.is_empty() || self.table.options.global.coerce_int96.is_some() {
            return None;
        }
        let selection = |(group, rows): &(usize, RowSelection)| {
            let group = self.row_groups[*group];
            let (file, metadata) = &self.table.files[group.file];
            let metadata =
                ArrowReaderMetadata::try_new(Arc::clone(metadata), Default::default()).ok()?;
            let position = |&column: &usize| {
                let field = stored.fields().get(column)?;
                let (position, in_file) = metadata.schema().column_with_name(field.name())?;
                sorts_alike(in_file.data_type(), field.data_type()).then_some(position)
            };
            let version = file.extensions.get_arc::<FileVersion>()?;
            Some(LocalSelection {
                path: version.local_path()?.to_owned(),
                version,
                columns: columns.iter().map(position).collect::<Option<_>>()?,
                row_group: group.index,
                rows: rows.clone(),
                metadata,
            })
        };
        parts.iter().map(selection).collect()
    }

    /// Reads one batch of the scan's outputs for each selection.
    pub(crate) fn read_selections(
        &self,
        selections: &[LocalSelection],
        workers: &Workers,
    ) -> Result<Vec<RecordBatch>> {
        let stored = self.table.schema.file_schema();
        let schema = Arc::new(stored.project(&self.outputs.column_indices())?);
        let outputs = self
            .outputs
            .clone()
            .try_map_exprs(|expr| reassign_expr_columns(expr, &schema))?;
        let projector = outputs.make_projector_with_schema_metadata(&schema, &self.schema)?;
        let jobs: Vec<_> = selections
            .iter()
            .flat_map(|selection| {
                (selection.columns.iter().zip(schema.fields()))
                    .map(move |column| (selection, column))
            })
            .collect();
        let columns = work::parallel(
            workers,
            jobs.into_iter(),
            |(selection, (&column, field))| {
                // `reading` turns an error or a panic into an error that names the file.
                let values = reading(&selection.version, || selection.read(column))?;
                selection.version.check_local()?;
                Ok(cast(&values, field.data_type())?)
            },
        )?;
        let batch = |columns: &[ArrayRef]| {
            let batch = RecordBatch::try_new(Arc::clone(&schema), columns.to_vec())?;
            projector.project_batch(&batch)
        };
        columns.chunks(schema.fields().len()).map(batch).collect()
    }
}

impl LocalSelection {
    fn read(&self, column: usize) -> Result<ArrayRef> {
        let file = File::open(&self.path)?;
        let columns = ProjectionMask::roots(self.metadata.parquet_schema(), [column]);
        let reader =
            ParquetRecordBatchReaderBuilder::new_with_metadata(file, self.metadata.clone())
                .with_projection(columns)
                .with_row_groups(vec![self.row_group])
                .with_row_selection(self.rows.clone())
                // Each row may keep a page alive until its batch is compacted.
                .with_batch_size(16)
                .build()?;
        // Compaction copies string views out of their pages, which can then be freed.
        let batches = reader.map(|batch| Compaction::Views.apply(batch?));
        let batches = batches.collect::<Result<Vec<_>>>()?;
        let arrays = Vec::from_iter(batches.iter().map(|batch| batch.column(0).as_ref()));
        Ok(concat(&arrays)?)
    }
}
