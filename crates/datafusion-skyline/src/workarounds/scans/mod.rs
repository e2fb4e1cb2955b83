//! Scans of files that believe only what is proven of the data at hand.
//!
//! DataFusion 55 has these faults:
//!
//! - It caches footers by path, size and time alone, and goes on reading a file that is replaced.
//! - It takes statistics that leave out NaN, or that are missing or invalid, for all of the truth.
//! - It takes the order within a row group for the order of the file.
//! - It takes files that are grouped by their folders for rows that are partitioned by a hash.
//! - It takes a column for never NULL though one file lacks it.
//! - It panics on some damaged files.
//! - It loads a whole row group at once, whatever the memory limit.
//!
//! While a scan is planned, [`verified`] pins each file's `version`, and puts our `summary` of its
//! footer in the place of DataFusion's. Once the optimizer has given the scan its final predicate,
//! `guard` wraps it, and has `pages` read large row groups.
//! `schema` mends a table's columns, and `nan_record` spares our own files the caution about NaN.
//!
//! `trust` says which statistics are sound, and `statistics` reads those for each row group.
//! `pruning` corrects a footer before DataFusion skips rows by it. `footer` reads and caches
//! footers, `stamp` tells versions of a local file apart, and `buffered_file` serves `pages`.

mod buffered_file;
mod footer;
mod guard;
mod nan_record;
mod pages;
mod pruning;
mod schema;
mod stamp;
mod statistics;
mod summary;
mod trust;
mod version;

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::listing::{ListingTable, PartitionedFile};
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, TableProviderFilterPushDown, TableType};
use futures::future::BoxFuture;
use parking_lot::Mutex;

pub use self::guard::silence_expected_panics;
pub(crate) use self::guard::{GuardScans, guard_all_scans, guarded, reading};
pub(crate) use self::nan_record::{has_nan, is_nan_free, recording_nan};
use self::pages::ReadBudget;
pub(crate) use self::schema::{
    parquet_schema, scan_of, stored_fields, with_fields, with_true_nullability,
};
pub(crate) use self::stamp::FileStamp;
pub(crate) use self::statistics::ColumnStatistics;
pub(crate) use self::trust::{has_sound_ends, holds_same_values, sorts_alike};
pub(crate) use self::version::FileVersion;
use crate::exec::Plan;
use crate::spec::is_on_cluster;

/// The versions that one query reads, by URL.
#[derive(Debug, Default)]
pub(crate) struct PinnedVersions(Mutex<HashMap<String, FileVersion>>);

/// `plan`, whose tables of files give [`verified`] scans. It is fit for the physical planner only.
pub(crate) fn with_verified_tables(plan: LogicalPlan) -> Result<LogicalPlan> {
    let pinned = Arc::<PinnedVersions>::default();
    let wrapped = plan.transform_up_with_subqueries(|plan| match plan {
        LogicalPlan::TableScan(mut scan) => match source_as_provider(&scan.source) {
            Ok(table) if table.is::<ListingTable>() => {
                let pinned = Arc::clone(&pinned);
                scan.source = provider_as_source(Arc::new(VerifiedTable { table, pinned }));
                Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
            }
            _ => Ok(Transformed::no(LogicalPlan::TableScan(scan))),
        },
        other => Ok(Transformed::no(other)),
    })?;
    Ok(wrapped.data)
}

/// A table of files whose scans are [`verified`].
#[derive(Debug)]
struct VerifiedTable {
    table: Arc<dyn TableProvider>,
    pinned: Arc<PinnedVersions>,
}

#[async_trait]
impl TableProvider for VerifiedTable {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        self.table.table_type()
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        self.table.supports_filters_pushdown(filters)
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Plan> {
        // DataFusion is to list the files, and to read no footer.
        let mut lister = session.as_any().downcast_ref::<SessionState>().cloned();
        if let Some(state) = &mut lister {
            let options = state.config_mut().options_mut();
            options.execution.collect_statistics = false;
        }
        let lister = lister.as_ref().map_or(session, |state| state);
        let plan = self.table.scan(lister, projection, filters, limit).await?;
        verified(plan, session, &self.pinned).await
    }
}

/// `plan`, with each built-in scan of files verified. One that is verified already is left as it
/// is.
pub(crate) fn verified<'a>(
    plan: Plan,
    session: &'a dyn Session,
    pinned: &'a PinnedVersions,
) -> BoxFuture<'a, Result<Plan>> {
    Box::pin(async move {
        let mut scans = Vec::new();
        plan.exists(|node| {
            scans.extend(files_of(node).filter(|scan| is_built_in(scan)).cloned());
            Ok(false)
        })?;
        let mut verified = Vec::new();
        for scan in scans {
            verified.push(verify(scan, session, pinned).await?);
        }
        let mut verified = verified.into_iter();
        let replaced = plan.transform_down(|node| {
            let is_replaced = files_of(&node).is_some_and(is_built_in);
            Ok(match is_replaced.then(|| verified.next()).flatten() {
                Some(scan) => Transformed::yes(DataSourceExec::from_data_source(scan) as Plan),
                None => Transformed::no(node),
            })
        });
        Ok(replaced?.data)
    })
}

fn files_of(plan: &Plan) -> Option<&FileScanConfig> {
    plan.downcast_ref::<DataSourceExec>()?
        .data_source()
        .downcast_ref()
}

/// Whether all that is attached to `file` was attached by [`verified`].
pub(crate) fn has_only_our_extensions(file: &PartitionedFile) -> bool {
    let extensions = &file.extensions;
    extensions.len()
        == usize::from(extensions.contains::<FileVersion>())
            + usize::from(extensions.contains::<ReadBudget>())
}

/// Whether `scan` is as DataFusion made it. A provider that describes its files in its own way also
/// answers for what it says of them.
fn is_built_in(scan: &FileScanConfig) -> bool {
    let mut files = scan.file_groups.iter().flat_map(FileGroup::files);
    files.all(|file| file.extensions.is_empty() && file.range.is_none())
        && match scan.file_source.file_type() {
            "parquet" => footer::has_built_in_readers(scan),
            "json" | "csv" | "arrow" | "arrow_stream" => true,
            _ => false,
        }
}

/// Pins the version of each file of `scan`, and for Parquet replaces its readers and statistics.
async fn verify(
    mut scan: FileScanConfig,
    session: &dyn Session,
    pinned: &PinnedVersions,
) -> Result<FileScanConfig> {
    let store = session.runtime_env().object_store(&scan.object_store_url)?;
    let budget = ReadBudget::under(session.runtime_env().memory_pool.memory_limit());
    scan.output_partitioning = None;
    for group in &mut scan.file_groups {
        let mut files = std::mem::take(group).into_inner();
        for file in &mut files {
            let version =
                FileVersion::now(&scan.object_store_url, &store, &file.object_meta).await?;
            let version = (pinned.0.lock().entry(version.url()).or_insert(version)).clone();
            file.object_meta = version.file.clone();
            file.extensions.insert(version);
            if let Some(budget) = budget {
                file.extensions.insert(budget);
            }
        }
        *group = FileGroup::new(files);
    }
    if scan.file_source.file_type() == "parquet" {
        scan = footer::with_our_readers(scan, session.runtime_env())?;
        scan = summary::summarised(scan, session).await?;
    }
    // A scheduler must send its plans with DataFusion's plain scans. Its executors guard them.
    if is_on_cluster(session) {
        for group in &mut scan.file_groups {
            (0..group.len()).for_each(|file| group[file].extensions = Default::default());
        }
    }
    Ok(scan)
}
