//! Holds every row that may matter, and gives the exact answer: at the end, or bit by bit.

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
use super::external::External;
use crate::exec::batches::{first_columns, keep, with_columns};
use crate::exec::{MemoryBudget, Output, SpillWriter, Spiller, Task};

/// With this much held, the rows so far are reduced, so that memory follows the skyline.
const FIRST_REDUCTION_BYTES: usize = 512 << 20;
/// The next reduction waits for this many times what the last one left.
const GROWTH: usize = 3;

pub(crate) struct FinalAccumulator<'a> {
    skyline: Arc<BoundSkyline>,
    task: &'a Task,
    held: CandidateBuffer,
    next_reduction: usize,
    list_lengths: Vec<Option<usize>>,
    spill: Option<Spill>,
}

/// Rows on disk, with one more column: whether each is still to be sent if it wins.
struct Spill {
    task: Task,
    spiller: Spiller,
    rows: SpillWriter,
    /// How many more loads go to disk as they are, because reducing the last one did not pay.
    unreduced_loads: usize,
}

impl<'a> FinalAccumulator<'a> {
    pub(crate) fn new(skyline: &Arc<BoundSkyline>, task: &'a Task) -> Self {
        Self {
            skyline: Arc::clone(skyline),
            task,
            held: CandidateBuffer::new(
                Arc::clone(skyline),
                task,
                MemoryBudget::required(task),
                task.threads(),
            ),
            next_reduction: FIRST_REDUCTION_BYTES,
            list_lengths: Vec::new(),
            spill: None,
        }
    }

    /// `None` once some are on disk. From then on, nothing can be settled before the end.
    pub(crate) fn rows_in_memory(&self) -> Option<usize> {
        self.spill.is_none().then(|| self.held.rows())
    }

    pub(crate) async fn absorb(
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
        if self.held.bytes() >= self.next_reduction {
            match self.held.seem_irreducible().await? {
                true => self.next_reduction = GROWTH * self.held.bytes(),
                false => self.reduce().await?,
            }
        }
        if self.held.reserve(&batch).is_ok() {
            return self.held.push(batch);
        }
        let (full, is_worth_reducing) = (
            self.held.bytes(),
            self.spill
                .as_ref()
                .is_none_or(|spill| spill.unreduced_loads == 0),
        );
        if is_worth_reducing {
            self.reduce().await?;
        }
        if 2 * self.held.bytes() <= full && self.held.reserve(&batch).is_ok() {
            return self.held.push(batch);
        }
        let spill = self.spill(Some(batch)).await?;
        spill.unreduced_loads = if is_worth_reducing {
            8
        } else {
            spill.unreduced_loads - 1
        };
        Ok(())
    }

    /// Moves all rows to disk.
    async fn spill(&mut self, also: Option<RecordBatch>) -> Result<&mut Spill> {
        let flagged = |batch: &RecordBatch, is_unsent: bool| {
            let flags = if is_unsent {
                BooleanBuffer::new_set
            } else {
                BooleanBuffer::new_unset
            }(batch.num_rows());
            with_columns(batch, vec![Arc::new(BooleanArray::new(flags, None))])
        };
        let task = self.task.with_schema(
            flagged(&RecordBatch::new_empty(Arc::clone(&self.task.schema)), true)?.schema_ref(),
        );
        let spill = self.spill.get_or_insert_with(|| {
            let spiller = Spiller::new(&task);
            Spill {
                rows: spiller.writer(),
                task,
                spiller,
                unreduced_loads: 0,
            }
        });
        let (sent, (unsent, _reserved_until_written)) =
            (self.held.take_settled(), self.held.take()?);
        let sent = sent.iter().map(|batch| flagged(batch, false));
        let batches = sent.chain(unsent.iter().chain(&also).map(|batch| flagged(batch, true)));
        spill
            .rows
            .write_all(batches.collect::<Result<Vec<_>>>()?)
            .await?;
        Ok(spill)
    }

    pub(crate) async fn reduce(&mut self) -> Result<()> {
        self.held.solve(SkylineKernel::reduce).await?;
        self.next_reduction = FIRST_REDUCTION_BYTES.max(GROWTH * self.held.bytes());
        Ok(())
    }

    /// The `corners` that no row without gaps dominates. Such a row also beats all beyond a corner.
    pub(crate) async fn undominated(&mut self, corners: Vec<ArrayRef>) -> Result<BooleanBuffer> {
        self.held.undominated(corners).await
    }

    /// Sends the rows that are on the skyline even if rows as good as `corners` are still to come.
    pub(crate) async fn send_settled(
        &mut self,
        corners: Vec<ArrayRef>,
        output: &mut Output,
    ) -> Result<()> {
        if self.spill.is_none() && self.skyline.is_plain() {
            output.send_all(self.held.settle(corners).await?).await;
        }
        Ok(())
    }

    /// Sends the skyline so far. The caller knows that no later row can beat it.
    pub(crate) async fn send_winners_so_far(&mut self, output: &mut Output) -> Result<()> {
        if self.spill.is_none() {
            self.held.solve(SkylineKernel::skyline).await?;
            output.send_all(self.held.settle_all()?).await;
        }
        Ok(())
    }

    pub(crate) async fn finish(mut self, output: &mut Output) -> Result<()> {
        self.skyline.report_warnings(true);
        if self.spill.is_some() {
            self.spill(None).await?;
        }
        let Some(Spill {
            task,
            spiller,
            rows,
            ..
        }) = self.spill
        else {
            self.held.solve(SkylineKernel::skyline).await?;
            let (batches, _reserved_until_sent) = self.held.take()?;
            output.send_all(batches).await;
            return Ok(());
        };
        for front in External::new(BoundSkyline::clone(&self.skyline), &task, &spiller)
            .skyline(rows.finish()?)
            .await?
        {
            let mut batches = front.read()?;
            while let Some(batch) = batches.try_next().await? {
                let unsent = batch
                    .column(batch.num_columns() - 1)
                    .as_boolean()
                    .values()
                    .clone();
                output
                    .send(keep(&first_columns(&batch, &self.task.schema)?, unsent)?)
                    .await;
            }
        }
        Ok(())
    }
}
