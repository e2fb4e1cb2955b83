//! The Parquet files that an index is built from.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{
    Result, TableReference, exec_datafusion_err, plan_datafusion_err, plan_err,
};
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::datasource::{TableType, provider_as_source, source_as_provider};
use datafusion::execution::SessionState;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::object_store::path::Path;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::prelude::DataFrame;

use crate::exec::Plan;
use crate::index::storage::{IndexFolder, Manifest, SourceFile, TableOrigin};
use crate::scan::ParquetScan;
use crate::spec::SkylineOptions;
use crate::workarounds::scans::{PinnedVersions, verified};

/// A table of Parquet files, with the fingerprints that they have now: each one's size, times of
/// modification and of change, and ETag.
pub(crate) struct SourceTable {
    pub(crate) state: SessionState,
    pub(crate) origin: TableOrigin,
    pub(crate) sources: Vec<SourceFile>,
    listing: ListingTable,
    /// `None` if there are no files.
    scan: Option<ParquetScan>,
    schema: SchemaRef,
}

fn parquet_files(provider: &dyn TableProvider) -> Option<&ListingTable> {
    provider
        .downcast_ref::<ListingTable>()
        .filter(|listing| listing.options().format.is::<ParquetFormat>())
}

impl SourceTable {
    pub(crate) async fn in_plan(plan: &LogicalPlan, state: &SessionState) -> Result<Self> {
        if let LogicalPlan::TableScan(scan) = plan
            && let Some(listing) = parquet_files(&*source_as_provider(&scan.source)?)
        {
            return Self::open(scan.table_name.to_quoted_string(), listing, state).await;
        }
        plan_err!(
            "CREATE INDEX needs a table of Parquet files; write one with COPY (SELECT …) TO 'name.parquet', and index that"
        )
    }

    /// The table of an index: the session's table of that name if it is in the same location, or
    /// else the files that are there.
    pub(crate) async fn find(manifest: &Manifest, state: &SessionState) -> Result<Self> {
        let origin = &manifest.origin;
        let name = TableReference::from(&manifest.origin.table);
        let registered = async {
            let schema = state.schema_for_ref(name.clone()).ok()?;
            schema.table(name.table()).await.ok()?
        };
        if let Some(listing) = registered.await.as_deref().and_then(parquet_files)
            && urls_of(listing).iter().any(|url| origin.urls.contains(url))
        {
            return Self::open(origin.table.clone(), listing, state).await;
        }
        let reopened =
            async { Self::open(origin.table.clone(), &reopen(origin, state).await?, state).await };
        reopened.await.map_err(|error| {
            exec_datafusion_err!(
                "cannot read the table {}: {}",
                origin.table,
                error.find_root().message()
            )
        })
    }

    async fn open(name: String, listing: &ListingTable, state: &SessionState) -> Result<Self> {
        let mut state = state.clone();
        // The queries of a build would be slow under a setting such as `skyline.optimize = false`, so
        // our settings go back to their defaults. `simd` only picks the kernels' instructions.
        let options = SkylineOptions {
            simd: SkylineOptions::from_config(state.config_options()).simd,
            ..SkylineOptions::default()
        };
        state.config_mut().options_mut().extensions.insert(options);
        if let Some(listings) = state.runtime_env().cache_manager.get_list_files_cache() {
            listings.clear();
        }
        let plan = listing.scan(&state, None, &[], None).await?;
        // Ties the scan to the present version of each file, which DataFusion does not do.
        let plan = verified(plan, &state, &PinnedVersions::default()).await?;
        let scan = ParquetScan::try_from_plan(&plan, &state).await?;
        if scan.is_none() && !plan.is::<EmptyExec>() {
            return plan_err!(
                "the files of {name} cannot be indexed: one is unreadable or encrypted, or the table has a reader of its own"
            );
        }
        let options = listing.options();
        let partition_columns = options
            .table_partition_cols
            .iter()
            .map(|(name, _)| name.clone())
            .collect();
        Ok(Self {
            origin: TableOrigin {
                table: name,
                urls: urls_of(listing),
                extension: options.file_extension.clone(),
                partition_columns,
            },
            sources: scan.as_ref().map(SourceFile::all_in).unwrap_or_default(),
            schema: listing.schema(),
            listing: listing.clone(),
            scan,
            state,
        })
    }

    pub(crate) fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub(crate) fn columns(&self) -> std::ops::Range<usize> {
        0..self.schema.fields().len()
    }

    /// Refuses a folder within the table, which would take the index's files for data.
    pub(crate) fn check_apart_from(&self, folder: &IndexFolder) -> Result<()> {
        // Any of the index's data files (segments) serves as a probe.
        let path = Path::from_absolute_path(std::path::absolute(folder.segment(0))?).ok();
        let options = &self.state.config_options().execution;
        let is_shallow = options.listing_table_ignore_subdirectory;
        let lists = |url: &ListingTableUrl| {
            url.object_store() == ObjectStoreUrl::local_filesystem()
                && path
                    .as_ref()
                    .is_some_and(|path| url.contains(path, is_shallow))
        };
        match self.origin.extension.is_empty() && self.listing.table_paths().iter().any(lists) {
            true => plan_err!(
                "CREATE INDEX: skyline.index_dir lies within the table {}; set it to a folder outside",
                self.origin.table
            ),
            false => Ok(()),
        }
    }

    /// The rows of some files, with the two columns that the scan adds: each row's file, and its
    /// number in that file.
    pub(crate) async fn rows_of(&self, files: &[usize]) -> Result<DataFrame> {
        // File times advance in ticks, so a write within this one would not change a fingerprint.
        const TICK: Duration = Duration::from_millis(20);
        let newest = files
            .iter()
            .filter_map(|&file| u64::try_from(self.sources[file].changed?).ok())
            .max();
        let settled = SystemTime::UNIX_EPOCH + Duration::from_nanos(newest.unwrap_or(0)) + TICK;
        if let Ok(wait) = settled.duration_since(SystemTime::now()) {
            tokio::time::sleep(wait.min(TICK)).await;
        }
        let scan = self
            .scan
            .as_ref()
            .ok_or_else(|| exec_datafusion_err!("the table has no files"))?;
        let rows = provider_as_source(Arc::new(ScanProvider(
            scan.with_files(files.iter().copied()),
        )));
        Ok(DataFrame::new(
            self.state.clone(),
            LogicalPlanBuilder::scan(TableReference::bare(&*self.origin.table), rows, None)?
                .build()?,
        ))
    }
}

fn urls_of(listing: &ListingTable) -> Vec<(String, Option<String>)> {
    let urls = listing.table_paths().iter().map(|url| {
        let pattern = url.get_glob().as_ref().map(ToString::to_string);
        (url.as_str().to_owned(), pattern)
    });
    urls.collect()
}

/// A table of the files at the URLs that an index has recorded.
async fn reopen(origin: &TableOrigin, state: &SessionState) -> Result<ListingTable> {
    let mut urls = Vec::new();
    for (url, pattern) in &origin.urls {
        let pattern = pattern.as_deref().map(glob::Pattern::new).transpose();
        let (url, pattern) = (url.parse().ok().zip(pattern.ok()))
            .ok_or_else(|| plan_datafusion_err!("its place is no URL"))?;
        urls.push(ListingTableUrl::try_new(url, pattern)?);
    }
    let format = ParquetFormat::new().with_options(state.default_table_options().parquet);
    let options = ListingOptions::new(Arc::new(format)).with_file_extension(&origin.extension);
    let mut config = ListingTableConfig::new_with_multi_paths(urls).with_listing_options(options);
    if !origin.partition_columns.is_empty() {
        config = config.infer_partitions_from_path(state).await?;
    }
    ListingTable::try_new(config.infer_schema(state).await?)
}

/// A scan as a table, for the queries of a build.
#[derive(Debug)]
struct ScanProvider(ParquetScan);

#[async_trait]
impl TableProvider for ScanProvider {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.0.table_schema())
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        columns: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Plan> {
        let columns = columns
            .cloned()
            .unwrap_or_else(|| (0..self.schema().fields().len()).collect());
        self.0
            .selecting(ProjectionExprs::from_indices(&columns, &self.schema()))?
            .plan_all(session.config().target_partitions())
    }
}
