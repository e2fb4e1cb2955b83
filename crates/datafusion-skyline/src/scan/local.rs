//! Reads a few rows of local files, page by page.
//!
//! Unless a file has a page index, the stock scan loads whole column chunks, as suits an object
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

use super::parquet::Scan;
use crate::exec::compact::Compaction;
use crate::exec::work;
use crate::workarounds::scans::{FileVersion, reading, sorts_alike};

/// Some rows of one row group.
pub(crate) struct Pick {
    path: PathBuf,
    version: Arc<FileVersion>,
    metadata: ArrowReaderMetadata,
    row_group: usize,
    rows: RowSelection,
    /// For each column that the outputs read, its position in the file.
    columns: Vec<usize>,
}

impl Scan {
    /// `None` unless every file is local, and stores every column as the table has it.
    pub(crate) fn local_picks(&self, parts: &[(usize, RowSelection)]) -> Option<Vec<Pick>> {
        let (stored, columns) = (
            self.table.schema.file_schema(),
            self.outputs.column_indices(),
        );
        if columns.is_empty() || self.table.options.global.coerce_int96.is_some() {
            return None;
        }
        let pick = |(group, rows): &(usize, RowSelection)| {
            let group = self.row_groups[*group];
            let (file, metadata) = &self.table.files[group.file];
            let metadata =
                ArrowReaderMetadata::try_new(Arc::clone(metadata), Default::default()).ok()?;
            let position = |&column: &usize| {
                let field = stored.fields().get(column)?;
                let (position, own) = metadata.schema().column_with_name(field.name())?;
                sorts_alike(own.data_type(), field.data_type()).then_some(position)
            };
            let version = file.extensions.get_arc::<FileVersion>()?;
            Some(Pick {
                path: version.local_path()?.to_owned(),
                version,
                columns: columns.iter().map(position).collect::<Option<_>>()?,
                row_group: group.index,
                rows: rows.clone(),
                metadata,
            })
        };
        parts.iter().map(pick).collect()
    }

    /// One batch for each pick.
    pub(crate) fn read_picks(&self, picks: &[Pick], workers: &Workers) -> Result<Vec<RecordBatch>> {
        let schema = Arc::new(
            self.table
                .schema
                .file_schema()
                .project(&self.outputs.column_indices())?,
        );
        let outputs = self
            .outputs
            .clone()
            .try_map_exprs(|expr| reassign_expr_columns(expr, &schema))?;
        let projector = outputs.make_projector_with_schema_metadata(&schema, &self.schema)?;
        let jobs: Vec<_> = picks
            .iter()
            .flat_map(|pick| {
                (pick.columns.iter().zip(schema.fields())).map(move |column| (pick, column))
            })
            .collect();
        let columns = work::parallel(workers, jobs.into_iter(), |(pick, (&column, field))| {
            let values = reading(&pick.version, || pick.read(column))?;
            pick.version.check_local()?;
            Ok(cast(&values, field.data_type())?)
        })?;
        let batch = |columns: &[ArrayRef]| {
            projector.project_batch(&RecordBatch::try_new(
                Arc::clone(&schema),
                columns.to_vec(),
            )?)
        };
        columns.chunks(schema.fields().len()).map(batch).collect()
    }
}

impl Pick {
    fn read(&self, column: usize) -> Result<ArrayRef> {
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(
            File::open(&self.path)?,
            self.metadata.clone(),
        )
        .with_projection(ProjectionMask::roots(
            self.metadata.parquet_schema(),
            [column],
        ))
        .with_row_groups(vec![self.row_group])
        .with_row_selection(self.rows.clone())
        // Each row may keep a page alive until its batch is compacted.
        .with_batch_size(16)
        .build()?;
        let batches = reader.map(|batch| Compaction::Views.of(batch?));
        let batches = batches.collect::<Result<Vec<_>>>()?;
        Ok(concat(
            &batches
                .iter()
                .map(|batch| batch.column(0).as_ref())
                .collect::<Vec<_>>(),
        )?)
    }
}
