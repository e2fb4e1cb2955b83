//! An index that takes a few rows at a time.
//!
//! It holds possible dominators in *blocks* of up to 256, by their *codes* (values cut down to 16
//! bits). A *probe* tests *candidates* against them, and shows `verify` the pairs that codes leave
//! open.

use std::sync::Arc;

use super::{BLOCK_ROWS, Block, BlockIndex, Candidates, Codes, Hit, Verdict};
use crate::Backend;

/// A block index to which rows are added between probes.
#[derive(Debug, Default)]
pub(crate) struct GrowingIndex {
    sealed: BlockIndex,
    /// The newest block. It is rebuilt with each addition, and sealed when one does not fit.
    open: Option<Block>,
}

impl GrowingIndex {
    /// Adds up to [`BLOCK_ROWS`] rows. Within a block, rows stand in the order of `key`.
    pub(crate) fn add<K: Ord>(&mut self, codes: &Codes, rows: &[u32], key: impl Fn(u32) -> K) {
        if rows.is_empty() {
            return;
        }
        let full = self
            .open
            .take_if(|open| open.rows().len() + rows.len() > BLOCK_ROWS);
        self.sealed.extend(full.map(Arc::new).into_iter());
        let mut rows = [self.open.as_ref().map_or(&[][..], Block::rows), rows].concat();
        rows.sort_unstable_by_key(|&row| key(row));
        self.open = Some(Block::new(codes, &rows));
    }

    /// At least the blocks that can hold a dominator of a candidate.
    pub(crate) fn in_reach(&self, backend: Backend, candidates: &Candidates) -> Vec<&Block> {
        let mut blocks = self.sealed.in_reach(backend, candidates);
        blocks.extend(&self.open);
        blocks
    }

    pub(crate) fn probe(
        &self,
        backend: Backend,
        candidates: &mut Candidates,
        verify: &mut impl FnMut(Hit) -> Verdict,
    ) {
        if let Some(open) = &self.open {
            open.probe(backend, candidates, verify);
        }
        self.sealed.probe(backend, candidates, verify);
    }
}
