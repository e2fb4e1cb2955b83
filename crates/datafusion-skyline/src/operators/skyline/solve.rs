//! Calls the skyline kernels on record batches.
//!
//! A *kernel* is a synchronous algorithm over Arrow arrays. A batch's *keys* are its dimensions'
//! columns, the `DIFF` (grouping) ones last. *Settled* rows are known to be on the skyline, and
//! *open* ones are undecided.

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use skyline_kernels::{Chunk, SkylineKernel, SkylineVariant, Workers};

use super::bound::BoundSkyline;
use super::lists::UnrolledKeys;
use crate::exec::Groups;
use crate::exec::work::kernel_error;

/// [`SkylineKernel::skyline`], which is exact, or [`SkylineKernel::reduce`], which is safe on a
/// part of the input.
pub(crate) type KernelCall =
    fn(&SkylineKernel, &[Chunk], &Workers) -> skyline_kernels::Result<Vec<BooleanBuffer>>;

impl BoundSkyline {
    /// The kernels' view of some keys. Only chunks made with the same `groups` can be compared.
    pub(super) fn chunk(&self, mut keys: Vec<ArrayRef>, groups: &mut Groups) -> Result<Chunk> {
        let len = keys.first().map_or(0, |column| column.len());
        let diffs = keys.split_off(keys.len() - self.diffs.len());
        Ok(match diffs.is_empty() {
            true => Chunk::new(len, keys),
            false => Chunk::new(len, keys).with_groups(groups.intern(&diffs)?),
        })
    }

    fn chunks(
        &self,
        keys: impl Iterator<Item = Vec<ArrayRef>>,
        workers: &Workers,
    ) -> Result<Vec<Chunk>> {
        let mut groups = Groups::default();
        keys.map(|keys| {
            workers.check().map_err(kernel_error)?;
            self.chunk(keys, &mut groups)
        })
        .collect()
    }

    /// The rows of `open` that `call` keeps. The `settled` rows come first in its input, and only
    /// dominate.
    pub(crate) fn solve(
        &self,
        call: KernelCall,
        settled: &[RecordBatch],
        open: &[RecordBatch],
        workers: &Workers,
    ) -> Result<Vec<BooleanBuffer>> {
        let keys = settled.iter().chain(open).map(|batch| self.keys(batch));
        let UnrolledKeys { kernel, keys, .. } = self.unrolled(keys.collect(), workers)?;
        let chunks = self.chunks(keys.into_iter(), workers)?;
        let mut masks = call(&kernel, &chunks, workers).map_err(kernel_error)?;
        Ok(masks.split_off(settled.len()))
    }

    /// Each row's level or number of dominators, as `variant` asks.
    pub(crate) fn depths(
        &self,
        variant: SkylineVariant,
        batches: &[RecordBatch],
        workers: &Workers,
    ) -> Result<Vec<u32>> {
        let keys = batches.iter().map(|batch| self.keys(batch));
        let UnrolledKeys { kernel, keys, .. } = self.unrolled(keys.collect(), workers)?;
        let chunks = self.chunks(keys.into_iter(), workers)?;
        let kernel = SkylineKernel { variant, ..kernel };
        kernel.depths(&chunks, workers).map_err(kernel_error)
    }

    /// The same keys with a column for each element of a list.
    pub(crate) fn unrolled(
        &self,
        keys: Vec<Vec<ArrayRef>>,
        workers: &Workers,
    ) -> Result<UnrolledKeys> {
        let is_each = Vec::from_iter(self.ranked.iter().map(|dimension| dimension.spec.is_each));
        UnrolledKeys::try_new(&self.kernel, &is_each, keys, workers)
    }

    /// The `candidates` that no row of `dominators` dominates. Both are keys.
    pub(crate) fn undominated(
        &self,
        dominators: Vec<Vec<ArrayRef>>,
        candidates: Vec<Vec<ArrayRef>>,
        workers: &Workers,
    ) -> Result<Vec<BooleanBuffer>> {
        let count = dominators.len();
        let chunks = self.chunks(dominators.into_iter().chain(candidates), workers)?;
        let (dominators, candidates) = chunks.split_at(count);
        self.kernel
            .undominated(dominators, candidates, workers)
            .map_err(kernel_error)
    }
}
