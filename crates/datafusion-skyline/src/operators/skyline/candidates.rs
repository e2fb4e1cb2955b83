//! The rows that an operator holds, and the memory reserved for them.
//!
//! A *corner* is the best value that a block of unread rows can hold in each dimension. A
//! *complete* row has no NULL that is left out of comparisons. A *kernel* is an algorithm over
//! Arrow arrays.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::BatchCoalescer;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_plan::metrics::Time;
use skyline_kernels::{SkylineKernel, Workers};

use super::bound::BoundSkyline;
use super::solve::KernelCall;
use crate::exec::batches::{bytes_of, keep, keep_each, row_count, sample};
use crate::exec::{MemoryBudget, Task, work};

/// A batch of this size is held as it is, without a copy.
const LARGE_BYTES: usize = 256 << 10;

/// Rows that may be on the skyline. They are *settled* once they are known to be, and *open* until
/// then.
///
/// The reservation covers them and the kernels' working memory for them, so whatever was accepted
/// can be solved.
pub(super) struct CandidateBuffer {
    skyline: Arc<BoundSkyline>,
    /// Rows known to be on the skyline, and already sent. They stay to dominate others.
    settled: Vec<RecordBatch>,
    /// Copies small batches together, which also frees the buffers that their strings point into.
    small: BatchCoalescer,
    /// The open rows that came before those in `small`.
    batches: Vec<RecordBatch>,
    /// The number of open rows.
    rows: usize,
    budget: MemoryBudget,
    threads: work::ThreadShare,
    time: Time,
}

impl CandidateBuffer {
    pub(super) fn new(
        skyline: Arc<BoundSkyline>,
        task: &Task,
        budget: MemoryBudget,
        threads: usize,
    ) -> Self {
        let small = BatchCoalescer::new(Arc::clone(&task.schema), task.batch_rows());
        Self {
            skyline,
            settled: Vec::new(),
            small: small.with_biggest_coalesce_batch_size(Some(task.batch_rows() / 2)),
            batches: Vec::new(),
            rows: 0,
            budget,
            threads: task.thread_share(threads),
            time: task.compute_time.clone(),
        }
    }

    pub(super) fn rows(&self) -> usize {
        self.rows + row_count(&self.settled)
    }

    pub(super) fn bytes(&self) -> usize {
        self.budget.size()
    }

    /// Reserves the memory for `batch`.
    pub(super) fn reserve(&self, batch: &RecordBatch) -> Result<()> {
        self.budget.try_grow(self.cost(batch))
    }

    /// Adds a batch whose memory is reserved.
    pub(super) fn push(&mut self, batch: RecordBatch) -> Result<()> {
        self.rows += batch.num_rows();
        if bytes_of(&batch) < LARGE_BYTES {
            return Ok(self.small.push_batch(batch)?);
        }
        self.flush_small()?;
        self.batches.push(batch);
        Ok(())
    }

    /// Drops the rows that `call` does not keep.
    pub(super) async fn solve(&mut self, call: KernelCall) -> Result<()> {
        if self.rows == 0 {
            return Ok(());
        }
        let kept = self.compute(move |skyline, settled, open, workers| {
            let masks = skyline.solve(call, &settled, &open, workers)?;
            keep_each(open, masks, workers)
        });
        let kept = kept.await?;
        let batches = self.settled.iter().chain(&kept);
        let cost = batches.map(|batch| self.cost(batch)).sum();
        self.budget.shrink_to(cost);
        self.restore(kept)
    }

    /// Whether a sample shows that a reduction would drop next to nothing.
    pub(super) async fn seem_irreducible(&mut self) -> Result<bool> {
        const SAMPLE_ROWS: usize = 8192;
        // Within small groups, sampled rows seldom meet.
        if !self.skyline.diffs.is_empty() {
            return Ok(false);
        }
        let outcome = self.compute(|skyline, _, open, workers| {
            let sample = sample(&open, SAMPLE_ROWS)?;
            let kept = skyline.solve(SkylineKernel::reduce, &[], &sample, workers)?;
            let kept: usize = kept.iter().map(BooleanBuffer::count_set_bits).sum();
            let dropped = row_count(&sample) - kept;
            Ok((dropped < row_count(&sample) / 1000, open))
        });
        let (seem_irreducible, open) = outcome.await?;
        self.restore(open)?;
        Ok(seem_irreducible)
    }

    /// The `corners` that no complete row dominates.
    pub(super) async fn undominated(&mut self, corners: Vec<ArrayRef>) -> Result<BooleanBuffer> {
        let outcome = self.compute(move |skyline, settled, open, workers| {
            let keys = settled
                .iter()
                .chain(&open)
                .map(|batch| skyline.complete_keys(batch));
            let dominators = keys.collect::<Result<Vec<_>>>()?;
            let mut masks = skyline.undominated(dominators, vec![corners], workers)?;
            Ok((masks.remove(0), open))
        });
        let (undominated, open) = outcome.await?;
        self.restore(open)?;
        Ok(undominated)
    }

    /// Settles the rows that neither a row nor one of `corners` dominates, and gives them.
    pub(super) async fn settle(&mut self, corners: Vec<ArrayRef>) -> Result<Vec<RecordBatch>> {
        let outcome = self.compute(move |skyline, settled, open, workers| {
            let winning = skyline.solve(SkylineKernel::skyline, &settled, &open, workers)?;
            let keys = open.iter().map(|batch| skyline.keys(batch)).collect();
            let safe = skyline.undominated(vec![corners], keys, workers)?;
            let split =
                |(batch, (winning, safe)): (&RecordBatch, (BooleanBuffer, BooleanBuffer))| {
                    let is_settled = &winning & &safe;
                    Ok((keep(batch, !&is_settled)?, keep(batch, is_settled)?))
                };
            open.iter()
                .zip(winning.into_iter().zip(safe))
                .map(split)
                .collect::<Result<(Vec<_>, Vec<_>)>>()
        });
        let (open, settled) = outcome.await?;
        self.restore(open)?;
        self.settled
            .extend(settled.iter().filter(|batch| batch.num_rows() > 0).cloned());
        Ok(settled)
    }

    /// Settles all open rows, and gives them.
    pub(super) fn settle_all(&mut self) -> Result<Vec<RecordBatch>> {
        let settled = self.drain()?;
        self.settled.extend(settled.iter().cloned());
        Ok(settled)
    }

    pub(super) fn take_settled(&mut self) -> Vec<RecordBatch> {
        std::mem::take(&mut self.settled)
    }

    /// Gives up the rows that are not settled, with the reservation that covers them.
    pub(super) fn take(&mut self) -> Result<(Vec<RecordBatch>, MemoryReservation)> {
        Ok((self.drain()?, self.budget.take()))
    }

    /// Hands the settled rows and the open ones to `job`. The open ones are gone until restored.
    async fn compute<T: Send + 'static>(
        &mut self,
        job: impl FnOnce(&BoundSkyline, Vec<RecordBatch>, Vec<RecordBatch>, &Workers) -> Result<T>
        + Send
        + 'static,
    ) -> Result<T> {
        let values = self.rows() * self.skyline.values_per_row();
        let skyline = Arc::clone(&self.skyline);
        let time = self.time.clone();
        let settled = self.settled.clone();
        let open = self.drain()?;
        work::run(values, self.threads.clone(), move |workers| {
            let _timer = time.timer();
            job(&skyline, settled, open, workers)
        })
        .await
    }

    /// Puts back open rows that `compute` took. Their memory is still reserved.
    fn restore(&mut self, open: Vec<RecordBatch>) -> Result<()> {
        open.into_iter().try_for_each(|batch| self.push(batch))
    }

    fn drain(&mut self) -> Result<Vec<RecordBatch>> {
        self.rows = 0;
        self.flush_small()?;
        Ok(std::mem::take(&mut self.batches))
    }

    fn flush_small(&mut self) -> Result<()> {
        self.small.finish_buffered_batch()?;
        self.batches
            .extend(std::iter::from_fn(|| self.small.next_completed_batch()));
        Ok(())
    }

    fn cost(&self, batch: &RecordBatch) -> usize {
        self.skyline.cost(bytes_of(batch), batch.num_rows())
    }
}
