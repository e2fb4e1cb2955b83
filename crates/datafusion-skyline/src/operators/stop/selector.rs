//! Holds the rows that may be among the first.
//!
//! It lets rows pile up and then selects the first n, whose last becomes a cut-off for new rows.
//! For a small n that does a heap's job at a constant cost a row. For a large n it waits longer, so
//! an input that fits in memory is selected from once.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use skyline_kernels::{Chunk, Order};

use super::bound::BoundStop;
use super::external;
use super::in_memory::{choose, cost, send};
use super::operators::StopReduceExec;
use crate::exec::batches::{bytes_of, coalesce, columns_at, keep, keep_each, row_count};
use crate::exec::work::kernel_error;
use crate::exec::{MemoryBudget, Output, Plan, SpillWriter, Spiller, Task};
use crate::spec::Limit;

/// Up to here n is small.
pub(crate) const SMALL: usize = 1 << 15;
/// What may pile up for a large n.
const LARGE_PILE_BYTES: usize = 512 << 20;

pub(crate) struct Selector<'a> {
    stop: Arc<BoundStop>,
    limit: Limit,
    task: &'a Task,
    held: Vec<RecordBatch>,
    rows: usize,
    /// How many rows the last selection left.
    selected: usize,
    budget: MemoryBudget,
    /// The n-th row so far.
    cutoff: Option<RecordBatch>,
    spilled: Option<SpillWriter>,
}

impl<'a> Selector<'a> {
    pub(crate) fn new(
        stop: &Arc<BoundStop>,
        limit: Limit,
        task: &'a Task,
        budget: MemoryBudget,
    ) -> Self {
        Self {
            stop: Arc::clone(stop),
            limit,
            task,
            held: Vec::new(),
            rows: 0,
            selected: 0,
            budget,
            cutoff: None,
            spilled: None,
        }
    }

    /// A selector for the exact answer of `stop`. `None` if that has no rows, so that none need be read.
    pub(crate) fn unless_empty(stop: &Arc<BoundStop>, task: &'a Task) -> Result<Option<Self>> {
        let limit = stop.spec.evaluate()?;
        let wants_rows = limit.end() != Some(0);
        Ok(wants_rows.then(|| Self::new(stop, limit, task, MemoryBudget::required(task))))
    }

    /// Each of its partitions is thinned on a core of its own.
    pub(crate) async fn absorb_plan(&mut self, rows: Plan) -> Result<()> {
        let thinned = self
            .task
            .execute_merged(StopReduceExec::thinning(&self.stop, rows))?;
        self.absorb(thinned).await.map(drop)
    }

    pub(crate) fn cutoff(&self) -> Option<&RecordBatch> {
        self.cutoff.as_ref()
    }

    /// Whether a row with such a first key could still be among the first. `None` if any could.
    pub(crate) fn may_admit(&self, first_keys: Vec<ArrayRef>) -> Result<Option<BooleanBuffer>> {
        let order = Order {
            keys: self.stop.order.keys[..1].to_vec(),
            ..self.stop.order
        };
        let test = |cutoff: &RecordBatch| {
            order.before(
                &Chunk::from_columns(first_keys),
                &Chunk::from_columns(columns_at(cutoff, &self.stop.keys[..1])),
                true,
            )
        };
        self.cutoff
            .as_ref()
            .map(test)
            .transpose()
            .map_err(kernel_error)
    }

    pub(crate) async fn absorb(&mut self, mut input: SendableRecordBatchStream) -> Result<usize> {
        let mut rows = 0;
        while let Some(batch) = input.try_next().await? {
            rows += batch.num_rows();
            if let Some(overflow) = self.offer(batch).await? {
                let writer = self
                    .spilled
                    .get_or_insert_with(|| Spiller::new(self.task).writer());
                writer
                    .write_all(self.held.drain(..).chain([overflow]))
                    .await?;
                (self.rows, self.selected) = (0, 0);
                self.budget.shrink_to(0);
            }
        }
        Ok(rows)
    }

    /// The rows of `batch` that pass the cut-off.
    pub(crate) fn sift(&self, batch: RecordBatch) -> Result<RecordBatch> {
        let Some(cutoff) = &self.cutoff else {
            return Ok(batch);
        };
        let _timer = self.task.compute_time.timer();
        let (rows, cutoff) = (self.stop.chunk(&batch), self.stop.chunk(cutoff));
        keep(
            &batch,
            self.stop
                .order
                .before(&rows, &cutoff, self.limit.with_ties)
                .map_err(kernel_error)?,
        )
    }

    /// Gives back the rows of `batch` that pass the cut-off, if there is no room for them.
    pub(crate) async fn offer(&mut self, batch: RecordBatch) -> Result<Option<RecordBatch>> {
        self.hold(self.sift(batch)?).await
    }

    /// Gives `batch` back if there is no room for it.
    pub(crate) async fn hold(&mut self, batch: RecordBatch) -> Result<Option<RecordBatch>> {
        if batch.num_rows() == 0 {
            return Ok(None);
        }
        let cost = self.cost(bytes_of(&batch), batch.num_rows());
        if self.budget.try_grow(cost).is_err() {
            let before = self.budget.size();
            self.select().await?;
            if 4 * self.budget.size() > 3 * before || self.budget.try_grow(cost).is_err() {
                return Ok(Some(batch));
            }
        }
        self.rows += batch.num_rows();
        self.held.push(batch);
        if self.is_due() {
            self.select().await?;
        }
        Ok(None)
    }

    fn cost(&self, bytes: usize, rows: usize) -> usize {
        cost(&self.stop, bytes, rows)
    }

    fn is_due(&self) -> bool {
        let Some(end) = self.limit.end().filter(|_| self.rows >= 2 * self.selected) else {
            return false;
        };
        match (end <= SMALL, self.stop.per.is_empty()) {
            // Sparse survivors come in many batches.
            (true, true) => {
                self.rows >= 2 * end + 256 || (self.rows >= end && self.held.len() >= 64)
            }
            (true, false) => self.rows >= 8 * SMALL,
            (false, _) => self.rows >= 2 * end && self.budget.size() >= LARGE_PILE_BYTES,
        }
    }

    /// Whether the last selection kept most rows of many.
    pub(crate) fn is_futile(&self) -> bool {
        self.selected > 6 * SMALL
    }

    /// Drops the rows that are not among the first so far.
    pub(crate) async fn select(&mut self) -> Result<()> {
        let Some(end) = self
            .limit
            .end()
            .filter(|&end| (1..=self.rows).contains(&end))
        else {
            return Ok(());
        };
        let (stop, first, batch_rows) = (
            Arc::clone(&self.stop),
            Limit::from_window(0..end, self.limit.with_ties),
            self.task.batch_rows(),
        );
        let held = std::mem::take(&mut self.held);
        let selection = self.task.compute(self.rows / 4, move |workers| {
            let (masks, last) = choose(&stop, &held, &first, workers)?;
            let cutoff = last.map(|(batch, row)| held[batch].slice(row, 1));
            let kept = keep_each(held, masks, workers)?;
            Ok((coalesce(kept, batch_rows)?, cutoff))
        });
        let cutoff;
        (self.held, cutoff) = selection.await?;
        self.cutoff = cutoff.or(self.cutoff.take());
        (self.rows, self.selected) = (row_count(&self.held), row_count(&self.held));
        self.budget
            .shrink_to(self.cost(self.held.iter().map(bytes_of).sum(), self.rows));
        Ok(())
    }

    /// Gives up the rows as they are.
    pub(crate) fn take(&mut self) -> Vec<RecordBatch> {
        (self.rows, self.selected) = (0, 0);
        self.budget.shrink_to(0);
        std::mem::take(&mut self.held)
    }

    pub(crate) async fn finish(mut self, output: &mut Output) -> Result<()> {
        let Some(mut spilled) = self.spilled.take() else {
            return send(&self.stop, self.held, &self.limit, self.task, output).await;
        };
        spilled.write_all(self.take()).await?;
        external::send(
            &self.stop,
            spilled.finish()?,
            &self.limit,
            self.task,
            output,
        )
        .await
    }
}
