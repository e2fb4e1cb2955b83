//! Reads large Parquet row groups page by page, under a memory limit.
//!
//! DataFusion loads every column chunk of a row group before it decodes a row, and reserves nothing
//! for them: a million texts of 1 kB take a gigabyte in each partition. The blocking reader of the
//! `parquet` crate holds one page of each column, so such files go through that one.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchReader};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::{
    ParquetAccessPlan, RowGroupAccessPlanFilter, apply_file_schema_type_coercions,
};
use datafusion::datasource::physical_plan::{
    FileScanConfig, FileSource, ParquetFileMetrics, ParquetSource,
};
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use datafusion::parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::simplifier::PhysicalExprSimplifier;
use datafusion::physical_expr::utils::reassign_expr_columns;
use datafusion::physical_expr_adapter::rewrite::rewrite_input_file_name_in_projection;
use datafusion::physical_expr_adapter::{
    DefaultPhysicalExprAdapterFactory, PhysicalExprAdapterFactory, replace_columns_with_literals,
};
use datafusion::physical_optimizer::pruning::PruningPredicateBuilder;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion_datasource::morsel::{Morsel, MorselPlan, MorselPlanner};
use futures::stream::BoxStream;

use super::buffered_file::BufferedFile;
use super::guard::reading;
use super::version::FileVersion;
use crate::exec::batches::first_columns;
use crate::exec::compact::{Compaction, MIN_BATCH_ROWS};

/// The most stored bytes of a file that one partition may hold. Files carry it as an extension.
#[derive(Debug, Clone, Copy)]
pub(super) struct ReadBudget(u64);

impl ReadBudget {
    const MAX_BYTES: usize = 32 << 20;

    /// `None` if memory is not limited.
    pub(super) fn under(limit: MemoryLimit) -> Option<Self> {
        match limit {
            MemoryLimit::Infinite => None,
            MemoryLimit::Finite(bytes) => Some(Self(Self::MAX_BYTES.min(bytes / 8) as u64)),
            MemoryLimit::Unknown => Some(Self(Self::MAX_BYTES as u64)),
        }
    }
}

/// The projection and the settings with which one partition of a Parquet scan reads each file.
#[derive(Debug)]
pub(super) struct PagedScan {
    source: ParquetSource,
    projection: ProjectionExprs,
    adapters: Arc<dyn PhysicalExprAdapterFactory>,
    batch_rows: usize,
    partition: usize,
}

impl PagedScan {
    /// `None` for a scan that only DataFusion's reader can serve.
    pub(super) fn try_new(
        source: &dyn FileSource,
        scan: &FileScanConfig,
        partition: usize,
    ) -> Option<Arc<Self>> {
        let source = source.downcast_ref::<ParquetSource>()?;
        let options = &source.table_parquet_options().global;
        // Our reader neither filters rows while it decodes nor converts INT96 timestamps.
        let is_plain = !options.pushdown_filters && options.coerce_int96.is_none();
        let adapters = scan.expr_adapter_factory.clone();
        let scan = Self {
            projection: source.projection()?.clone(),
            source: source.clone(),
            adapters: adapters.unwrap_or_else(|| Arc::new(DefaultPhysicalExprAdapterFactory)),
            batch_rows: scan.batch_size?,
            partition,
        };
        is_plain.then(|| Arc::new(scan))
    }

    /// The planner for `file`. It turns to `built_in`, DataFusion's, unless a row group is too
    /// large.
    pub(super) fn planner(
        self: &Arc<Self>,
        file: PartitionedFile,
        built_in: Box<dyn MorselPlanner>,
    ) -> Box<dyn MorselPlanner> {
        match file.extension::<ReadBudget>().copied() {
            Some(budget) if file.object_meta.size > budget.0 => Box::new(ChooseReader {
                scan: Arc::clone(self),
                file,
                budget,
                built_in,
            }),
            _ => built_in,
        }
    }

    /// The footer, with the types that the table wants where the decoder can give them. Its schema
    /// ends with the table's virtual columns, such as the row number.
    fn typed(&self, footer: Arc<ParquetMetaData>) -> Result<ArrowReaderMetadata> {
        let table = self.source.table_schema();
        let mut options = ArrowReaderOptions::new();
        let stored = ArrowReaderMetadata::try_new(Arc::clone(&footer), options.clone())?;
        if let Some(coerced) =
            apply_file_schema_type_coercions(table.file_schema(), stored.schema())
        {
            options = options.with_schema(Arc::new(coerced));
        }
        let options = options.with_virtual_columns(table.virtual_columns().to_vec())?;
        Ok(ArrowReaderMetadata::try_new(footer, options)?)
    }

    /// `expr`, which reads the table's columns, in terms of what `file` stores.
    fn adapted(
        &self,
        expr: PhysicalExprRef,
        file: &PartitionedFile,
        stored: &SchemaRef,
    ) -> Result<PhysicalExprRef> {
        let table = self.source.table_schema();
        let names = table
            .table_partition_cols()
            .iter()
            .map(|field| field.name());
        let constants: HashMap<_, _> = names.cloned().zip(file.partition_values.clone()).collect();
        let fields = table
            .file_schema()
            .fields()
            .iter()
            .chain(table.virtual_columns());
        let wanted = Schema::new(Vec::from_iter(fields.cloned()));
        let adapter = self.adapters.create(Arc::new(wanted), Arc::clone(stored))?;
        let expr = adapter.rewrite(replace_columns_with_literals(expr, &constants)?)?;
        PhysicalExprSimplifier::new(stored).simplify(expr)
    }

    /// The row groups of `file` that belong to this partition, and that the predicate may match.
    fn row_groups(
        &self,
        file: &PartitionedFile,
        metadata: &ArrowReaderMetadata,
    ) -> Result<ParquetAccessPlan> {
        let groups = metadata.metadata().row_groups();
        let access = file.extension::<ParquetAccessPlan>().cloned();
        let access = access.unwrap_or_else(|| ParquetAccessPlan::new_all(groups.len()));
        let mut access = RowGroupAccessPlanFilter::new(access);
        if let Some(range) = &file.range {
            access.prune_by_range(groups, range);
        }
        let prunes = self.source.table_parquet_options().global.pruning;
        if let Some(predicate) = self.source.filter().filter(|_| prunes) {
            let stored = metadata.schema();
            let pruning = PruningPredicateBuilder::new()
                .with_file_schema(Arc::clone(stored))
                .build(self.adapted(predicate, file, stored)?);
            if let Some(pruning) = pruning {
                let name = file.path().as_ref();
                let metrics = ParquetFileMetrics::new(self.partition, name, self.source.metrics());
                let leaves = metadata.parquet_schema();
                access.prune_by_statistics(stored, leaves, groups, &pruning, &metrics);
            }
        }
        Ok(access.build())
    }
}

/// The step that reads a file's footer, and then picks the reader.
#[derive(Debug)]
struct ChooseReader {
    scan: Arc<PagedScan>,
    file: PartitionedFile,
    budget: ReadBudget,
    built_in: Box<dyn MorselPlanner>,
}

impl MorselPlanner for ChooseReader {
    fn plan(self: Box<Self>) -> Result<Option<MorselPlan>> {
        Ok(Some(MorselPlan::new().with_pending_planner(self.choose())))
    }
}

impl ChooseReader {
    async fn choose(self) -> Result<Box<dyn MorselPlanner>> {
        let Self { scan, file, .. } = &self;
        let readers = scan.source.parquet_file_reader_factory();
        let (Some(readers), Some(version)) = (readers, file.extensions.get_arc::<FileVersion>())
        else {
            return Ok(self.built_in);
        };
        let mut reader =
            readers.create_reader(scan.partition, file.clone(), None, scan.source.metrics())?;
        let metadata = scan.typed(reader.get_metadata(None).await?)?;
        let projection =
            rewrite_input_file_name_in_projection(scan.projection.clone(), file.path().as_ref())?
                .try_map_exprs(|expr| scan.adapted(expr, file, metadata.schema()))?;
        let roots = metadata.parquet_schema().root_schema().get_fields().len();
        let stored_columns = projection
            .column_indices()
            .into_iter()
            .filter(|&column| column < roots);
        let columns = ProjectionMask::roots(metadata.parquet_schema(), stored_columns);
        let leaves = 0..metadata.parquet_schema().num_columns();
        let leaves = Vec::from_iter(leaves.filter(|&leaf| columns.leaf_included(leaf)));
        let is_too_large = |group: &RowGroupMetaData| {
            let sizes = leaves
                .iter()
                .map(|&leaf| group.column(leaf).compressed_size());
            sizes.fold(0, i64::saturating_add) > self.budget.0 as i64
        };
        if !metadata.metadata().row_groups().iter().any(is_too_large) {
            return Ok(self.built_in);
        }
        let table = scan.source.table_schema().table_schema();
        Ok(Box::new(PagedRead {
            row_groups: scan.row_groups(file, &metadata)?,
            schema: Arc::new(scan.projection.project_schema(table)?),
            batch_rows: scan.batch_rows,
            file: BufferedFile::new(
                reader,
                file.object_meta.size,
                leaves.len(),
                self.budget.0 / 4,
            ),
            version,
            metadata,
            projection,
            columns,
        }))
    }
}

/// The step that decodes the chosen row groups of one file, on a blocking thread.
struct PagedRead {
    file: BufferedFile,
    version: Arc<FileVersion>,
    metadata: ArrowReaderMetadata,
    row_groups: ParquetAccessPlan,
    columns: ProjectionMask,
    /// In terms of all the columns that the file stores.
    projection: ProjectionExprs,
    schema: SchemaRef,
    batch_rows: usize,
}

impl fmt::Debug for PagedRead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PagedRead")
    }
}

impl MorselPlanner for PagedRead {
    fn plan(self: Box<Self>) -> Result<Option<MorselPlan>> {
        Ok(Some(MorselPlan::new().with_morsels(vec![self])))
    }
}

impl Morsel for PagedRead {
    fn into_stream(self: Box<Self>) -> BoxStream<'static, Result<RecordBatch>> {
        let mut stream = RecordBatchReceiverStream::builder(Arc::clone(&self.schema), 1);
        let sender = stream.tx();
        let version = Arc::clone(&self.version);
        stream.spawn_blocking(move || {
            reading(&version, || {
                self.decode(|batch| sender.blocking_send(Ok(batch)).is_ok())
            })
        });
        Box::pin(stream.build())
    }
}

impl PagedRead {
    /// Hands each batch to `send`, for as long as that returns true.
    fn decode(self, send: impl Fn(RecordBatch) -> bool) -> Result<()> {
        let groups = self.row_groups.row_group_indexes();
        let rows =
            (self.row_groups).into_overall_row_selection(self.metadata.metadata().row_groups())?;
        let mut reader =
            ParquetRecordBatchReaderBuilder::new_with_metadata(self.file, self.metadata)
                .with_projection(self.columns)
                .with_row_groups(groups)
                .with_batch_size(self.batch_rows);
        if let Some(rows) = rows {
            // A string view keeps its whole page alive, so a batch must span few pages.
            let stride = 1 + rows.skipped_row_count() / rows.row_count().max(1);
            let batch_rows = MIN_BATCH_ROWS.max(self.batch_rows / stride);
            reader = reader.with_row_selection(rows).with_batch_size(batch_rows);
        }
        let reader = reader.build()?;
        let read = reader.schema();
        let projector = (self.projection)
            .try_map_exprs(|expr| reassign_expr_columns(expr, &read))?
            .make_projector(&read)?;
        for batch in reader {
            // Copies string views out of their pages, which can then be freed.
            let batch = Compaction::Views.apply(projector.project_batch(&batch?)?)?;
            if !send(first_columns(&batch, &self.schema)?) {
                break;
            }
        }
        Ok(())
    }
}
