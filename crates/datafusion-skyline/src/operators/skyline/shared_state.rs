//! What the partitions of one reducer share: their filter, and their input.
//!
//! Inputs are often uneven; a table read from one Parquet row group has all its rows in one
//! partition. So a partition that has finished its own input steals batches from the others'.
//!
//! A *reducer* drops dominated rows before the exact skyline. Its *filter* holds a few strong rows
//! that each batch is tested against.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::TryStreamExt;
use parking_lot::Mutex;
use skyline_kernels::ScanFilter;

use crate::exec::Task;

/// Where a reducer's partitions find the [`SharedState`] of the execution in progress.
#[derive(Debug, Default)]
pub(super) struct SharedStateSlot(Mutex<Weak<SharedState>>);

/// The filter and the inputs of the partitions that one execution started in this process.
///
/// Partitions on other machines, or of another execution of the same plan, feed another skyline and
/// must share nothing with these.
struct SharedState {
    context: Arc<TaskContext>,
    filter: ScanFilter,
    partitions: usize,
    /// Each partition that has started, with its input.
    inputs: Mutex<Vec<(usize, Arc<SharedInput>)>>,
}

/// A partition's input, which any partition may read. `None` once it has ended.
type SharedInput = tokio::sync::Mutex<Option<SendableRecordBatchStream>>;

impl SharedStateSlot {
    /// Adds the task's partition to its execution's state. The first partition to come makes the
    /// state, with `filter`.
    pub(super) fn register(&self, task: &Task, filter: &ScanFilter) -> Result<WorkStealingInput> {
        let partition = task.partition;
        let context = &task.context;
        let input = task.input()?;
        let mut current = self.0.lock();
        let is_this_execution = |state: &Arc<SharedState>| {
            let is_other = |(started, _): &(usize, _)| *started != partition;
            Arc::ptr_eq(&state.context, context) && state.inputs.lock().iter().all(is_other)
        };
        let state = current.upgrade().filter(is_this_execution);
        let state = state.unwrap_or_else(|| {
            Arc::new(SharedState {
                context: Arc::clone(context),
                filter: filter.clone(),
                partitions: task.partitions,
                inputs: Mutex::default(),
            })
        });
        *current = Arc::downgrade(&state);
        let input = Arc::new(SharedInput::new(Some(input)));
        state.inputs.lock().push((partition, Arc::clone(&input)));
        Ok(WorkStealingInput {
            state,
            reading: Some(input),
            partition,
            inputs_finished: 0,
        })
    }
}

/// The batches for one partition: those of its input, and then what is left of the others'.
pub(super) struct WorkStealingInput {
    state: Arc<SharedState>,
    reading: Option<Arc<SharedInput>>,
    partition: usize,
    inputs_finished: usize,
}

impl WorkStealingInput {
    pub(super) fn shared_filter(&self) -> ScanFilter {
        self.state.filter.clone()
    }

    pub(super) async fn next(&mut self) -> Result<Option<RecordBatch>> {
        while let Some(input) = &self.reading {
            let mut input = input.lock().await;
            if let Some(stream) = input.as_mut()
                && let Some(batch) = stream.try_next().await?
            {
                return Ok(Some(batch));
            }
            *input = None;
            drop(input);
            self.wait_for_other_partitions().await;
            self.steal_next_input();
        }
        Ok(None)
    }

    /// Waits briefly for the other partitions to register, since an empty one ends before they
    /// start. They may never start in this process, though.
    async fn wait_for_other_partitions(&self) {
        const MAX_WAIT: Duration = Duration::from_micros(500);
        let start = Instant::now();
        while self.inputs_finished == 0
            && self.state.inputs.lock().len() < self.state.partitions
            && start.elapsed() < MAX_WAIT
        {
            tokio::task::yield_now().await;
        }
    }

    /// Moves to the next input. Each partition goes round all inputs once, from another start.
    fn steal_next_input(&mut self) {
        let inputs = self.state.inputs.lock();
        self.inputs_finished += 1;
        let (_, next) = &inputs[(self.partition + self.inputs_finished) % inputs.len()];
        self.reading = (self.inputs_finished <= inputs.len()).then(|| Arc::clone(next));
    }
}
