//! The files under one of DataFusion's Parquet scans, with their footers.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::config::TableParquetOptions;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileGroup, FileSource, ParquetFileReaderFactory, ParquetSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::parquet::arrow::RowNumber;
use datafusion::parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::{StreamExt, TryStreamExt, stream};

use crate::workarounds::scans::has_only_our_extensions;

/// The name of the added column that has the position of a row's file among those of the scan.
pub(crate) const FILE_COLUMN: &str = "file of row";
/// The name of the added column that has the position of a row in its file.
pub(crate) const ROW_COLUMN: &str = "row of file";

/// The files of a scan, their footers, and the settings that they are read with.
#[derive(Debug, Clone)]
pub(crate) struct ParquetFiles {
    /// The table's columns, with [`FILE_COLUMN`] and [`ROW_COLUMN`] last.
    pub(crate) schema: TableSchema,
    pub(crate) files: Vec<(PartitionedFile, Arc<ParquetMetaData>)>,
    pub(crate) store: ObjectStoreUrl,
    pub(crate) readers: Arc<dyn ParquetFileReaderFactory>,
    pub(crate) options: TableParquetOptions,
    pub(crate) batch_rows: Option<usize>,
}

/// A row group that has rows, as the `index`-th of the `file`-th file.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RowGroup {
    pub(crate) file: usize,
    pub(crate) index: usize,
    pub(crate) first_row: usize,
    pub(crate) rows: usize,
}

impl ParquetFiles {
    pub(crate) fn metadata(&self, group: &RowGroup) -> &RowGroupMetaData {
        self.files[group.file].1.row_group(group.index)
    }

    pub(crate) fn row_groups(&self) -> Vec<RowGroup> {
        let mut groups = Vec::new();
        for (file, (_, metadata)) in self.files.iter().enumerate() {
            let mut first_row = 0;
            for (index, group) in metadata.row_groups().iter().enumerate() {
                let rows = usize::try_from(group.num_rows()).unwrap_or(0);
                groups.extend((rows > 0).then_some(RowGroup {
                    file,
                    index,
                    first_row,
                    rows,
                }));
                first_row += rows;
            }
        }
        groups
    }

    /// The files and the projection of `exec`. `None` for a scan that its provider has customised,
    /// and which we could not reproduce.
    pub(crate) async fn from_exec(
        exec: &DataSourceExec,
        session: &dyn Session,
    ) -> Option<(Self, ProjectionExprs)> {
        let (config, source) = exec.downcast_to_file_source::<ParquetSource>()?;
        let schema = source.table_schema();
        let options = source.table_parquet_options();
        let files = config.file_groups.iter().flat_map(FileGroup::files);
        // Plain: the scan has nothing that ours, built from the files alone, would lose.
        let is_plain = config.limit.is_none()
            && config.expr_adapter_factory.is_none()
            && source.filter().is_none()
            && options.crypto.file_decryption.is_none()
            && options.crypto.factory_id.is_none()
            && schema.virtual_columns().is_empty()
            && [FILE_COLUMN, ROW_COLUMN]
                .iter()
                .all(|name| schema.table_schema().index_of(name).is_err())
            && files.clone().all(|file| {
                file.range.is_none() && has_only_our_extensions(file) && file.arrow_schema.is_none()
            });
        let readers = source.parquet_file_reader_factory().filter(|_| is_plain)?;

        let footer = |file: PartitionedFile| {
            let reader = readers.create_reader(
                0,
                file.clone(),
                options.global.metadata_size_hint,
                &ExecutionPlanMetricsSet::new(),
            );
            async move { Result::<_>::Ok((file, reader?.get_metadata(None).await?)) }
        };
        let footers: Vec<_> = files.cloned().map(footer).collect();
        let concurrency = session.config_options().execution.meta_fetch_concurrency;
        // DataFusion's scan reports a file that cannot be read.
        let files = stream::iter(footers)
            .buffered(usize::from(concurrency).max(1))
            .try_collect()
            .await
            .ok()?;

        let file_number = Arc::new(Field::new(FILE_COLUMN, DataType::UInt64, false));
        let partition_columns = schema
            .table_partition_cols()
            .iter()
            .cloned()
            .chain([file_number]);
        let table = Self {
            schema: TableSchema::builder(Arc::clone(schema.file_schema()))
                .with_table_partition_cols(partition_columns.collect::<Vec<_>>())
                .with_virtual_columns(vec![
                    Field::new(ROW_COLUMN, DataType::Int64, true).with_extension_type(RowNumber),
                ])
                .build(),
            files,
            store: config.object_store_url.clone(),
            readers: Arc::clone(readers),
            options: options.clone(),
            batch_rows: config.batch_size,
        };
        Some((table, source.projection()?.clone()))
    }
}
