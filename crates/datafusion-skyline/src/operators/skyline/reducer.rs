//! Drops rows that a row with the same NULL pattern and `DIFF` values dominates.
//!
//! That never changes the answer, even under the default NULL rule: the dominator dominates
//! whatever the dropped row does. A reducer is free to drop less, so it lets rows through when
//! testing them stops paying or memory is short. It never fails for want of memory.
//!
//! A row's *NULL pattern* is the dimensions in which it has a NULL that is left out of comparisons,
//! as under the default rule. `DIFF` dimensions group the rows. The *filter* tests each batch
//! against a few strong rows. The *final phase* above computes the exact answer.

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
use super::shared_state::SharedStateSlot;
use crate::exec::batches::{first_columns, keep};
use crate::exec::work::kernel_error;
use crate::exec::{Exec, Groups, MemoryBudget, Operator, Output, Plan, Task, unordered};

/// With more groups than this, few rows meet another of their group within one partition.
const MAX_GROUPS: usize = 1 << 13;

/// When a [`PartialAccumulator`] first reduces its rows, and for how long it goes on.
struct Effort {
    first_reduction_rows: usize,
    /// Reducing is worthwhile while it keeps no more than this share of the rows.
    max_kept: f64,
}

/// Directly under the final phase, which repeats the work for every row that stays. Reducing then
/// pays only if few rows stay.
const LOW_EFFORT: Effort = Effort {
    first_reduction_rows: 1 << 16,
    max_kept: 0.25,
};
/// Before a shuffle or a join, where even a small gain is worth having.
const HIGH_EFFORT: Effort = Effort {
    first_reduction_rows: 1 << 20,
    max_kept: 0.9,
};

/// The first phase of a skyline: passes on a superset of it.
#[derive(Debug)]
pub(crate) struct SkylineReduceExec {
    pub(crate) skyline: Arc<BoundSkyline>,
    /// The dimensions that `skyline` expects after the input's columns.
    pub(crate) computed: Vec<ComputedDimension>,
    /// Whether each `DIFF` group is brought to one partition first.
    pub(crate) is_key_partitioned: bool,
    /// Whether its rows will cross a network, so that even a small gain is worth having.
    pub(crate) is_before_shuffle: bool,
    shared_state: SharedStateSlot,
    /// Set if this reducer runs inside another operator.
    context: Option<ReducerContext>,
}

/// The filter and metrics of an operator that runs reducers one after another, which they all
/// share.
#[derive(Debug, Clone)]
pub(super) struct ReducerContext {
    filter: ScanFilter,
    input_rows: Count,
    filtered_rows: Count,
}

impl ReducerContext {
    pub(super) fn new(skyline: &BoundSkyline, task: &Task) -> Self {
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
            shared_state: SharedStateSlot::default(),
            context: None,
        }
    }

    pub(super) fn with_context(self, context: &ReducerContext) -> Self {
        Self {
            context: Some(context.clone()),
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
    async fn run_work_stealing(&self, task: &Task, output: &mut Output) -> Result<()> {
        let context = self.context.clone();
        let context = context.unwrap_or_else(|| ReducerContext::new(&self.skyline, task));
        let mut input = self.shared_state.register(task, &context.filter)?;
        let mut filter = Some(GroupedFilter {
            // Each partition numbers groups in its own way, so only a filter without them is
            // shared.
            scan: match self.skyline.diffs.is_empty() {
                true => input.shared_filter(),
                false => ScanFilter::new(self.skyline.kernel.clone()),
            },
            groups: Groups::default(),
            rows: 0,
            // `true`: it counts as able to spill, since the filter is dropped if memory is refused.
            reservation: task.reservation(true),
        });
        let effort = match self.is_before_shuffle {
            true => HIGH_EFFORT,
            false => LOW_EFFORT,
        };
        let mut accumulator = PartialAccumulator::new(&self.skyline, task, effort);
        while let Some(batch) = input.next().await? {
            context.input_rows.add(batch.num_rows());
            for mut batch in self.extend(batch, output).await {
                self.skyline.observe(&batch);
                if let Some(active) = &mut filter {
                    let _timer = task.compute_time.timer();
                    match active.apply(&self.skyline, &batch)? {
                        Some(passed) => {
                            let dropped = batch.num_rows() - passed.num_rows();
                            context.filtered_rows.add(dropped);
                            batch = passed;
                        }
                        None => filter = None,
                    }
                }
                // Reducing ends once the filter is gone or the skyline has outgrown it, unless the
                // rows will cross a network.
                accumulator.is_worthwhile &= self.is_before_shuffle
                    || filter.as_ref().is_some_and(|filter| !filter.scan.is_full());
                accumulator.add(batch, output).await?;
            }
        }
        // `false`: a reducer may have seen only a part of the input.
        self.skyline.report_warnings(false);
        accumulator.finish(output).await
    }

    /// Reduces whole groups. It steals no input, which would break the partitioning.
    async fn run_key_partitioned(&self, task: &Task, output: &mut Output) -> Result<()> {
        let mut input = task.input()?;
        let input_rows = task.counter("input_rows");
        // A row dropped before a join saves all its pairs.
        let mut accumulator = PartialAccumulator::new(&self.skyline, task, HIGH_EFFORT);
        while let Some(batch) = input.try_next().await? {
            input_rows.add(batch.num_rows());
            for batch in self.extend(batch, output).await {
                accumulator.add(batch, output).await?;
            }
        }
        accumulator.finish(output).await
    }

    /// The rows of `batch` with their computed dimensions. Those for which one is an error are sent
    /// as they are.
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
            false => self.run_work_stealing(task, output).await,
        }
    }
}

/// Holds rows and reduces them exactly, for as long as that pays.
struct PartialAccumulator<'a> {
    skyline: &'a Arc<BoundSkyline>,
    task: &'a Task,
    /// Made for the first batch, whose schema it takes.
    buffer: Option<CandidateBuffer>,
    next_reduction: usize,
    /// Reducing is worthwhile while it keeps no more than this share of the rows.
    max_kept: f64,
    is_worthwhile: bool,
}

impl<'a> PartialAccumulator<'a> {
    fn new(skyline: &'a Arc<BoundSkyline>, task: &'a Task, effort: Effort) -> Self {
        Self {
            skyline,
            task,
            buffer: None,
            next_reduction: effort.first_reduction_rows,
            max_kept: effort.max_kept,
            is_worthwhile: true,
        }
    }

    async fn add(&mut self, batch: RecordBatch, output: &mut Output) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let fresh = || {
            let task = self.task.with_schema(batch.schema_ref());
            let budget = MemoryBudget::optional(self.task);
            CandidateBuffer::new(Arc::clone(self.skyline), &task, budget, 1)
        };
        let buffer = self.buffer.get_or_insert_with(fresh);
        let is_reserved = self.is_worthwhile && buffer.reserve(&batch).is_ok();
        if is_reserved {
            buffer.push(batch.clone())?;
        }
        if self.is_worthwhile && (!is_reserved || buffer.rows() >= self.next_reduction) {
            let before = buffer.rows();
            buffer.solve(SkylineKernel::reduce).await?;
            self.is_worthwhile = buffer.rows() as f64 <= self.max_kept * before as f64;
            self.next_reduction = self.next_reduction.max(2 * buffer.rows());
        }
        if !is_reserved {
            self.flush(output).await?;
            output.send(first_columns(&batch, &self.task.schema)?).await;
        }
        Ok(())
    }

    async fn finish(mut self, output: &mut Output) -> Result<()> {
        if let Some(buffer) = self.buffer.as_mut().filter(|_| self.is_worthwhile) {
            buffer.solve(SkylineKernel::reduce).await?;
        }
        self.flush(output).await
    }

    async fn flush(&mut self, output: &mut Output) -> Result<()> {
        let buffer = self.buffer.as_mut();
        let batches = buffer.map(CandidateBuffer::take).transpose()?;
        for batch in batches.map_or(Vec::new(), |(batches, _)| batches) {
            output.send(first_columns(&batch, &self.task.schema)?).await;
        }
        Ok(())
    }
}

/// A [`ScanFilter`], with the numbers that this partition has given to `DIFF` groups.
struct GroupedFilter {
    scan: ScanFilter,
    groups: Groups,
    rows: usize,
    reservation: MemoryReservation,
}

impl GroupedFilter {
    /// The rows of `batch` that pass. `None` once the groups have become too many.
    fn apply(
        &mut self,
        skyline: &BoundSkyline,
        batch: &RecordBatch,
    ) -> Result<Option<RecordBatch>> {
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
