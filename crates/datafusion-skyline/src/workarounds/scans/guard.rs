//! Wraps a scan so that a damaged or changed file is an error that names it.

use std::any::Any;
use std::cell::Cell;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::{fmt, future, panic};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, internal_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileGroup, FileOpener, FileScanConfig, FileSource, ParquetSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::object_store::ObjectStore;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::DisplayFormatType;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion_datasource::morsel::{Morsel, MorselPlan, MorselPlanner, Morselizer};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use super::pages::PagedScan;
use super::pruning::with_sound_pruning;
use super::version::FileVersion;
use super::{files_of, footer};
use crate::exec::Plan;
use crate::workarounds::messages::plain_message;

thread_local! {
    static IS_READING: Cell<bool> = const { Cell::new(false) };
}

/// Keeps the process's panic hook from printing a panic that the extension catches.
///
/// The Parquet reader panics on some damaged files, which the extension turns into errors that name
/// the file. Call this once, after setting any hook of your own; that hook still gets all other panics.
pub fn silence_expected_panics() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if !IS_READING.get() {
            report(panic);
        }
    }));
}

/// Runs a step of reading `version`. Its errors and panics become errors that name the file.
pub(crate) fn reading<T>(version: &FileVersion, step: impl FnOnce() -> Result<T>) -> Result<T> {
    let was_reading = IS_READING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(step));
    IS_READING.set(was_reading);
    let error = match outcome {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => error,
        Err(panic) => exec_datafusion_err!("it is damaged: {}", text_of(&*panic)),
    };
    version.check_local()?;
    let name = version.name();
    let message = plain_message(&error);
    match error.find_root() {
        DataFusionError::ResourcesExhausted(_) => Err(error),
        _ if message.contains(&name) => Err(error),
        _ => Err(exec_datafusion_err!("while reading '{name}': {message}")),
    }
}

/// [`reading`] for a future.
pub(super) async fn reading_async<T>(
    version: &FileVersion,
    step: impl Future<Output = Result<T>>,
) -> Result<T> {
    let mut step = pin!(step);
    future::poll_fn(|context| {
        let poll = || match step.as_mut().poll(context) {
            Poll::Ready(outcome) => outcome.map(Poll::Ready),
            Poll::Pending => Ok(Poll::Pending),
        };
        reading(version, poll).map_or_else(|error| Poll::Ready(Err(error)), |poll| poll.map(Ok))
    })
    .await
}

fn text_of(panic: &(dyn Any + Send)) -> &str {
    let owned = panic.downcast_ref::<String>().map(String::as_str);
    owned
        .or_else(|| panic.downcast_ref().copied())
        .unwrap_or("a reader failed")
}

/// The last physical rule, which guards the scans that were verified, that is, tied to one version
/// of each file.
#[derive(Debug)]
pub(crate) struct GuardScans;

impl PhysicalOptimizerRule for GuardScans {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let is_verified = |scan: &&FileScanConfig| {
            let mut files = scan.file_groups.iter().flat_map(FileGroup::files);
            files.any(|file| file.extension::<FileVersion>().is_some())
                && !scan.file_source.is::<GuardedSource>()
        };
        let plan = plan.transform_up(|plan| match files_of(&plan).filter(is_verified) {
            Some(scan) => Ok(Transformed::yes(guarded(scan.clone()))),
            None => Ok(Transformed::no(plan)),
        });
        Ok(plan?.data)
    }

    fn name(&self) -> &str {
        "GuardScans"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// Guards the scans of a cluster's executor, whose plans arrive with DataFusion's own, unguarded
/// scans. The guarded scans read the versions that were listed.
pub(crate) fn guard_all_scans(plan: Plan, runtime: &RuntimeEnv) -> Result<Plan> {
    let plan = plan.transform_up(|plan| {
        let Some(scan) = files_of(&plan).filter(|scan| !scan.file_source.is::<GuardedSource>())
        else {
            return Ok(Transformed::no(plan));
        };
        let store = runtime.object_store(&scan.object_store_url)?;
        let mut scan = scan.clone();
        for group in &mut scan.file_groups {
            for file in 0..group.len() {
                let version =
                    FileVersion::listed(&scan.object_store_url, &store, &group[file].object_meta);
                group[file].extensions.insert(version);
            }
        }
        if footer::has_built_in_readers(&scan) {
            scan = footer::with_our_readers(scan, runtime)?;
        }
        Ok(Transformed::yes(guarded(scan)))
    });
    Ok(plan?.data)
}

/// The operator for `scan`, with a guard, and with pruning only by statistics that can be trusted.
/// No rule can push anything into it.
pub(crate) fn guarded(mut scan: FileScanConfig) -> Plan {
    let source = match scan.file_source.downcast_ref::<ParquetSource>() {
        Some(source) => Arc::new(with_sound_pruning(source, scan.limit.is_some())),
        None => scan.file_source,
    };
    scan.file_source = Arc::new(GuardedSource(source));
    DataSourceExec::from_data_source(scan)
}

/// A file source whose every step of reading runs under [`reading`].
struct GuardedSource(Arc<dyn FileSource>);

impl FileSource for GuardedSource {
    fn create_file_opener(
        &self,
        _: Arc<dyn ObjectStore>,
        _: &FileScanConfig,
        _: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        internal_err!("a guarded scan opens its files as morsels")
    }

    fn create_morselizer(
        &self,
        store: Arc<dyn ObjectStore>,
        scan: &FileScanConfig,
        partition: usize,
    ) -> Result<Box<dyn Morselizer>> {
        Ok(Box::new(GuardedMorselizer {
            inner: self.0.create_morselizer(store, scan, partition)?,
            paged: PagedScan::try_new(&*self.0, scan, partition),
            // Parquet's readers check each read.
            checks_at_end: self.file_type() != "parquet",
        }))
    }

    fn table_schema(&self) -> &TableSchema {
        self.0.table_schema()
    }

    fn with_batch_size(&self, rows: usize) -> Arc<dyn FileSource> {
        Arc::new(Self(self.0.with_batch_size(rows)))
    }

    fn filter(&self) -> Option<PhysicalExprRef> {
        self.0.filter()
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        self.0.projection()
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        self.0.metrics()
    }

    fn file_type(&self) -> &str {
        self.0.file_type()
    }

    fn fmt_extra(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt_extra(format, f)
    }

    fn supports_repartitioning(&self) -> bool {
        false
    }

    fn reorder_files(&self, files: Vec<PartitionedFile>) -> Vec<PartitionedFile> {
        self.0.reorder_files(files)
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.0.apply_expressions(visit)
    }
}

/// Starts the reading of each file of a [`GuardedSource`].
#[derive(Debug)]
struct GuardedMorselizer {
    inner: Box<dyn Morselizer>,
    paged: Option<Arc<PagedScan>>,
    /// Whether the file's version must be checked after each batch and at the end.
    checks_at_end: bool,
}

impl Morselizer for GuardedMorselizer {
    fn plan_file(&self, file: PartitionedFile) -> Result<Box<dyn MorselPlanner>> {
        let Some(version) = file.extensions.get_arc::<FileVersion>() else {
            return self.inner.plan_file(file);
        };
        let mut step = reading(&version, || self.inner.plan_file(file.clone()))?;
        if let Some(paged) = &self.paged {
            step = paged.planner(file, step);
        }
        Ok(Box::new(GuardedStep {
            step,
            checks_at_end: self.checks_at_end,
            version,
        }))
    }
}

/// A step of reading a file, which is a planner or a morsel (DataFusion's unit of work that gives
/// batches), with the version that it reads.
#[derive(Debug)]
struct GuardedStep<T> {
    step: T,
    version: Arc<FileVersion>,
    checks_at_end: bool,
}

impl GuardedStep<()> {
    fn wrap<T>(&self, step: T) -> Box<GuardedStep<T>> {
        Box::new(GuardedStep {
            step,
            version: Arc::clone(&self.version),
            checks_at_end: self.checks_at_end,
        })
    }
}

impl MorselPlanner for GuardedStep<Box<dyn MorselPlanner>> {
    fn plan(self: Box<Self>) -> Result<Option<MorselPlan>> {
        let Self {
            step,
            version,
            checks_at_end,
        } = *self;
        let Some(mut inner) = reading(&version, || step.plan())? else {
            return Ok(None);
        };
        let guard = GuardedStep {
            step: (),
            version,
            checks_at_end,
        };
        let morsels = inner
            .take_morsels()
            .into_iter()
            .map(|step| guard.wrap(step) as _);
        let planners = inner
            .take_ready_planners()
            .into_iter()
            .map(|step| guard.wrap(step) as _);
        let mut plan = MorselPlan::new()
            .with_morsels(morsels.collect())
            .with_planners(planners.collect());
        if let Some(pending) = inner.take_pending_planner() {
            plan.set_pending_planner(async move {
                Ok(guard.wrap(reading_async(&guard.version, pending).await?) as _)
            });
        }
        Ok(Some(plan))
    }
}

impl Morsel for GuardedStep<Box<dyn Morsel>> {
    fn into_stream(self: Box<Self>) -> BoxStream<'static, Result<RecordBatch>> {
        let batches = self.step.into_stream();
        let checks_at_end = self.checks_at_end;
        let next = move |(mut batches, version): (BoxStream<'static, _>, Arc<FileVersion>)| async move {
            let batch = reading_async(&version, batches.try_next()).await?;
            match (&batch, checks_at_end) {
                (Some(_), true) => version.check_local()?,
                (None, true) => version.check().await?,
                (_, false) => {}
            }
            Ok(batch.map(|batch| (batch, (batches, version))))
        };
        stream::try_unfold((batches, self.version), next).boxed()
    }
}
