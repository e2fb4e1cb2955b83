//! Up to 256 possible dominators, with masks that test a candidate against all of them at once.
//!
//! A *candidate* is a row under test. Rows are compared by *codes*: the 64-bit *keys* of values,
//! cut down to 16 bits, smaller being better. The caller's *verifier* decides what codes cannot. A
//! *tile* is 64 candidates, column by column, and a *lane* one of them.

use super::{Candidates, Code, Codes};
use crate::Backend;
use crate::points::with_dims;
use crate::simd::{LANES, RowSet, Simd, bits, dispatch};

pub(crate) const BLOCK_ROWS: usize = 256;
const BUCKETS: usize = 32;
/// Masks are addressed by their offset in bytes, which spares the innermost loop a shift.
const MASK_BYTES: Code = size_of::<RowSet>() as Code;

/// A candidate, and a possible dominator whose codes are no worse in any dimension.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Hit {
    pub(crate) candidate: u32,
    pub(crate) dominator: u32,
    /// Every code of the dominator is better, so every key is too.
    pub(crate) is_clear: bool,
}

/// The verifier's answer to a [`Hit`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The candidate is out, and needs no more tests.
    Eliminate,
    NextDominator,
    /// No other row of this block can eliminate the candidate.
    NextBlock,
}

impl Verdict {
    #[inline(always)]
    pub(crate) fn eliminate_if(is_dominated: bool) -> Self {
        match is_dominated {
            true => Self::Eliminate,
            false => Self::NextDominator,
        }
    }
}

/// Up to [`BLOCK_ROWS`] rows, with a bit mask of them for each dimension and range of codes
/// (*bucket*).
#[derive(Debug)]
pub(crate) struct Block {
    rows: Vec<u32>,
    codes: Codes,
    /// The best corner: the least code in each dimension.
    best: Vec<Code>,
    /// For each dimension, a 16-bit fraction that spreads the block's own range over the buckets.
    slopes: Vec<u16>,
    /// For each dimension and bucket, the rows in a better bucket.
    masks: Vec<[RowSet; BUCKETS]>,
}

#[inline(always)]
fn bucket(code: Code, best: Code, slope: u16) -> Code {
    let scaled = (u32::from(code.saturating_sub(best)) * u32::from(slope)) >> 16;
    (scaled as Code).min(BUCKETS as Code - 2)
}

impl Block {
    /// `rows` holds between 1 and [`BLOCK_ROWS`] rows.
    pub(crate) fn new(all_codes: &Codes, rows: &[u32]) -> Self {
        let codes = all_codes.gather(rows);
        let mut masks = vec![[RowSet::default(); BUCKETS]; codes.dims()];
        let mut best = Vec::new();
        let mut slopes = Vec::new();
        for (dim, masks) in masks.iter_mut().enumerate() {
            let column = || codes.rows().map(|row| row[dim]);
            let widen = |(low, high): (Code, Code), code: Code| (low.min(code), high.max(code));
            let (low, high) = column().fold((Code::MAX, 0), widen);
            // One bucket is left for the candidates beyond the range, and one mask for all rows.
            let slope = ((BUCKETS as u32 - 2) << 16) / (u32::from(high - low) + 1);
            let slope = u16::try_from(slope).unwrap_or(u16::MAX);
            for (row, code) in column().enumerate() {
                masks[bucket(code, low, slope) as usize + 1].0[row / 64 % 4] |= 1 << (row % 64);
            }
            for bucket in 1..BUCKETS {
                let within = masks[bucket].0;
                let better = masks[bucket - 1].0;
                masks[bucket].0 = std::array::from_fn(|word| within[word] | better[word]);
            }
            best.push(low);
            slopes.push(slope);
        }
        Self {
            rows: rows.to_vec(),
            codes,
            best,
            slopes,
            masks,
        }
    }

    pub(crate) fn rows(&self) -> &[u32] {
        &self.rows
    }

    pub(super) fn best(&self) -> &[Code] {
        &self.best
    }

    /// Shows `verify` each candidate's hits in this block, in the order of the block's rows.
    pub(crate) fn probe(
        &self,
        backend: Backend,
        candidates: &mut Candidates,
        verify: &mut dyn FnMut(Hit) -> Verdict,
    ) {
        dispatch!(backend, |simd| with_dims!(self.best.len(), |dims| {
            self.probe_tiles(simd, dims, candidates, verify)
        }));
        candidates.compact();
    }

    #[inline(always)]
    fn probe_tiles(
        &self,
        simd: impl Simd,
        dims: usize,
        candidates: &mut Candidates,
        verify: &mut dyn FnMut(Hit) -> Verdict,
    ) {
        let best = &self.best[..dims];
        let slopes = &self.slopes[..dims];
        let masks = &self.masks[..dims];
        let offsets = &mut candidates.offsets[..dims];
        let tiles = candidates.tiles.chunks_exact(dims);
        for ((tile, alive), rows) in
            (tiles.zip(&mut candidates.alive)).zip(candidates.rows.chunks(LANES))
        {
            let in_reach = *alive & simd.codes_beyond(tile, best);
            if in_reach == 0 {
                continue;
            }
            for dim in 0..dims {
                let codes = tile[dim];
                let best = best[dim];
                let slope = slopes[dim];
                for lane in 0..LANES {
                    offsets[dim][lane] = (bucket(codes[lane], best, slope) + 1) * MASK_BYTES;
                }
            }
            // The first two passes do not branch on what they find, and leave the third few lanes.
            // With `back` 0 the masks hold the rows in the lane's bucket or a better one, and with
            // 1 only those in a better one.
            let sets = |lane: usize, back: Code| {
                let offsets = &*offsets;
                let mask = move |dim: usize| usize::from(offsets[dim][lane] / MASK_BYTES - back);
                (0..dims).map(move |dim| &masks[dim][mask(dim) % BUCKETS])
            };
            let no_worse = |lane| sets(lane, 0);
            let better = |lane| sets(lane, 1);
            let mut threatened = 0;
            let mut eliminated = 0;
            for lane in bits(in_reach) {
                threatened |= u64::from(simd.overlap(no_worse(lane))) << lane;
            }
            let may_be_clear = threatened * u64::from(candidates.trusts_codes);
            for lane in bits(may_be_clear) {
                eliminated |= u64::from(simd.overlap(better(lane))) << lane;
            }
            for lane in bits(threatened & !eliminated) {
                let dominators = simd.intersect(no_worse(lane));
                eliminated |=
                    u64::from(self.settle(dominators, tile, lane, rows[lane], verify)) << lane;
            }
            *alive &= !eliminated;
            candidates.count -= eliminated.count_ones() as usize;
        }
    }

    /// Whether one of `dominators` eliminates the candidate in `lane`.
    #[inline(always)]
    fn settle(
        &self,
        dominators: RowSet,
        tile: &[[Code; LANES]],
        lane: usize,
        candidate: u32,
        verify: &mut dyn FnMut(Hit) -> Verdict,
    ) -> bool {
        let filled = |word: usize| u64::from(dominators.0[word] != 0) << word;
        for word in bits(filled(0) | filled(1) | filled(2) | filled(3)) {
            for slot in bits(dominators.0[word % 4]).map(|bit| 64 * word + bit) {
                let codes = &self.codes.cells()[slot * tile.len()..][..tile.len()];
                let pairs = codes.iter().zip(tile);
                let margins = pairs
                    .map(|(&dominator, column)| i32::from(column[lane]) - i32::from(dominator));
                let margin = margins.fold(i32::MAX, i32::min);
                if margin < 0 {
                    continue;
                }
                let hit = Hit {
                    candidate,
                    dominator: self.rows[slot],
                    is_clear: margin > 0,
                };
                match verify(hit) {
                    Verdict::Eliminate => return true,
                    Verdict::NextDominator => {}
                    Verdict::NextBlock => return false,
                }
            }
        }
        false
    }
}
