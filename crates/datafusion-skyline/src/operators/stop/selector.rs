//! Buffers the rows that may be among the first n.
//!
//! A selector buffers rows and then selects the first n, whose last becomes a cut-off for new rows.
//! For a small n that does a heap's job at a constant cost a row. For a large n it waits longer, so
//! that an input that fits in memory is selected from only once.
//!
//! A *stop* is a `STOP AFTER`: a top-N. A *reducer* is its first phase, in each partition, and is
//! free to keep too many rows.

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
use super::two_phase::StopReduceExec;
use crate::exec::batches::{bytes_of, coalesce, columns_at, keep, keep_each, row_count};
use crate::exec::work::kernel_error;
use crate::exec::{MemoryBudget, Output, Plan, SpillWriter, Spiller, Task};
use crate::spec::Limit;

/// The largest n that counts as small.
pub(crate) const MAX_SMALL_COUNT: usize = 1 << 15;
/// A selection for a small n waits until it can drop this many rows.
const MIN_SURPLUS_ROWS: usize = 256;
/// A tight cut-off leaves few rows in each batch. This many batches are worth a selection too.
const MAX_SPARSE_BATCHES: usize = 64;
/// How much is buffered before a selection, for a large n.
const LARGE_COUNT_BUFFER_BYTES: usize = 512 << 20;

/// The state of a running stop: the candidate rows, and the cut-off that new rows must pass.
pub(crate) struct Selector<'a> {
    stop: Arc<BoundStop>,
    limit: Limit,
    task: &'a Task,
    buffered: Vec<RecordBatch>,
    /// The number of rows in `buffered`.
    rows: usize,
    /// How many rows the last selection left.
    selected: usize,
    budget: MemoryBudget,
    /// The n-th row so far.
    cutoff: Option<RecordBatch>,
    /// The candidates that did not fit in memory.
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
            buffered: Vec::new(),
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

    /// [`Self::absorb`] for a plan, whose partitions are first reduced in parallel.
    pub(crate) async fn absorb_plan(&mut self, rows: Plan) -> Result<()> {
        let reduced = StopReduceExec::without_filter(&self.stop, rows);
        let reduced = self.task.execute_merged(reduced)?;
        self.absorb(reduced).await.map(drop)
    }

    pub(crate) fn cutoff(&self) -> Option<&RecordBatch> {
        self.cutoff.as_ref()
    }

    /// For each of `first_keys`, whether a row with that first key could still be among the first.
    /// `None` if there is no cut-off yet.
    pub(crate) fn may_admit(&self, first_keys: Vec<ArrayRef>) -> Result<Option<BooleanBuffer>> {
        let order = Order {
            keys: self.stop.order.keys[..1].to_vec(),
            ..self.stop.order
        };
        let Some(cutoff) = &self.cutoff else {
            return Ok(None);
        };
        let cutoff = Chunk::from_columns(columns_at(cutoff, &self.stop.keys[..1]));
        // `true`: a tie on the first key is admitted, since a later key may decide it.
        let admitted = order.before(&Chunk::from_columns(first_keys), &cutoff, true);
        admitted.map(Some).map_err(kernel_error)
    }

    /// Takes in all of `input`, and spills the candidates that do not fit. Returns the number of
    /// rows read.
    pub(crate) async fn absorb(&mut self, mut input: SendableRecordBatchStream) -> Result<usize> {
        let mut rows = 0;
        while let Some(batch) = input.try_next().await? {
            rows += batch.num_rows();
            if let Some(overflow) = self.offer(batch).await? {
                let new_writer = || Spiller::new(self.task).writer();
                let writer = self.spilled.get_or_insert_with(new_writer);
                let candidates = self.buffered.drain(..).chain([overflow]);
                writer.write_all(candidates).await?;
                self.clear();
            }
        }
        Ok(rows)
    }

    /// The rows of `batch` that pass the cut-off.
    pub(crate) fn filter_by_cutoff(&self, batch: RecordBatch) -> Result<RecordBatch> {
        let Some(cutoff) = &self.cutoff else {
            return Ok(batch);
        };
        let _timer = self.task.compute_time.timer();
        let passed = (self.stop).rows_before(&batch, cutoff, self.limit.with_ties)?;
        keep(&batch, passed)
    }

    /// Buffers the rows of `batch` that pass the cut-off, or gives them back if they do not fit.
    pub(crate) async fn offer(&mut self, batch: RecordBatch) -> Result<Option<RecordBatch>> {
        self.buffer(self.filter_by_cutoff(batch)?).await
    }

    /// Buffers `batch`, or gives it back if it does not fit.
    pub(crate) async fn buffer(&mut self, batch: RecordBatch) -> Result<Option<RecordBatch>> {
        if batch.num_rows() == 0 {
            return Ok(None);
        }
        let cost = self.cost(bytes_of(&batch), batch.num_rows());
        if self.budget.try_grow(cost).is_err() {
            let before = self.budget.size();
            self.select().await?;
            // A selection that frees less than a quarter would soon have to be repeated.
            if 4 * self.budget.size() > 3 * before || self.budget.try_grow(cost).is_err() {
                return Ok(Some(batch));
            }
        }
        self.rows += batch.num_rows();
        self.buffered.push(batch);
        if self.should_select() {
            self.select().await?;
        }
        Ok(None)
    }

    fn cost(&self, bytes: usize, rows: usize) -> usize {
        cost(&self.stop, bytes, rows)
    }

    /// Whether enough rows have come for a selection to pay. Their number must have doubled since
    /// the last one, which keeps the total work linear.
    fn should_select(&self) -> bool {
        let Some(end) = self.limit.end().filter(|_| self.rows >= 2 * self.selected) else {
            return false;
        };
        match (end <= MAX_SMALL_COUNT, self.stop.per.is_empty()) {
            (true, true) => {
                self.rows >= 2 * end + MIN_SURPLUS_ROWS
                    || (self.rows >= end && self.buffered.len() >= MAX_SPARSE_BATCHES)
            }
            (true, false) => self.rows >= 8 * MAX_SMALL_COUNT,
            (false, _) => self.rows >= 2 * end && self.budget.size() >= LARGE_COUNT_BUFFER_BYTES,
        }
    }

    /// Whether the last selection kept so many rows, through ties or groups, that a reducer should
    /// give up.
    pub(crate) fn keeps_too_many(&self) -> bool {
        self.selected > 6 * MAX_SMALL_COUNT
    }

    /// Drops the rows that are not among the first so far.
    pub(crate) async fn select(&mut self) -> Result<()> {
        let is_reached = |end: &usize| (1..=self.rows).contains(end);
        let Some(end) = self.limit.end().filter(is_reached) else {
            return Ok(());
        };
        let stop = Arc::clone(&self.stop);
        let first = Limit::from_window(0..end, self.limit.with_ties);
        let batch_rows = self.task.batch_rows();
        let buffered = std::mem::take(&mut self.buffered);
        let selection = self.task.compute(self.rows / 4, move |workers| {
            let (masks, last) = choose(&stop, &buffered, &first, workers)?;
            let cutoff = last.map(|(batch, row)| buffered[batch].slice(row, 1));
            let kept = keep_each(buffered, masks, workers)?;
            Ok((coalesce(kept, batch_rows)?, cutoff))
        });
        let cutoff;
        (self.buffered, cutoff) = selection.await?;
        self.cutoff = cutoff.or(self.cutoff.take());
        self.rows = row_count(&self.buffered);
        self.selected = self.rows;
        let bytes = self.buffered.iter().map(bytes_of).sum();
        self.budget.shrink_to(self.cost(bytes, self.rows));
        Ok(())
    }

    /// Hands over the buffered rows, without a selection.
    pub(crate) fn take(&mut self) -> Vec<RecordBatch> {
        self.clear();
        std::mem::take(&mut self.buffered)
    }

    /// Resets the counts and the reservation, for a buffer that is emptied.
    fn clear(&mut self) {
        self.rows = 0;
        self.selected = 0;
        self.budget.shrink_to(0);
    }

    /// Sends the exact answer for all rows that were taken in.
    pub(crate) async fn finish(mut self, output: &mut Output) -> Result<()> {
        let Some(mut spilled) = self.spilled.take() else {
            return send(&self.stop, self.buffered, &self.limit, self.task, output).await;
        };
        spilled.write_all(self.take()).await?;
        let run = spilled.finish()?;
        external::send(&self.stop, run, &self.limit, self.task, output).await
    }
}
