//! The part of a plan node that all our operators share.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, Statistics};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext, TryEmitter};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{
    EquivalenceProperties, LexOrdering, OrderingRequirements, PhysicalExprRef,
};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, Gauge, MetricBuilder, MetricsSet,
    RecordOutput, Time,
};
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, Distribution, ExecutionPlan,
    InputDistributionRequirements, Partitioning, PlanProperties, StatisticsArgs, execute_stream,
};
use futures::{StreamExt, TryStreamExt};
use skyline_kernels::{Workers, holds_floats};

use super::batches::bytes_of;
use super::compact::{Compaction, MIN_BATCH_ROWS, is_limited, rows_per_batch};
use super::subplan_metrics::SubplanMetrics;
use super::{streams, work};

pub(crate) type Plan = Arc<dyn ExecutionPlan>;

/// What sets one operator apart. No filter, limit or sort crosses any of them.
pub(crate) trait Operator: fmt::Debug + Send + Sync + Sized + 'static {
    const NAME: &str;

    /// What EXPLAIN shows after the name.
    fn details(&self) -> Vec<(&'static str, String)>;

    fn properties(&self, inputs: &[Plan]) -> PlanProperties;

    fn distributions(&self, inputs: &[Plan]) -> Vec<Distribution> {
        vec![Distribution::UnspecifiedDistribution; inputs.len()]
    }

    /// The order in which it needs its one input.
    fn ordering(&self) -> Option<LexOrdering> {
        None
    }

    /// The number of rows, if it is known before it runs.
    fn exact_rows(&self) -> Option<usize> {
        None
    }

    /// A guess at the number of rows, given one for the first input. The optimizer picks the build side
    /// of a join by it.
    fn estimated_rows(&self, input_rows: Option<usize>) -> Option<usize> {
        input_rows
    }

    /// The expressions that it evaluates.
    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        Vec::new()
    }

    /// Produces one partition.
    fn run(&self, task: &Task, output: &mut Output) -> impl Future<Output = Result<()>> + Send;

    fn over(self, inputs: impl Into<Vec<Plan>>) -> Plan {
        Arc::new(Exec::new(Arc::new(self), inputs.into()))
    }
}

/// The properties of a finite result in no particular order.
pub(crate) fn unordered(
    schema: SchemaRef,
    partitioning: Partitioning,
    emission: EmissionType,
) -> PlanProperties {
    PlanProperties::new(
        EquivalenceProperties::new(schema),
        partitioning,
        emission,
        Boundedness::Bounded,
    )
}

/// A distribution that keeps rows with equal `columns` together. The hashes of two NaNs may differ.
pub(crate) fn grouped_by(columns: impl Iterator<Item = usize>, schema: &Schema) -> Distribution {
    let key = |column: usize| {
        let field = schema
            .fields()
            .get(column)
            .filter(|field| !holds_floats(field.data_type()))?;
        Some(Arc::new(Column::new(field.name(), column)) as _)
    };
    match columns.filter_map(key).collect::<Vec<_>>() {
        keys if keys.is_empty() => Distribution::SinglePartition,
        keys => Distribution::KeyPartitioned(keys),
    }
}

pub(crate) const ONE_PARTITION: Partitioning = Partitioning::UnknownPartitioning(1);

/// One execution of one partition.
#[derive(Clone)]
pub(crate) struct Task {
    pub(crate) inputs: Vec<Plan>,
    pub(crate) partition: usize,
    pub(crate) context: Arc<TaskContext>,
    pub(crate) schema: SchemaRef,
    pub(crate) metrics: ExecutionPlanMetricsSet,
    pub(crate) compute_time: Time,
    pub(crate) peak_memory: Gauge,
    pub(crate) partitions: usize,
    name: &'static str,
    subplan_metrics: Arc<SubplanMetrics>,
    /// The widest rows that its inputs have given, if memory is limited.
    row_bytes: Arc<AtomicUsize>,
}

impl Task {
    /// This partition of the first input.
    pub(crate) fn input(&self) -> Result<SendableRecordBatchStream> {
        Ok(self.compacted(self.inputs[0].execute(self.partition, Arc::clone(&self.context))?))
    }

    /// All partitions of `plan`, run side by side.
    pub(crate) fn execute_merged(&self, plan: Plan) -> Result<SendableRecordBatchStream> {
        let batches = execute_stream(Arc::clone(&plan), Arc::clone(&self.context))?;
        Ok(self.compacted(self.subplan_metrics.follow(plan, batches)))
    }

    /// Under a memory limit, a batch must keep little more alive than it is charged for, and be
    /// small, because those that are on their way are not charged.
    fn compacted(&self, batches: SendableRecordBatchStream) -> SendableRecordBatchStream {
        if !is_limited(self.context.memory_pool()) {
            return batches;
        }
        let (schema, row_bytes) = (batches.schema(), Arc::clone(&self.row_bytes));
        let cut = move |batch: RecordBatch| {
            let rows = batch.num_rows();
            let batch = Compaction::ViewsAndDictionaries.apply(batch)?;
            let width = bytes_of(&batch) / rows.max(1);
            // A few rows say little of the others.
            if rows >= MIN_BATCH_ROWS {
                row_bytes.fetch_max(width, Ordering::Relaxed);
            }
            let step = rows_per_batch(width);
            let piece = move |start: usize| match step < rows {
                true => Compaction::ViewsAndDictionaries
                    .apply(batch.slice(start, step.min(rows - start))),
                false => Ok(batch.clone()),
            };
            Result::<_>::Ok(futures::stream::iter((0..rows).step_by(step).map(piece)))
        };
        streams::typed(&schema, batches.map(move |batch| cut(batch?)).try_flatten())
    }

    /// The same task, for a step whose rows have another schema.
    pub(crate) fn with_schema(&self, schema: &SchemaRef) -> Self {
        Self {
            schema: Arc::clone(schema),
            ..self.clone()
        }
    }

    pub(crate) fn timer(&self, name: &'static str) -> Time {
        MetricBuilder::new(&self.metrics).subset_time(name, self.partition)
    }

    pub(crate) fn counter(&self, name: &'static str) -> Count {
        MetricBuilder::new(&self.metrics).counter(name, self.partition)
    }

    /// Runs `kernel`, which reads `values` values, on this partition's share of the cores.
    pub(crate) async fn compute<T: Send + 'static>(
        &self,
        values: usize,
        kernel: impl FnOnce(&Workers) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let time = self.compute_time.clone();
        work::run(values, self.thread_share(self.threads()), move |workers| {
            let _timer = time.timer();
            kernel(workers)
        })
        .await
    }

    /// Up to `threads` of the threads that all kernels of the session share.
    pub(crate) fn thread_share(&self, threads: usize) -> work::ThreadShare {
        let cores = self.context.session_config().target_partitions();
        work::ThreadShare::new(&self.context.session_id(), cores).up_to(threads)
    }

    /// With `can_spill`, a fair pool keeps it to its share, and a refusal must be no failure.
    pub(crate) fn reservation(&self, can_spill: bool) -> MemoryReservation {
        let consumer = MemoryConsumer::new(format!("{}[{}]", self.name, self.partition));
        consumer
            .with_can_spill(can_spill)
            .register(self.context.memory_pool())
    }

    pub(crate) fn batch_rows(&self) -> usize {
        let of_width = rows_per_batch(self.row_bytes.load(Ordering::Relaxed));
        self.context.session_config().batch_size().min(of_width)
    }

    /// This partition's share of the cores. With two at least, uneven partitions leave fewer idle.
    pub(crate) fn threads(&self) -> usize {
        let cores = self.context.session_config().target_partitions();
        (cores / self.partitions.max(1)).max(2).min(cores)
    }
}

/// Where an operator's rows go.
pub(crate) struct Output(pub(crate) TryEmitter<RecordBatch, DataFusionError>);

impl Output {
    pub(crate) async fn send(&mut self, batch: RecordBatch) {
        if batch.num_rows() > 0 {
            self.0.emit(batch).await;
        }
    }

    pub(crate) async fn send_all(&mut self, batches: impl IntoIterator<Item = RecordBatch>) {
        for batch in batches {
            self.send(batch).await;
        }
    }

    pub(crate) async fn forward(&mut self, mut batches: SendableRecordBatchStream) -> Result<()> {
        while let Some(batch) = batches.try_next().await? {
            self.send(batch).await;
        }
        Ok(())
    }
}

/// An [`Operator`] with its inputs.
#[derive(Debug)]
pub(crate) struct Exec<O> {
    pub(crate) operator: Arc<O>,
    inputs: Vec<Plan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

/// The operator at the top of `plan`, if it is of this type.
pub(crate) fn operator_of<O: Operator>(plan: &Plan) -> Option<&O> {
    plan.downcast_ref::<Exec<O>>().map(|exec| &*exec.operator)
}

impl<O: Operator> Exec<O> {
    fn new(operator: Arc<O>, inputs: Vec<Plan>) -> Self {
        Self {
            properties: Arc::new(operator.properties(&inputs)),
            metrics: ExecutionPlanMetricsSet::new(),
            operator,
            inputs,
        }
    }
}

impl<O: Operator> DisplayAs for Exec<O> {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let details = self.operator.details().into_iter();
        let details: Vec<_> = details
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        match format {
            DisplayFormatType::TreeRender => f.write_str(&details.join("\n")),
            _ => write!(f, "{}: {}", O::NAME, details.join(", ")),
        }
    }
}

impl<O: Operator> ExecutionPlan for Exec<O> {
    fn name(&self) -> &str {
        O::NAME
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self::new(Arc::clone(&self.operator), children)))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.operator
            .expressions()
            .into_iter()
            .apply_until_stop(visit)
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(self.operator.distributions(&self.inputs))
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        vec![self.operator.ordering().map(OrderingRequirements::from); self.inputs.len()]
    }

    fn child_stats_requests(&self, _: Option<usize>) -> Vec<ChildStats> {
        self.inputs.iter().map(|_| ChildStats::At(None)).collect()
    }

    /// An input's rows are only a guess at ours: DataFusion answers `count(*)` from an exact figure.
    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let input_rows = (inputs.first()).and_then(|input| input.num_rows.get_value().copied());
        let guess = self
            .operator
            .estimated_rows(input_rows)
            .map(Precision::Inexact);
        let rows = self.operator.exact_rows().map(Precision::Exact).or(guess);
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema()).with_num_rows(rows.unwrap_or_default()),
        ))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let task = Task {
            inputs: self.inputs.clone(),
            partition,
            context,
            schema: self.schema(),
            metrics: self.metrics.clone(),
            compute_time: baseline.elapsed_compute().clone(),
            peak_memory: MetricBuilder::new(&self.metrics).gauge("peak_mem_used", partition),
            partitions: self.properties.partitioning.partition_count(),
            name: O::NAME,
            subplan_metrics: SubplanMetrics::new(&self.metrics, &self.inputs, partition),
            row_bytes: Arc::default(),
        };
        let operator = Arc::clone(&self.operator);
        let batches = streams::produced(&self.schema(), |mut output| async move {
            operator.run(&task, &mut output).await
        });
        Ok(streams::typed(
            &self.schema(),
            batches.map_ok(move |batch| batch.record_output(&baseline)),
        ))
    }
}
