//! The final phase of a skyline: holds every row that may matter, and gives the exact answer, at
//! the end or as rows become certain.
//!
//! To *reduce* is to drop rows that cannot matter, whatever rows follow. A row is *settled* once it
//! is known to be on the skyline. A block's *corner* is the best value that a block of unread rows
//! can hold in each dimension. A *complete* row has no NULL that is left out of comparisons.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::metrics::Count;
use futures::TryStreamExt;
use skyline_kernels::SkylineKernel;

use super::bound::BoundSkyline;
use super::candidates::CandidateBuffer;
use super::external::ExternalSkyline;
use crate::exec::batches::{first_columns, keep, with_columns};
use crate::exec::{MemoryBudget, Output, SpillWriter, Spiller, Task};

/// With this much held, the rows so far are reduced, so that memory follows the skyline.
const FIRST_REDUCTION_BYTES: usize = 512 << 20;
/// The next reduction waits for this many times what the last one left.
const GROWTH: usize = 3;
/// After a reduction that freed too little, this many full buffers are spilled without one.
const UNREDUCED_SPILLS: usize = 8;

/// Accumulates rows into their exact skyline, and spills when memory is short.
pub(crate) struct FinalAccumulator<'a> {
    skyline: Arc<BoundSkyline>,
    task: &'a Task,
    buffer: CandidateBuffer,
    next_reduction: usize,
    list_lengths: Vec<Option<usize>>,
    spill: Option<SpilledRows>,
}

/// Rows on disk, with one more column: whether each is still to be sent if it wins.
struct SpilledRows {
    task: Task,
    spiller: Spiller,
    rows: SpillWriter,
    /// How many more full buffers go to disk as they are, because reducing the last one did not
    /// pay.
    unreduced_spills: usize,
}

impl<'a> FinalAccumulator<'a> {
    pub(super) fn new(skyline: &Arc<BoundSkyline>, task: &'a Task) -> Self {
        let budget = MemoryBudget::required(task);
        Self {
            skyline: Arc::clone(skyline),
            task,
            buffer: CandidateBuffer::new(Arc::clone(skyline), task, budget, task.threads()),
            next_reduction: FIRST_REDUCTION_BYTES,
            list_lengths: Vec::new(),
            spill: None,
        }
    }

    /// The number of rows held, or `None` once some are on disk. From then on, nothing can be
    /// settled before the end.
    pub(super) fn rows_in_memory(&self) -> Option<usize> {
        self.spill.is_none().then(|| self.buffer.rows())
    }

    /// Adds all of `input`, and counts it in `rows`.
    pub(super) async fn absorb(
        &mut self,
        mut input: SendableRecordBatchStream,
        rows: Option<&Count>,
    ) -> Result<()> {
        while let Some(batch) = input.try_next().await? {
            rows.inspect(|rows| rows.add(batch.num_rows()));
            self.add(batch).await?;
        }
        Ok(())
    }

    async fn add(&mut self, batch: RecordBatch) -> Result<()> {
        self.skyline.check(&batch, &mut self.list_lengths)?;
        self.skyline.observe(&batch);
        if self.buffer.bytes() >= self.next_reduction {
            match self.buffer.seem_irreducible().await? {
                true => self.next_reduction = GROWTH * self.buffer.bytes(),
                false => self.reduce().await?,
            }
        }
        if self.buffer.reserve(&batch).is_ok() {
            return self.buffer.push(batch);
        }
        let full = self.buffer.bytes();
        let spill = self.spill.as_ref();
        let is_worth_reducing = spill.is_none_or(|spill| spill.unreduced_spills == 0);
        if is_worth_reducing {
            self.reduce().await?;
        }
        // The rows stay in memory only if the reduction freed at least half of the buffer.
        if 2 * self.buffer.bytes() <= full && self.buffer.reserve(&batch).is_ok() {
            return self.buffer.push(batch);
        }
        let spill = self.spill(Some(batch)).await?;
        spill.unreduced_spills = match is_worth_reducing {
            true => UNREDUCED_SPILLS,
            false => spill.unreduced_spills - 1,
        };
        Ok(())
    }

    /// Moves all buffered rows to disk, and `extra` after them.
    async fn spill(&mut self, extra: Option<RecordBatch>) -> Result<&mut SpilledRows> {
        let flagged = |batch: &RecordBatch, is_unsent: bool| {
            let flags = match is_unsent {
                true => BooleanBuffer::new_set(batch.num_rows()),
                false => BooleanBuffer::new_unset(batch.num_rows()),
            };
            with_columns(batch, vec![Arc::new(BooleanArray::new(flags, None))])
        };
        let empty = RecordBatch::new_empty(Arc::clone(&self.task.schema));
        let task = self.task.with_schema(flagged(&empty, true)?.schema_ref());
        let spill = self.spill.get_or_insert_with(|| {
            let spiller = Spiller::new(&task);
            SpilledRows {
                rows: spiller.writer(),
                task,
                spiller,
                unreduced_spills: 0,
            }
        });
        let sent = self.buffer.take_settled();
        let (unsent, _reserved_until_written) = self.buffer.take()?;
        let sent = sent.iter().map(|batch| flagged(batch, false));
        let unsent = unsent.iter().chain(&extra);
        let batches = sent.chain(unsent.map(|batch| flagged(batch, true)));
        let batches = batches.collect::<Result<Vec<_>>>()?;
        spill.rows.write_all(batches).await?;
        Ok(spill)
    }

    pub(super) async fn reduce(&mut self) -> Result<()> {
        self.buffer.solve(SkylineKernel::reduce).await?;
        self.next_reduction = FIRST_REDUCTION_BYTES.max(GROWTH * self.buffer.bytes());
        Ok(())
    }

    /// The `corners` that no complete row dominates. A complete row that dominates a block's corner
    /// dominates every row of the block.
    pub(super) async fn undominated(&mut self, corners: Vec<ArrayRef>) -> Result<BooleanBuffer> {
        self.buffer.undominated(corners).await
    }

    /// Sends the rows that are on the skyline even if rows as good as `corners` are still to come.
    pub(super) async fn send_settled(
        &mut self,
        corners: Vec<ArrayRef>,
        output: &mut Output,
    ) -> Result<()> {
        // `is_plain`: no `LEVELS`, `SKYBAND` or `EACH`.
        if self.spill.is_none() && self.skyline.is_plain() {
            output.send_all(self.buffer.settle(corners).await?).await;
        }
        Ok(())
    }

    /// Sends the skyline so far. The caller knows that no later row can dominate it.
    pub(crate) async fn send_winners_so_far(&mut self, output: &mut Output) -> Result<()> {
        if self.spill.is_none() {
            self.buffer.solve(SkylineKernel::skyline).await?;
            output.send_all(self.buffer.settle_all()?).await;
        }
        Ok(())
    }

    pub(crate) async fn finish(mut self, output: &mut Output) -> Result<()> {
        // `true`: the whole input has been seen.
        self.skyline.report_warnings(true);
        if self.spill.is_some() {
            self.spill(None).await?;
        }
        let Some(spill) = self.spill else {
            self.buffer.solve(SkylineKernel::skyline).await?;
            let (batches, _reserved_until_sent) = self.buffer.take()?;
            output.send_all(batches).await;
            return Ok(());
        };
        let skyline = BoundSkyline::clone(&self.skyline);
        let external = ExternalSkyline::new(skyline, &spill.task, &spill.spiller);
        for front in external.skyline(spill.rows.finish()?).await? {
            let mut batches = front.read()?;
            while let Some(batch) = batches.try_next().await? {
                let is_unsent = batch.column(batch.num_columns() - 1).as_boolean();
                let rows = first_columns(&batch, &self.task.schema)?;
                output.send(keep(&rows, is_unsent.values().clone())?).await;
            }
        }
        Ok(())
    }
}
