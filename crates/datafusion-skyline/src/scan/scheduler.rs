//! Blocks, handed out best first.

use datafusion::arrow::array::{ArrayRef, UInt64Array};
use datafusion::arrow::compute::take_arrays;
use datafusion::common::Result;
use datafusion::physical_plan::metrics::Count;

use super::blocks::CoveringBoxes;
use crate::exec::Task;

/// A wave is read in parallel, and what it yields may rule out later blocks. Small waves rule
/// out more, and large ones keep the cores busier, so they grow.
pub(crate) struct BlockScheduler {
    /// The blocks, and after them the boxes that still keep some in play.
    unread: Vec<usize>,
    blocks: usize,
    covers: Vec<CoveringBoxes>,
    threads: usize,
    read: Count,
    skipped: Count,
}

impl BlockScheduler {
    pub(crate) fn new(
        best_first: &[usize],
        are_bounded: &[bool],
        covers: &[CoveringBoxes],
        task: &Task,
    ) -> Self {
        let mut unread = best_first.to_vec();
        unread.retain(|block| !covers.iter().any(|cover| cover.boxes.contains(block)));
        let (blocks, mut covers) = (unread.len(), covers.to_vec());
        covers.retain(|cover| !are_bounded[cover.boxes.clone()].contains(&false));
        unread.extend(covers.iter().flat_map(|cover| cover.boxes.clone()));
        Self {
            unread,
            blocks,
            covers,
            threads: task.threads(),
            read: task.counter("row_groups_read"),
            skipped: task.counter("row_groups_skipped"),
        }
    }

    pub(crate) fn is_done(&self) -> bool {
        self.blocks == 0
    }

    pub(crate) fn unread(&self) -> &[usize] {
        &self.unread
    }

    /// The entries of the unread row groups, from columns that have one for each.
    pub(crate) fn of_unread(&self, columns: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        let unread = UInt64Array::from_iter_values(self.unread.iter().map(|&group| group as u64));
        Ok(take_arrays(columns, &unread, None)?)
    }

    pub(crate) fn next(&mut self) -> Option<Vec<usize>> {
        let read = self.read.value();
        let more = if self.skipped.value() == 0 {
            read
        } else {
            read / 4
        };
        self.take(
            more.next_multiple_of(self.threads)
                .max(self.threads)
                .min(read + 1),
        )
    }

    pub(crate) fn rest(&mut self) -> Option<Vec<usize>> {
        self.take(usize::MAX)
    }

    fn take(&mut self, count: usize) -> Option<Vec<usize>> {
        let wave: Vec<_> = self.unread.drain(..count.min(self.blocks)).collect();
        self.blocks -= wave.len();
        self.read.add(wave.len());
        (!wave.is_empty()).then_some(wave)
    }

    /// Skips the unread row groups that fail `test`, which is given a position and a row group.
    pub(crate) fn retain(&mut self, test: impl Fn(usize, usize) -> bool) {
        let (mut boxes, mut positions) = (0, 0..);
        self.unread.retain(|&group| {
            let position = positions.next().unwrap_or_default();
            let stays = test(position, group);
            boxes += usize::from(stays && position >= self.blocks);
            stays
        });
        let boxes = self.unread.split_off(self.unread.len() - boxes);
        for cover in &self.covers {
            if !boxes.iter().any(|own| cover.boxes.contains(own)) {
                self.unread.retain(|block| !cover.blocks.contains(block));
            }
        }
        self.skipped.add(self.blocks - self.unread.len());
        self.blocks = self.unread.len();
        self.unread.extend(boxes);
    }
}
