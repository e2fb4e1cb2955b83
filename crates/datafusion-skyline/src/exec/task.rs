//! What an operator is given when one of its partitions runs: a [`Task`] and an [`Output`].
//!
//! A *kernel* is a synchronous algorithm over Arrow arrays.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext, TryEmitter};
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::metrics::{
    Count, ExecutionPlanMetricsSet, Gauge, MetricBuilder, Time,
};
use futures::{StreamExt, TryStreamExt};
use skyline_kernels::Workers;

use super::batches::bytes_of;
use super::compact::{Compaction, MIN_BATCH_ROWS, is_limited, rows_per_batch};
use super::operator::Plan;
use super::subplan_metrics::SubplanMetrics;
use super::{streams, work};

/// One execution of one partition of an operator: its inputs, metrics and resources.
#[derive(Clone)]
pub(crate) struct Task {
    pub(crate) inputs: Vec<Plan>,
    pub(crate) partition: usize,
    pub(crate) context: Arc<TaskContext>,
    /// The schema of the rows that the task produces or spills.
    pub(crate) schema: SchemaRef,
    pub(crate) metrics: ExecutionPlanMetricsSet,
    pub(crate) compute_time: Time,
    pub(crate) peak_memory: Gauge,
    /// How many partitions the operator has.
    pub(crate) partitions: usize,
    pub(super) name: &'static str,
    pub(super) subplan_metrics: Arc<SubplanMetrics>,
    /// The largest average row width among the input batches so far. It stays 0 unless memory is
    /// limited.
    pub(super) row_bytes: Arc<AtomicUsize>,
}

impl Task {
    /// This partition of the first input.
    pub(crate) fn input(&self) -> Result<SendableRecordBatchStream> {
        Ok(self.compacted(self.inputs[0].execute(self.partition, Arc::clone(&self.context))?))
    }

    /// Runs all partitions of `plan` in parallel, as one stream. If `plan` is not an input, its
    /// metrics are added to the operator's.
    pub(crate) fn execute_merged(&self, plan: Plan) -> Result<SendableRecordBatchStream> {
        let batches = execute_stream(Arc::clone(&plan), Arc::clone(&self.context))?;
        Ok(self.compacted(self.subplan_metrics.follow(plan, batches)))
    }

    /// Under a memory limit, compacts and splits `batches`. A batch must keep little more alive
    /// than it is charged for. It must also be small, because batches in flight are not charged.
    fn compacted(&self, batches: SendableRecordBatchStream) -> SendableRecordBatchStream {
        if !is_limited(self.context.memory_pool()) {
            return batches;
        }
        let schema = batches.schema();
        let row_bytes = Arc::clone(&self.row_bytes);
        let compaction = Compaction::ViewsAndDictionaries;
        let split = move |batch: RecordBatch| {
            let rows = batch.num_rows();
            let batch = compaction.apply(batch)?;
            let width = bytes_of(&batch) / rows.max(1);
            // A few rows are too small a sample of the input's width.
            if rows >= MIN_BATCH_ROWS {
                row_bytes.fetch_max(width, Ordering::Relaxed);
            }
            let step = rows_per_batch(width);
            let piece = move |start: usize| match step < rows {
                true => compaction.apply(batch.slice(start, step.min(rows - start))),
                false => Ok(batch.clone()),
            };
            Result::<_>::Ok(futures::stream::iter((0..rows).step_by(step).map(piece)))
        };
        streams::typed(
            &schema,
            batches.map(move |batch| split(batch?)).try_flatten(),
        )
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

    /// Registers a memory consumer. With `can_spill`, a fair pool keeps it to its share, so the
    /// caller must be able to spill or pass rows on when it is refused.
    pub(crate) fn reservation(&self, can_spill: bool) -> MemoryReservation {
        let consumer = MemoryConsumer::new(format!("{}[{}]", self.name, self.partition));
        consumer
            .with_can_spill(can_spill)
            .register(self.context.memory_pool())
    }

    /// How many rows an output batch should have. Wide rows under a memory limit make it fewer.
    pub(crate) fn batch_rows(&self) -> usize {
        let rows_that_fit = rows_per_batch(self.row_bytes.load(Ordering::Relaxed));
        self.context
            .session_config()
            .batch_size()
            .min(rows_that_fit)
    }

    /// This partition's share of the cores. It is two at least, so that uneven partitions leave
    /// fewer cores idle.
    pub(crate) fn threads(&self) -> usize {
        let cores = self.context.session_config().target_partitions();
        (cores / self.partitions.max(1)).max(2).min(cores)
    }
}

/// The stream that an operator sends its rows to. Empty batches are dropped.
pub(crate) struct Output {
    pub(super) emitter: TryEmitter<RecordBatch, DataFusionError>,
}

impl Output {
    pub(crate) async fn send(&mut self, batch: RecordBatch) {
        if batch.num_rows() > 0 {
            self.emitter.emit(batch).await;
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
