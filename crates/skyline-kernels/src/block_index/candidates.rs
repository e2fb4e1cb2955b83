//! The rows under test, laid out for vector instructions.
//!
//! A *tile* is 64 rows, column by column, and a *lane* one row of it. It holds *codes*: values cut
//! down to 16 bits, smaller being better. A *hit* is a possible dominator that the codes do not
//! rule out, and is *clear* if better in every code. The caller's *verifier* decides on hits.

use super::{Code, Codes};
use crate::points::with_dims;
use crate::simd::{LANES, bits, first_bits};

/// The rows under test, in tiles, and which of them have not been eliminated yet.
#[derive(Debug)]
pub(crate) struct Candidates {
    dims: usize,
    /// For each tile, one array of codes for each dimension.
    pub(super) tiles: Vec<[Code; LANES]>,
    pub(super) rows: Vec<u32>,
    /// For each tile, the lanes that are not eliminated.
    pub(super) alive: Vec<u64>,
    /// How many rows are not eliminated.
    pub(super) count: usize,
    /// Whether a dominator that is better in every code eliminates a row without the verifier.
    pub(super) trusts_codes: bool,
    /// The rows' worst code in each dimension, with its bits inverted like the corners of a
    /// [`super::BlockIndex`].
    worst_inverted: Vec<Code>,
    /// Scratch space for the offsets of one tile's masks within one block.
    pub(super) offsets: Vec<[Code; LANES]>,
}

impl Candidates {
    pub(crate) fn new(codes: &Codes, rows: &[u32]) -> Self {
        let dims = codes.dims();
        let mut tiles = vec![[0; LANES]; rows.len().div_ceil(LANES) * dims];
        // Gathering first lets the cache misses overlap.
        let codes = codes.gather(rows);
        with_dims!(dims, |dims| {
            for (tile, rows) in tiles
                .chunks_exact_mut(dims)
                .zip(codes.cells().chunks(LANES * dims))
            {
                for (lane, row) in rows.chunks_exact(dims).enumerate() {
                    (tile.iter_mut().zip(row))
                        .for_each(|(column, &code)| column[lane % LANES] = code);
                }
            }
        });
        Self::from_tiles(dims, tiles, rows.to_vec())
    }

    pub(crate) fn from_tiles(dims: usize, tiles: Vec<[Code; LANES]>, rows: Vec<u32>) -> Self {
        let mut candidates = Self {
            dims,
            tiles,
            count: rows.len(),
            rows,
            alive: Vec::new(),
            trusts_codes: true,
            worst_inverted: Vec::new(),
            offsets: vec![[0; LANES]; dims],
        };
        candidates.summarise();
        candidates
    }

    /// Candidates that only the verifier eliminates.
    pub(crate) fn verified(codes: &Codes, rows: &[u32]) -> Self {
        Self {
            trusts_codes: false,
            ..Self::new(codes, rows)
        }
    }

    /// Eliminates the rows that fail `test`.
    pub(crate) fn retain(&mut self, test: impl Fn(u32) -> bool) {
        for (alive, rows) in self.alive.iter_mut().zip(self.rows.chunks(LANES)) {
            let failed = bits(*alive).fold(0, |failed, lane| {
                failed | u64::from(!test(rows[lane])) << lane
            });
            *alive &= !failed;
            self.count -= failed.count_ones() as usize;
        }
        self.compact();
    }

    /// Makes the verifier see every hit, even a clear one.
    pub(crate) fn distrust_codes(&mut self) {
        self.trusts_codes = false;
    }

    pub(crate) fn dims(&self) -> usize {
        self.dims
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// The rows that are left, in their original order.
    pub(crate) fn survivors(&self) -> Vec<u32> {
        self.slots().iter().map(|&slot| self.rows[slot]).collect()
    }

    pub(super) fn worst_inverted(&self) -> &[Code] {
        &self.worst_inverted
    }

    /// Closes the holes that eliminated rows left, once there are enough to repay it.
    pub(super) fn compact(&mut self) {
        if self.alive.len() <= 1 || 2 * self.count > self.rows.len() {
            return;
        }
        let dims = self.dims;
        let slots = self.slots();
        for (to, &from) in slots.iter().enumerate() {
            self.rows[to] = self.rows[from];
        }
        let cells = self.tiles.as_flattened_mut();
        let first_cell = |slot: usize| slot / LANES * LANES * dims + slot % LANES;
        with_dims!(dims, |dims| for (to, &from) in slots.iter().enumerate() {
            let (to, from) = (first_cell(to), first_cell(from));
            (0..dims).for_each(|dim| cells[to + dim * LANES] = cells[from + dim * LANES]);
        });
        self.rows.truncate(self.count);
        self.tiles.truncate(self.count.div_ceil(LANES) * dims);
        self.summarise();
    }

    /// The positions of the rows that are not eliminated.
    fn slots(&self) -> Vec<usize> {
        let mut slots = Vec::with_capacity(self.count);
        for (tile, &alive) in self.alive.iter().enumerate() {
            bits(alive).for_each(|lane| slots.push(tile * LANES + lane));
        }
        slots
    }

    /// Marks all of `rows` as alive, and works out `worst_inverted`.
    fn summarise(&mut self) {
        let lanes = self.rows.chunks(LANES).map(<[u32]>::len);
        self.alive = lanes.clone().map(first_bits).collect();
        self.worst_inverted = vec![Code::MAX; self.dims];
        for (tile, lanes) in self.tiles.chunks_exact(self.dims).zip(lanes) {
            for (worst, column) in self.worst_inverted.iter_mut().zip(tile) {
                *worst = column[..lanes]
                    .iter()
                    .fold(*worst, |all, code| all.min(!code));
            }
        }
    }
}
