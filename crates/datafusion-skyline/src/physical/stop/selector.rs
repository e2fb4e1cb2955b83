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

use super::external;
use super::in_memory::{choose, cost, send};
use super::operators::LocalStop;
use super::ranking::{Quota, Ranking};
use crate::physical::batches::{bytes_of, coalesce, columns_at, keep, keep_each, row_count};
use crate::physical::kernel_error;
use crate::physical::operator::{Output, Plan, Task};
use crate::physical::pile::{Disk, PileWriter};
use crate::physical::room::Room;

/// Up to here n is small.
pub(super) const SMALL: usize = 1 << 15;
/// What may pile up for a large n.
const LARGE_PILE_BYTES: usize = 512 << 20;

pub(super) struct Selector<'a> {
    ranking: Arc<Ranking>,
    quota: Quota,
    task: &'a Task,
    held: Vec<RecordBatch>,
    rows: usize,
    /// How many rows the last selection left.
    selected: usize,
    room: Room,
    /// The n-th row so far.
    cutoff: Option<RecordBatch>,
    spilled: Option<PileWriter>,
}

impl<'a> Selector<'a> {
    pub(super) fn new(ranking: &Arc<Ranking>, quota: Quota, task: &'a Task, room: Room) -> Self {
        Self {
            ranking: Arc::clone(ranking),
            quota,
            task,
            held: Vec::new(),
            rows: 0,
            selected: 0,
            room,
            cutoff: None,
            spilled: None,
        }
    }

    /// For a scan that can skip: it starts with the `rest`, which no index or statistics cover.
    /// `None` if no row is wanted.
    pub(super) async fn starting_with(
        rest: impl FnOnce() -> Result<Option<Plan>>,
        ranking: &Arc<Ranking>,
        task: &'a Task,
    ) -> Result<Option<Self>> {
        let quota = ranking.clause.quota()?;
        if quota.end() == Some(0) {
            return Ok(None);
        }
        let mut selector = Self::new(ranking, quota, task, Room::for_answer(task));
        if let Some(rest) = rest()? {
            selector.absorb_plan(rest).await?;
        }
        Ok(Some(selector))
    }

    /// Each of its partitions is thinned on a core of its own.
    pub(super) async fn absorb_plan(&mut self, rows: Plan) -> Result<()> {
        let thinned = self.task.merged(LocalStop::plan(&self.ranking, rows))?;
        self.absorb(thinned).await.map(drop)
    }

    pub(super) fn cutoff(&self) -> Option<&RecordBatch> {
        self.cutoff.as_ref()
    }

    /// Whether a row with such a first key could still be among the first. `None` if any could.
    pub(super) fn may_admit(&self, first_keys: Vec<ArrayRef>) -> Result<Option<BooleanBuffer>> {
        let order = Order {
            keys: self.ranking.order.keys[..1].to_vec(),
            ..self.ranking.order
        };
        let test = |cutoff: &RecordBatch| {
            order.before(
                &Chunk::of(first_keys),
                &Chunk::of(columns_at(cutoff, &self.ranking.keys[..1])),
                true,
            )
        };
        self.cutoff
            .as_ref()
            .map(test)
            .transpose()
            .map_err(kernel_error)
    }

    pub(super) async fn absorb(&mut self, mut input: SendableRecordBatchStream) -> Result<usize> {
        let mut rows = 0;
        while let Some(batch) = input.try_next().await? {
            rows += batch.num_rows();
            if let Some(homeless) = self.offer(batch).await? {
                let writer = self
                    .spilled
                    .get_or_insert_with(|| Disk::of(self.task).writer());
                writer
                    .write_all(self.held.drain(..).chain([homeless]))
                    .await?;
                (self.rows, self.selected) = (0, 0);
                self.room.shrink_to(0);
            }
        }
        Ok(rows)
    }

    /// The rows of `batch` that pass the cut-off.
    pub(super) fn sift(&self, batch: RecordBatch) -> Result<RecordBatch> {
        let Some(cutoff) = &self.cutoff else {
            return Ok(batch);
        };
        let _timer = self.task.compute_time.timer();
        let (rows, cutoff) = (self.ranking.chunk(&batch), self.ranking.chunk(cutoff));
        keep(
            &batch,
            self.ranking
                .order
                .before(&rows, &cutoff, self.quota.with_ties)
                .map_err(kernel_error)?,
        )
    }

    /// Gives back the rows of `batch` that pass the cut-off, if there is no room for them.
    pub(super) async fn offer(&mut self, batch: RecordBatch) -> Result<Option<RecordBatch>> {
        self.hold(self.sift(batch)?).await
    }

    /// Gives `batch` back if there is no room for it.
    pub(super) async fn hold(&mut self, batch: RecordBatch) -> Result<Option<RecordBatch>> {
        if batch.num_rows() == 0 {
            return Ok(None);
        }
        let cost = self.cost(bytes_of(&batch), batch.num_rows());
        if self.room.try_grow(cost).is_err() {
            let before = self.room.size();
            self.select().await?;
            if 4 * self.room.size() > 3 * before || self.room.try_grow(cost).is_err() {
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
        cost(&self.ranking, bytes, rows)
    }

    fn is_due(&self) -> bool {
        let Some(end) = self.quota.end().filter(|_| self.rows >= 2 * self.selected) else {
            return false;
        };
        match (end <= SMALL, self.ranking.per.is_empty()) {
            // Sparse survivors come in many batches.
            (true, true) => {
                self.rows >= 2 * end + 256 || (self.rows >= end && self.held.len() >= 64)
            }
            (true, false) => self.rows >= 8 * SMALL,
            (false, _) => self.rows >= 2 * end && self.room.size() >= LARGE_PILE_BYTES,
        }
    }

    /// Whether the last selection kept most rows of many.
    pub(super) fn is_futile(&self) -> bool {
        self.selected > 6 * SMALL
    }

    /// Drops the rows that are not among the first so far.
    pub(super) async fn select(&mut self) -> Result<()> {
        let Some(end) = self
            .quota
            .end()
            .filter(|&end| (1..=self.rows).contains(&end))
        else {
            return Ok(());
        };
        let (ranking, first, batch_rows) = (
            Arc::clone(&self.ranking),
            Quota::of(0..end, self.quota.with_ties),
            self.task.batch_rows(),
        );
        let held = std::mem::take(&mut self.held);
        let selection = self.task.compute(self.rows / 4, move |workers| {
            let (masks, last) = choose(&ranking, &held, &first, workers)?;
            let cutoff = last.map(|(batch, row)| held[batch].slice(row, 1));
            let kept = keep_each(held, masks, workers)?;
            Ok((coalesce(kept, batch_rows)?, cutoff))
        });
        let cutoff;
        (self.held, cutoff) = selection.await?;
        self.cutoff = cutoff.or(self.cutoff.take());
        (self.rows, self.selected) = (row_count(&self.held), row_count(&self.held));
        self.room
            .shrink_to(self.cost(self.held.iter().map(bytes_of).sum(), self.rows));
        Ok(())
    }

    /// Gives up the rows as they are.
    pub(super) fn take(&mut self) -> Vec<RecordBatch> {
        (self.rows, self.selected) = (0, 0);
        self.room.shrink_to(0);
        std::mem::take(&mut self.held)
    }

    pub(super) async fn finish(mut self, output: &mut Output) -> Result<()> {
        let Some(mut spilled) = self.spilled.take() else {
            return send(&self.ranking, self.held, &self.quota, self.task, output).await;
        };
        spilled.write_all(self.take()).await?;
        external::send(
            &self.ranking,
            spilled.finish()?,
            &self.quota,
            self.task,
            output,
        )
        .await
    }
}
