//! The first elimination test: a handful of pivot rows, against whole columns.
//!
//! A *pivot* is a row that dominates many others. Values are *keys*, numbers in which smaller is
//! better. A *corner* is one key for each dimension, and a row is *at or beyond* it if none of its
//! keys is smaller. A *tile* is 64 rows, column by column, and a *lane* one row of it.

use crate::Backend;
use crate::keys::Key;
use crate::points::Points;
use crate::simd::{LANES, Simd, dispatch, first_bits};

const MAX_PIVOTS: usize = 24;
const MAX_CANDIDATES: usize = 96;
/// A pivot must drop one row in this many to repay its test.
const MIN_SHARE: usize = 96;

/// Corners such that every row at or beyond one is dominated.
///
/// Each is a real row made one step worse in one dimension, which spares its equals and leaves a
/// test of one comparison per dimension. No corner covers a row with a missing value, whose key is
/// the lowest.
#[derive(Debug)]
pub(super) struct Pivots {
    corners: Vec<Vec<Key>>,
}

impl Pivots {
    /// Picks greedily from `strong`, which is ordered best first, by what they drop of `sample`.
    pub(super) fn choose<'a>(
        backend: Backend,
        strong: impl Iterator<Item = &'a [Key]>,
        sample: &Points,
    ) -> Self {
        let dims = sample.dims();
        let mut tiles = vec![[0; LANES]; sample.len().div_ceil(LANES) * dims];
        for (row, keys) in sample.rows().enumerate() {
            for (column, &key) in tiles[row / LANES * dims..].iter_mut().zip(keys) {
                column[row % LANES] = key;
            }
        }
        let coverage = |corner: &[Key]| {
            let mut words = Vec::with_capacity(tiles.len() / dims);
            dispatch!(backend, |simd| for tile in tiles.chunks_exact(dims) {
                words.push(simd.keys_beyond(tile, corner));
            });
            words
        };
        let starts = (0..sample.len()).step_by(LANES);
        let mut left = Vec::from_iter(starts.map(|start| first_bits(sample.len() - start)));
        let gain = |coverage: &[u64], left: &[u64]| -> usize {
            let words = coverage.iter().zip(left);
            words
                .map(|(coverage, left)| (coverage & left).count_ones() as usize)
                .sum()
        };

        let mut candidates: Vec<(Vec<Key>, Vec<u64>)> = Vec::new();
        for row in strong {
            if candidates.len() >= MAX_CANDIDATES {
                break;
            }
            let with_ties = gain(&coverage(row), &left);
            for dim in 0..dims {
                let mut corner = row.to_vec();
                corner[dim] += 1;
                let coverage = coverage(&corner);
                // Only where many rows tie does it matter which dimension takes the step.
                let loses_little = gain(&coverage, &left) + sample.len() / MIN_SHARE >= with_ties;
                candidates.push((corner, coverage));
                if loses_little {
                    break;
                }
            }
        }

        let mut corners = Vec::new();
        while corners.len() < MAX_PIVOTS
            && let Some((corner, coverage)) = candidates
                .iter()
                .max_by_key(|(_, coverage)| gain(coverage, &left))
            && gain(coverage, &left) > sample.len() / MIN_SHARE
        {
            left.iter_mut()
                .zip(coverage)
                .for_each(|(left, coverage)| *left &= !coverage);
            corners.push(corner.clone());
        }
        Self { corners }
    }

    /// Those of the `alive` lanes of `tile` that no pivot drops.
    #[inline(always)]
    pub(super) fn pass(&self, simd: impl Simd, tile: &[[Key; LANES]], mut alive: u64) -> u64 {
        for corner in &self.corners {
            if alive == 0 {
                break;
            }
            alive &= !simd.keys_beyond(tile, corner);
        }
        alive
    }
}
