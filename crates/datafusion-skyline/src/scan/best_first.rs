//! The one best-first loop: read the most promising blocks, rule others out by what was found, repeat.
//!
//! A block is a Parquet row group or a part of an index, and its *bound* is the best that it can
//! hold in each key. The blocks of one step are a *wave*, and are read in parallel. Skylines,
//! top-Ns, joins and a cluster's rounds differ only in what they do with the rows, and in their
//! test of a block's bound.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use datafusion::physical_plan::metrics::Count;

use super::blocks::CoveringBoxes;
use super::{BlockBounds, Blocks};
use crate::exec::{Plan, Task};

/// What a query says of the unread blocks, having seen their bounds.
pub(crate) enum Pruning {
    /// For each bound, whether a row within it could still matter.
    Keep(BooleanBuffer),
    /// No block can be ruled out yet.
    KeepAll,
    /// Testing no longer pays, so read all that are left in one wave.
    ReadRest,
    /// No more rows are wanted.
    Stop,
}

/// A query that reads blocks by their numbers, on a schedule of its own.
pub(crate) trait BlockVisitor: Send {
    /// How many blocks make the next wave, after `read` were read and `skipped` ruled out.
    fn wave_size(&self, read: usize, skipped: usize) -> usize;

    fn read(&mut self, blocks: Vec<usize>) -> impl Future<Output = Result<()>> + Send;

    /// Tests the bounds of the unread blocks, an array for each key.
    fn prune(&mut self, bounds: Vec<ArrayRef>) -> impl Future<Output = Result<Pruning>> + Send;

    /// Is told that no row to come is better than one of `bounds`.
    fn settle(&mut self, _bounds: Vec<ArrayRef>) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }
}

/// An operator that takes the rows of a best-first scan on this machine.
pub(crate) trait RowConsumer: Send {
    /// Runs `rows`, a plan that reads one wave.
    fn absorb(&mut self, rows: Plan) -> impl Future<Output = Result<()>> + Send;

    /// See [`BlockVisitor::prune`].
    fn prune(&mut self, bounds: Vec<ArrayRef>) -> impl Future<Output = Result<Pruning>> + Send;

    /// See [`BlockVisitor::settle`].
    fn settle(&mut self, _bounds: Vec<ArrayRef>) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }
}

/// Gives `consumer` every row of `blocks` that its test does not rule out.
pub(crate) async fn scan_best_first(
    blocks: &dyn Blocks,
    bounds: &BlockBounds,
    task: &Task,
    consumer: &mut impl RowConsumer,
) -> Result<()> {
    if let Some(rest) = blocks.unindexed_rows(task)? {
        consumer.absorb(rest).await?;
    }
    let counters = ["row_groups_read", "row_groups_skipped"].map(|name| task.counter(name));
    let mut visitor = LocalVisitor {
        blocks,
        task,
        consumer,
    };
    visit_best_first(bounds, blocks.covers(), counters, &mut visitor).await
}

/// Has `visitor` read the blocks in the order of `bounds`, and counts those read and those skipped.
pub(crate) async fn visit_best_first(
    bounds: &BlockBounds,
    covers: &[CoveringBoxes],
    [read, skipped]: [Count; 2],
    visitor: &mut impl BlockVisitor,
) -> Result<()> {
    let mut unread = Unread::new(bounds, covers);
    let mut tests = bounds.is_bounded.contains(&true);
    while !unread.blocks.is_empty() {
        let size = match tests {
            true => visitor.wave_size(read.value(), skipped.value()),
            false => usize::MAX,
        };
        let wave = Vec::from_iter(unread.blocks.drain(..size.min(unread.blocks.len())));
        read.add(wave.len());
        visitor.read(wave).await?;
        if unread.blocks.is_empty() {
            break;
        }
        match visitor.prune(bounds.select(&unread.all())?).await? {
            Pruning::Keep(may_matter) => {
                skipped.add(unread.retain(&may_matter, &bounds.is_bounded));
                if unread.blocks.iter().all(|&block| bounds.is_bounded[block]) {
                    visitor.settle(bounds.select(&unread.all())?).await?;
                }
            }
            Pruning::KeepAll => {}
            Pruning::ReadRest => tests = false,
            Pruning::Stop => break,
        }
    }
    Ok(())
}

/// The blocks that are neither read nor ruled out.
struct Unread {
    /// Best first.
    blocks: Vec<usize>,
    /// The covering boxes that are not ruled out. They have bounds as blocks do, but are never read.
    boxes: Vec<usize>,
    /// The covers whose boxes all have a bound. Each row of a cover's blocks lies in one of its
    /// boxes.
    covers: Vec<CoveringBoxes>,
}

impl Unread {
    fn new(bounds: &BlockBounds, covers: &[CoveringBoxes]) -> Self {
        let mut blocks = bounds.order.clone();
        blocks.retain(|block| !covers.iter().any(|cover| cover.boxes.contains(block)));
        let mut covers = covers.to_vec();
        covers.retain(|cover| !bounds.is_bounded[cover.boxes.clone()].contains(&false));
        let boxes = covers
            .iter()
            .flat_map(|cover| cover.boxes.clone())
            .collect();
        Self {
            blocks,
            boxes,
            covers,
        }
    }

    fn all(&self) -> Vec<usize> {
        [&self.blocks[..], &self.boxes].concat()
    }

    /// Drops what `may_matter`, a mask over [`Self::all`], rules out. Returns how many blocks went.
    fn retain(&mut self, may_matter: &BooleanBuffer, is_bounded: &[bool]) -> usize {
        let before = self.blocks.len();
        let mut verdicts = may_matter.iter();
        let mut stays = |&block: &usize| verdicts.next() != Some(false) || !is_bounded[block];
        self.blocks.retain(&mut stays);
        self.boxes.retain(&mut stays);
        // Each row of a cover's blocks lies in one of its boxes, so the blocks go with the last box.
        for cover in &self.covers {
            if !self.boxes.iter().any(|left| cover.boxes.contains(left)) {
                self.blocks.retain(|block| !cover.blocks.contains(block));
            }
        }
        before - self.blocks.len()
    }
}

/// Reads each wave on this machine's cores, for a [`RowConsumer`].
struct LocalVisitor<'a, C> {
    blocks: &'a dyn Blocks,
    task: &'a Task,
    consumer: &'a mut C,
}

impl<C: RowConsumer> BlockVisitor for LocalVisitor<'_, C> {
    /// Small waves rule out more, and large ones keep the cores busier. So they start with one block
    /// and grow: by doubling while nothing is ruled out, and by a quarter after that.
    fn wave_size(&self, read: usize, skipped: usize) -> usize {
        let threads = self.task.threads();
        let size = if skipped == 0 { read } else { read / 4 };
        size.next_multiple_of(threads).max(threads).min(read + 1)
    }

    async fn read(&mut self, blocks: Vec<usize>) -> Result<()> {
        self.consumer
            .absorb(self.blocks.read(blocks, self.task)?)
            .await
    }

    async fn prune(&mut self, bounds: Vec<ArrayRef>) -> Result<Pruning> {
        self.consumer.prune(bounds).await
    }

    async fn settle(&mut self, bounds: Vec<ArrayRef>) -> Result<()> {
        // A tentative answer is held back until it is whole, so settling rows early gains nothing.
        match self.blocks.is_tentative() {
            true => Ok(()),
            false => self.consumer.settle(bounds).await,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{AsArray, Int64Array};
    use datafusion::arrow::datatypes::Int64Type;

    use super::*;

    /// Reads one block at a time, and wants none whose bound is above `cutoff`.
    struct Recorder {
        cutoff: i64,
        read: Vec<usize>,
    }

    impl BlockVisitor for Recorder {
        fn wave_size(&self, _: usize, _: usize) -> usize {
            1
        }

        async fn read(&mut self, blocks: Vec<usize>) -> Result<()> {
            self.read.extend(blocks);
            Ok(())
        }

        async fn prune(&mut self, bounds: Vec<ArrayRef>) -> Result<Pruning> {
            let best = bounds[0].as_primitive::<Int64Type>().values();
            Ok(Pruning::Keep(
                best.iter().map(|&best| best <= self.cutoff).collect(),
            ))
        }
    }

    async fn blocks_read(
        best: &[i64],
        unbounded: &[usize],
        covers: &[CoveringBoxes],
    ) -> Vec<usize> {
        let bounds = BlockBounds {
            best: vec![Arc::new(Int64Array::from(best.to_vec()))],
            is_bounded: (0..best.len())
                .map(|block| !unbounded.contains(&block))
                .collect(),
            order: (0..best.len()).collect(),
        };
        let mut recorder = Recorder {
            cutoff: 5,
            read: Vec::new(),
        };
        visit_best_first(&bounds, covers, Default::default(), &mut recorder)
            .await
            .unwrap();
        recorder.read
    }

    #[tokio::test]
    async fn a_block_without_a_bound_is_never_skipped() {
        assert_eq!(blocks_read(&[1, 9, 9, 5], &[2], &[]).await, [0, 2, 3]);
    }

    #[tokio::test]
    async fn covered_blocks_go_with_the_last_box() {
        let covers = [CoveringBoxes {
            blocks: 1..3,
            boxes: 3..5,
        }];
        assert_eq!(blocks_read(&[1, 2, 2, 9, 3], &[], &covers).await, [0, 1, 2]);
        assert_eq!(blocks_read(&[1, 2, 2, 9, 9], &[], &covers).await, [0]);
        assert_eq!(
            blocks_read(&[1, 2, 2, 9, 9], &[4], &covers).await,
            [0, 1, 2]
        );
    }
}
