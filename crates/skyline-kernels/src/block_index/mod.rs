//! Finds, for many rows at once, the rows that may dominate them.
//!
//! Keys are quantised to 16-bit *codes*. The possible *dominators* stand in *blocks* of up to 256,
//! the rows under test (*candidates*) in *tiles* of 64. Three tests, each finer than the last, rule
//! pairs out: a block's best corner against all candidates' worst; that corner against each
//! candidate; and the block's bit masks. Codes never decide a close call: the caller's *verifier*
//! confirms those on exact keys.
//!
//! A *key* is a value as a 64-bit number in which smaller is better. A *corner* is the best, or the
//! worst, code of some rows in each dimension.
//!
//! `codes` quantises, `block` has the masks, and `candidates` the tiles. `kd` orders rows so that
//! neighbours share a block, and `growing` is an index that takes a few rows at a time.

mod block;
mod candidates;
mod codes;
mod growing;
pub(crate) mod kd;

use std::sync::Arc;

pub(crate) use block::{BLOCK_ROWS, Block, Hit, Verdict};
pub(crate) use candidates::Candidates;
pub(crate) use codes::{Code, Codes, Quantiser};
pub(crate) use growing::GrowingIndex;

use crate::simd::{LANES, bits, dispatch, first_bits};
use crate::{Backend, Result, Workers, simd::Simd};

/// A list of blocks, searchable by their best corners.
#[derive(Debug, Default)]
pub(crate) struct BlockIndex {
    blocks: Vec<Arc<Block>>,
    /// Best corners in tiles, inverted so that "at or beyond" means "at least as good".
    corners: Vec<[Code; LANES]>,
}

impl BlockIndex {
    /// Indexes `rows`, putting neighbours in the same block.
    pub(crate) fn build(codes: &Codes, mut rows: Vec<u32>, workers: &Workers) -> Result<Self> {
        kd::order(codes, &mut rows, BLOCK_ROWS, workers)?;
        let blocks = workers.map(rows.chunks(BLOCK_ROWS), |rows| Ok(Block::new(codes, rows)))?;
        let mut index = Self::default();
        // The search runs backwards, and the strongest rows are at the front.
        index.extend(blocks.into_iter().rev().map(Arc::new));
        Ok(index)
    }

    pub(crate) fn blocks(&self) -> &[Arc<Block>] {
        &self.blocks
    }

    pub(crate) fn extend(&mut self, blocks: impl Iterator<Item = Arc<Block>>) {
        for block in blocks {
            let dims = block.best().len();
            let lane = self.blocks.len() % LANES;
            if lane == 0 {
                self.corners.resize(self.corners.len() + dims, [0; LANES]);
            }
            let last_tile = self.corners.len() - dims;
            for (column, best) in self.corners[last_tile..].iter_mut().zip(block.best()) {
                column[lane] = !best;
            }
            self.blocks.push(block);
        }
    }

    /// The blocks that can hold a dominator of a candidate.
    fn in_reach(&self, backend: Backend, candidates: &Candidates) -> Vec<&Block> {
        let mut blocks = Vec::new();
        let corners = self.corners.chunks_exact(candidates.dims());
        let tiles = corners.zip(self.blocks.chunks(LANES));
        dispatch!(backend, |simd| for (corners, tile) in tiles {
            let in_reach = simd.codes_beyond(corners, candidates.worst_inverted());
            blocks.extend(bits(in_reach & first_bits(tile.len())).map(|lane| &*tile[lane]));
        });
        blocks
    }

    /// Probes every block that can hold a dominator of a candidate, the newest first.
    pub(crate) fn probe(
        &self,
        backend: Backend,
        candidates: &mut Candidates,
        verify: &mut impl FnMut(Hit) -> Verdict,
    ) {
        let dims = candidates.dims();
        for (tile, corners) in self.corners.chunks_exact(dims).enumerate().rev() {
            let blocks = &self.blocks[tile * LANES..];
            let worst = candidates.worst_inverted();
            let in_reach = dispatch!(backend, |simd| simd.codes_beyond(corners, worst));
            for from_end in bits((in_reach & first_bits(blocks.len())).reverse_bits()) {
                if candidates.is_empty() {
                    return;
                }
                blocks[LANES - 1 - from_end].probe(backend, candidates, verify);
            }
        }
    }
}
