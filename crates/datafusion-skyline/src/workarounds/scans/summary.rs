//! What footers prove of whole files: their statistics, and their order.

use std::sync::Arc;

use datafusion::arrow::array::{Array, make_comparator};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, Result, ScalarValue, Statistics};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use datafusion::datasource::physical_plan::{
    FileGroup, FileScanConfig, FileScanConfigBuilder, ParquetSource,
};
use datafusion::execution::cache::cache_manager::CachedFileMetadata;
use datafusion::execution::cache::{SchemaFingerprint, TableScopedPath};
use datafusion::parquet::arrow::{parquet_column, parquet_to_arrow_schema};
use datafusion::parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion_datasource::compute_all_files_statistics;
use futures::{StreamExt, TryStreamExt, stream};

use super::footer::footer;
use super::guard::reading;
use super::nan_record::is_nan_free;
use super::trust::{has_sound_ends, is_float, null_count, sorts_alike};
use super::version::FileVersion;
use crate::exec::compact::{is_limited, rows_per_batch};

/// `scan` with our statistics, and with an ordering only if its table declares it or it is proven.
pub(super) async fn summarised(
    mut scan: FileScanConfig,
    session: &dyn Session,
) -> Result<FileScanConfig> {
    let groups = std::mem::take(&mut scan.file_groups);
    let sizes = Vec::from_iter(groups.iter().map(FileGroup::len));
    let mut files = Vec::from_iter(groups.into_iter().flat_map(FileGroup::into_inner));
    if files.iter().any(|file| file.ordering.is_some()) {
        scan.output_ordering.clear();
    }
    let collects = session.config().collect_statistics();
    let listed = files.len();
    if collects {
        files = summarise_enough(files, &scan, session).await?;
    }
    if scan.output_ordering.is_empty() {
        scan.output_ordering.extend(common_ordering(&files));
    }
    if files.len() > 1 {
        files
            .iter_mut()
            .for_each(|file| hide_partial_ranges(file, &scan.output_ordering));
    }

    let is_whole = files.len() == listed;
    let mut files = files.into_iter();
    let groups = sizes
        .iter()
        .map(|&size| FileGroup::new(files.by_ref().take(size).collect()));
    let mut groups = Vec::from_iter(groups.filter(|group| !group.is_empty()));
    let schema = Arc::clone(scan.file_source.table_schema().table_schema());
    let options = &session.config_options().execution;
    if options.split_file_groups_by_statistics
        && let Some(ordering) = scan.output_ordering.first()
    {
        let wanted = session.config().target_partitions();
        let ordered = FileScanConfig::split_groups_by_statistics_with_target_partitions(
            &schema, &groups, ordering, wanted,
        );
        groups = ordered
            .ok()
            .filter(|groups| groups.len() <= wanted)
            .unwrap_or(groups);
    }
    let (groups, statistics) = compute_all_files_statistics(groups, schema, collects, !is_whole)?;
    if is_limited(&session.runtime_env().memory_pool) {
        let rows = rows_per_batch(row_bytes(&scan, &statistics));
        scan.batch_size = scan
            .batch_size
            .or(Some(rows.min(session.config().batch_size())));
    }
    let builder = FileScanConfigBuilder::from(scan).with_file_groups(groups);
    Ok(builder.with_statistics(statistics).build())
}

/// The average width of the columns that `scan` reads, as far as it is known.
fn row_bytes(scan: &FileScanConfig, statistics: &Statistics) -> usize {
    let columns = (scan.file_source.projection()).map(|exprs| exprs.column_indices());
    let known = &statistics.column_statistics;
    let bytes = |column: usize| known.get(column)?.byte_size.get_value();
    let bytes: usize = columns.into_iter().flatten().filter_map(bytes).sum();
    let rows = statistics.num_rows.get_value();
    rows.and_then(|&rows| bytes.checked_div(rows)).unwrap_or(0)
}

/// `files` with their statistics. Like DataFusion, it stops at the file that satisfies the scan's
/// limit.
async fn summarise_enough(
    files: Vec<PartitionedFile>,
    scan: &FileScanConfig,
    session: &dyn Session,
) -> Result<Vec<PartitionedFile>> {
    let fingerprint = Arc::new(SchemaFingerprint::from_schema(scan.file_schema()));
    let concurrency = session.config_options().execution.meta_fetch_concurrency;
    let jobs = files
        .into_iter()
        .map(|file| summarise(file, scan, &fingerprint, session));
    let mut files = stream::iter(Vec::from_iter(jobs)).buffered(concurrency.get());
    let mut enough = Vec::new();
    let mut rows = 0_usize;
    while let Some(file) = files.try_next().await? {
        let file_rows = file
            .statistics
            .as_ref()
            .and_then(|statistics| statistics.num_rows.get_value());
        rows = rows.saturating_add(file_rows.copied().unwrap_or(0));
        enough.push(file);
        if scan.limit.is_some_and(|limit| rows > limit) && scan.file_source.filter().is_none() {
            break;
        }
    }
    Ok(enough)
}

/// `file`, with the statistics and the order that its footer proves. They are cached by version.
async fn summarise(
    file: PartitionedFile,
    scan: &FileScanConfig,
    fingerprint: &Arc<SchemaFingerprint>,
    session: &dyn Session,
) -> Result<PartitionedFile> {
    let source = scan.file_source.downcast_ref::<ParquetSource>();
    let (Some(version), Some(source)) = (file.extension::<FileVersion>(), source) else {
        return Ok(file);
    };
    let caches = &session.runtime_env().cache_manager;
    let cache = caches.get_file_statistic_cache();
    let key = TableScopedPath {
        table: None,
        path: version.cache_key(),
    };
    let cached = cache.as_ref().and_then(|cache| cache.get(&key));
    let summary = match cached.filter(|cached| cached.is_valid_for(&version.file, fingerprint)) {
        Some(summary) => summary,
        None => {
            let hint = source.table_parquet_options().global.metadata_size_hint;
            let footer = footer(version, hint, &*caches.get_file_metadata_cache()).await?;
            let (statistics, ordering) = reading(version, || {
                let stored = StoredFile::try_new(&footer)?;
                Ok((
                    stored.statistics(scan.file_schema())?,
                    stored.ordering(scan.file_schema()),
                ))
            })?;
            let file = version.file.clone();
            let fingerprint = Arc::clone(fingerprint);
            let summary =
                CachedFileMetadata::new(file, fingerprint, Arc::new(statistics), ordering);
            cache.inspect(|cache| drop(cache.put(&key, summary.clone())));
            summary
        }
    };
    Ok(file
        .with_statistics(summary.statistics)
        .with_ordering(summary.ordering))
}

/// The order that every file has in itself.
fn common_ordering(files: &[PartitionedFile]) -> Option<LexOrdering> {
    let mut keys = files.first()?.ordering.as_ref()?.to_vec();
    for file in files {
        let file_keys = file.ordering.as_ref()?.iter();
        keys.truncate(file_keys.zip(&keys).take_while(|(a, b)| a == b).count());
    }
    LexOrdering::new(keys)
}

/// Forgets the range of each sort key that may be NULL or NaN in `file`. DataFusion chains ordered
/// files by their ranges, which leave those values out.
fn hide_partial_ranges(file: &mut PartitionedFile, orderings: &[LexOrdering]) {
    let Some(statistics) = &mut file.statistics else {
        return;
    };
    let keys = orderings.iter().flatten();
    for key in keys.flat_map(|key| collect_columns(&key.expr)) {
        let columns = &mut Arc::make_mut(statistics).column_statistics;
        let Some(column) = columns.get_mut(key.index()) else {
            continue;
        };
        let may_be_nan =
            matches!(&column.max_value, Precision::Inexact(max) if max.data_type().is_floating());
        if may_be_nan || column.null_count != Precision::Exact(0) {
            (column.min_value, column.max_value) = (Precision::Absent, Precision::Absent);
        }
    }
}

/// A Parquet file as its footer describes it.
struct StoredFile<'a> {
    footer: &'a ParquetMetaData,
    schema: Schema,
    /// The row groups that have rows.
    groups: Vec<&'a RowGroupMetaData>,
}

impl<'a> StoredFile<'a> {
    fn try_new(footer: &'a ParquetMetaData) -> Result<Self> {
        let file_metadata = footer.file_metadata();
        let groups = footer.row_groups().iter();
        Ok(Self {
            schema: parquet_to_arrow_schema(
                file_metadata.schema_descr(),
                file_metadata.key_value_metadata(),
            )?,
            groups: groups.filter(|group| group.num_rows() > 0).collect(),
            footer,
        })
    }

    /// The leaf column that is read as `field`, and its own type. A nested column has none.
    fn leaf(&self, field: &Field) -> Option<(usize, &DataType)> {
        let leaves = self.footer.file_metadata().schema_descr();
        parquet_column(leaves, &self.schema, field.name())
            .map(|(leaf, stored)| (leaf, stored.data_type()))
    }

    /// The uncompressed size of a nested column.
    fn bytes_under(&self, root: usize) -> usize {
        let leaves = self.footer.file_metadata().schema_descr();
        let chunks = self
            .groups
            .iter()
            .flat_map(|group| group.columns().iter().enumerate());
        let chunks = chunks.filter(|&(leaf, _)| leaves.get_column_root_idx(leaf) == root);
        chunks
            .map(|(_, chunk)| chunk.uncompressed_size() as usize)
            .fold(0, usize::saturating_add)
    }

    fn may_hold_nan(&self, leaf: usize) -> bool {
        let file_metadata = self.footer.file_metadata();
        is_float(&file_metadata.schema_descr().column(leaf)) && !is_nan_free(file_metadata, leaf)
    }

    fn statistics(&self, table: &SchemaRef) -> Result<Statistics> {
        let mut all = DFParquetMetadata::statistics_from_parquet_metadata(self.footer, table)?;
        for (field, column) in table.fields().iter().zip(&mut all.column_statistics) {
            self.correct(field, column);
        }
        Ok(all)
    }

    /// Weakens DataFusion's statistics of `field` to what the footer proves.
    fn correct(&self, field: &Field, column: &mut ColumnStatistics) {
        column.distinct_count = column.distinct_count.to_inexact();
        let Some((leaf, stored)) = self.leaf(field) else {
            if let Ok(root) = self.schema.index_of(field.name()) {
                column.byte_size = Precision::Inexact(self.bytes_under(root));
                column.null_count = Precision::Absent;
            }
            (column.min_value, column.max_value) = (Precision::Absent, Precision::Absent);
            return;
        };
        let nulls = |group: &RowGroupMetaData| null_count(group.column(leaf));
        let total =
            (self.groups.iter()).try_fold(0_u64, |sum, group| sum.checked_add(nulls(group)?));
        column.null_count =
            total.map_or(Precision::Absent, |total| Precision::Exact(total as usize));

        // A row group is all NULL, or has a minimum and a maximum that can be trusted.
        let is_bounded = |group: &&RowGroupMetaData| {
            nulls(group) == Some(group.num_rows() as u64)
                || has_sound_ends(self.footer.file_metadata(), leaf, group.column(leaf))
        };
        if !sorts_alike(stored, field.data_type()) || !self.groups.iter().all(is_bounded) {
            (column.min_value, column.max_value) = (Precision::Absent, Precision::Absent);
        }
        if self.may_hold_nan(leaf) {
            column.max_value = column.max_value.clone().to_inexact();
        }
        // Writers give a float's zero the sign that makes it a bound, whichever zero occurs.
        for end in [&mut column.min_value, &mut column.max_value] {
            let float = end
                .get_value()
                .filter(|value| value.data_type().is_floating());
            let float = float.and_then(|value| value.cast_to(&DataType::Float64).ok());
            if matches!(float, Some(ScalarValue::Float64(Some(0.0)))) {
                *end = end.clone().to_inexact();
            }
        }
    }

    /// The order of the whole file. `sorting_columns` holds only within a row group, so the row
    /// groups' ranges must follow each other too.
    fn ordering(&self, table: &Schema) -> Option<LexOrdering> {
        let declared = self.groups.first()?.sorting_columns()?;
        if (self.groups.iter()).any(|group| group.sorting_columns() != Some(declared)) {
            return None;
        }
        let leaves = self.footer.file_metadata().schema_descr().columns();
        let keys = declared.iter().map_while(|key| {
            let leaf = usize::try_from(key.column_idx).ok()?;
            let (position, field) = table.column_with_name(leaves.get(leaf)?.name())?;
            let (_, stored) = self.leaf(field).filter(|&(found, _)| found == leaf)?;
            // Writers differ on where NaN goes, and may sort a dictionary by its keys.
            let is_sure = sorts_alike(stored, field.data_type())
                && !self.may_hold_nan(leaf)
                && !matches!(stored, DataType::Dictionary(..));
            let options = SortOptions::new(key.descending, key.nulls_first);
            is_sure.then(|| (Column::new(field.name(), position), options))
        });
        let mut keys = Vec::from_iter(keys);
        if let ([(first, options), ..], [_, _, ..]) = (&keys[..], &self.groups[..])
            && self.do_groups_touch(table.field(first.index()), *options)?
        {
            // Where two row groups share a value of the first key, the later keys may start again.
            keys.truncate(1);
        }
        LexOrdering::new(
            keys.into_iter()
                .map(|(key, options)| PhysicalSortExpr::new(Arc::new(key), options)),
        )
    }

    /// Whether a row group may start with the value that ends the one before. `None` unless they
    /// are in order.
    fn do_groups_touch(&self, key: &Field, options: SortOptions) -> Option<bool> {
        let known = super::ColumnStatistics::in_footer(self.footer, &self.groups, key).ok()?;
        let (starts, ends) = match options.descending {
            true => (&known.high, &known.low),
            false => (&known.low, &known.high),
        };
        let with_nulls = if options.nulls_first {
            0
        } else {
            self.groups.len() - 1
        };
        let mut nulls = known.nulls.iter().enumerate();
        if starts.logical_null_count() + ends.logical_null_count() > 0
            || nulls.any(|(group, nulls)| nulls != Some(0) && group != with_nulls)
        {
            return None;
        }
        let order = make_comparator(ends, starts, options).ok()?;
        let steps = Vec::from_iter((1..self.groups.len()).map(|next| order(next - 1, next)));
        (steps.iter().all(|step| step.is_le())).then(|| steps.iter().any(|step| step.is_eq()))
    }
}
