//! Drops rows that a row with the same NULL pattern and `DIFF` values dominates.
//!
//! That never changes the answer, even under the default NULL rule: the dominator beats whatever
//! the dropped row would have beaten. A reducer is free to drop less, so it lets rows through
//! when testing them stops paying or memory is short. It never fails for want of memory.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::metrics::Count;
use datafusion::physical_plan::{
    Distribution, ExecutionPlanProperties, Partitioning, PlanProperties,
};
use futures::TryStreamExt;
use skyline_kernels::{ScanFilter, SkylineKernel};

use super::bound::BoundSkyline;
use super::candidates::CandidateBuffer;
use super::computed::{self, BatchSlice, ComputedDimension};
use super::shared_state::Roster;
use crate::exec::batches::{first_columns, keep};
use crate::exec::work::kernel_error;
use crate::exec::{Exec, Groups, MemoryBudget, Operator, Output, Plan, Task, unordered};

/// With more groups than this, few rows meet a rival within one partition.
const MAX_GROUPS: usize = 1 << 13;

#[derive(Debug)]
pub(crate) struct SkylineReduceExec {
    pub(crate) skyline: Arc<BoundSkyline>,
    pub(crate) computed: Vec<ComputedDimension>,
    /// Whether each `DIFF` group is brought to one partition first.
    pub(crate) is_key_partitioned: bool,
    /// Whether its rows will cross a network, so that even a small gain is worth having.
    pub(crate) is_before_shuffle: bool,
    roster: Roster,
    host: Option<Host>,
}

/// What an operator that runs reducers one after another carries between them.
#[derive(Debug, Clone)]
pub(crate) struct Host {
    filter: ScanFilter,
    input_rows: Count,
    filtered_rows: Count,
}

impl Host {
    pub(crate) fn new(skyline: &BoundSkyline, task: &Task) -> Self {
        Self {
            filter: ScanFilter::new(skyline.kernel.clone()),
            input_rows: task.counter("input_rows"),
            filtered_rows: task.counter("filtered_rows"),
        }
    }
}

impl SkylineReduceExec {
    pub(crate) fn new(skyline: Arc<BoundSkyline>) -> Self {
        Self {
            skyline,
            computed: Vec::new(),
            is_key_partitioned: false,
            is_before_shuffle: false,
            roster: Roster::default(),
            host: None,
        }
    }

    pub(crate) fn within(self, host: &Host) -> Self {
        Self {
            host: Some(host.clone()),
            ..self
        }
    }

    pub(crate) fn with_computed(self, computed: Vec<ComputedDimension>) -> Self {
        Self { computed, ..self }
    }

    pub(crate) fn before_shuffle(self, is_before_shuffle: bool) -> Self {
        Self {
            is_before_shuffle,
            ..self
        }
    }

    pub(crate) fn key_partitioned(self) -> Self {
        Self {
            is_key_partitioned: true,
            ..self
        }
    }

    /// `plan` without the reducer at its top, if there is one.
    pub(crate) fn input_of(plan: Plan) -> Plan {
        match plan.is::<Exec<Self>>() {
            true => Arc::clone(plan.children()[0]),
            false => plan,
        }
    }

    /// Filters the rows, and reduces those that pass while they are few.
    async fn run_locally(&self, task: &Task, output: &mut Output) -> Result<()> {
        let host = self
            .host
            .clone()
            .unwrap_or_else(|| Host::new(&self.skyline, task));
        let mut input = self.roster.join(task, &host.filter)?;
        let mut filter = Some(Filter {
            // Each partition numbers groups in its own way, so only a filter without them is shared.
            scan: match self.skyline.diffs.is_empty() {
                true => input.shared_filter(),
                false => ScanFilter::new(self.skyline.kernel.clone()),
            },
            groups: Groups::default(),
            rows: 0,
            reservation: task.reservation(true),
        });
        // The next stage would repeat the work for every row that stays, so few may.
        let mut holder = match self.is_before_shuffle {
            false => PartialAccumulator::new(self, task, 1 << 16, 0.25),
            true => PartialAccumulator::new(self, task, 1 << 20, 0.9),
        };
        while let Some(batch) = input.next().await? {
            host.input_rows.add(batch.num_rows());
            for mut batch in self.extend(batch, output).await {
                self.skyline.observe(&batch);
                if let Some(active) = &mut filter {
                    let _timer = task.compute_time.timer();
                    match active.sift(&self.skyline, &batch)? {
                        Some(passed) => {
                            host.filtered_rows.add(batch.num_rows() - passed.num_rows());
                            batch = passed;
                        }
                        None => filter = None,
                    }
                }
                holder.pays &= self.is_before_shuffle
                    || filter.as_ref().is_some_and(|filter| !filter.scan.is_full());
                holder.add(batch, output).await?;
            }
        }
        self.skyline.report_warnings(false);
        holder.finish(output).await
    }

    async fn run_key_partitioned(&self, task: &Task, output: &mut Output) -> Result<()> {
        let (mut input, input_rows) = (task.input()?, task.counter("input_rows"));
        // A row dropped before a join saves all its pairs, so even a small gain is worth having.
        let mut holder = PartialAccumulator::new(self, task, 1 << 20, 0.9);
        while let Some(batch) = input.try_next().await? {
            input_rows.add(batch.num_rows());
            for batch in self.extend(batch, output).await {
                holder.add(batch, output).await?;
            }
        }
        holder.finish(output).await
    }

    /// The rows of `batch` with their dimensions. Those that have none go straight out.
    async fn extend(&self, batch: RecordBatch, output: &mut Output) -> Vec<RecordBatch> {
        let mut extended = Vec::new();
        for slice in computed::extend(&self.computed, batch) {
            match slice {
                BatchSlice::Extended(batch) => extended.push(batch),
                BatchSlice::Failed(batch) => output.send(batch).await,
            }
        }
        extended
    }
}

impl Operator for SkylineReduceExec {
    const NAME: &str = "SkylineReduceExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let mode = self
            .is_key_partitioned
            .then(|| ("mode", "gathered".to_owned()));
        mode.into_iter().chain(self.skyline.details()).collect()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        let partitioning = match inputs[0].output_partitioning() {
            kept if self.is_key_partitioned => kept.clone(),
            shared => Partitioning::UnknownPartitioning(shared.partition_count()),
        };
        unordered(inputs[0].schema(), partitioning, EmissionType::Final)
    }

    fn distributions(&self, inputs: &[Plan]) -> Vec<Distribution> {
        vec![match self.is_key_partitioned {
            true => self.skyline.distribution(&inputs[0].schema()),
            false => Distribution::UnspecifiedDistribution,
        }]
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.computed
            .iter()
            .map(|dimension| &dimension.expr)
            .collect()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        match self.is_key_partitioned {
            true => self.run_key_partitioned(task, output).await,
            false => self.run_locally(task, output).await,
        }
    }
}

/// Holds rows and reduces them exactly, for as long as that pays.
struct PartialAccumulator<'a> {
    skyline: &'a Arc<BoundSkyline>,
    task: &'a Task,
    /// Made for the first batch, whose schema it takes.
    held: Option<CandidateBuffer>,
    next_reduction: usize,
    /// It pays while a reduction leaves no more than this share of the rows.
    max_left: f64,
    pays: bool,
}

impl<'a> PartialAccumulator<'a> {
    fn new(
        reducer: &'a SkylineReduceExec,
        task: &'a Task,
        first_reduction: usize,
        max_left: f64,
    ) -> Self {
        Self {
            skyline: &reducer.skyline,
            task,
            held: None,
            next_reduction: first_reduction,
            max_left,
            pays: true,
        }
    }

    async fn add(&mut self, batch: RecordBatch, output: &mut Output) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let fresh = || {
            CandidateBuffer::new(
                Arc::clone(self.skyline),
                &self.task.with_schema(batch.schema_ref()),
                MemoryBudget::optional(self.task),
                1,
            )
        };
        let held = self.held.get_or_insert_with(fresh);
        let has_room = self.pays && held.reserve(&batch).is_ok();
        if has_room {
            held.push(batch.clone())?;
        }
        if self.pays && (!has_room || held.rows() >= self.next_reduction) {
            let before = held.rows();
            held.solve(SkylineKernel::reduce).await?;
            self.pays = held.rows() as f64 <= self.max_left * before as f64;
            self.next_reduction = self.next_reduction.max(2 * held.rows());
        }
        if !has_room {
            self.flush(output).await?;
            output.send(first_columns(&batch, &self.task.schema)?).await;
        }
        Ok(())
    }

    async fn finish(mut self, output: &mut Output) -> Result<()> {
        if let Some(held) = self.held.as_mut().filter(|_| self.pays) {
            held.solve(SkylineKernel::reduce).await?;
        }
        self.flush(output).await
    }

    async fn flush(&mut self, output: &mut Output) -> Result<()> {
        let batches = self.held.as_mut().map(CandidateBuffer::take).transpose()?;
        for batch in batches.map_or(Vec::new(), |(batches, _)| batches) {
            output.send(first_columns(&batch, &self.task.schema)?).await;
        }
        Ok(())
    }
}

struct Filter {
    scan: ScanFilter,
    groups: Groups,
    rows: usize,
    reservation: MemoryReservation,
}

impl Filter {
    /// The rows of `batch` that pass. `None` once the groups have become too many.
    fn sift(&mut self, skyline: &BoundSkyline, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        if self.scan.should_bypass(batch.num_rows()) {
            return Ok(Some(batch.clone()));
        }
        let chunk = skyline.chunk(skyline.keys(batch), &mut self.groups)?;
        self.rows += batch.num_rows();
        let are_nearly_unique =
            self.rows >= MAX_GROUPS / 2 && 10 * self.groups.len() > 9 * self.rows;
        if are_nearly_unique
            || self.groups.len() > MAX_GROUPS
            || self.reservation.try_resize(self.groups.bytes()).is_err()
        {
            return Ok(None);
        }
        keep(batch, self.scan.apply(&chunk).map_err(kernel_error)?).map(Some)
    }
}
