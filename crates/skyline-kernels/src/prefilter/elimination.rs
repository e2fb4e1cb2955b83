//! A fixed set of strong rows, and the tests that drop what they dominate.
//!
//! A *strong* row dominates many others, and the *pivots* are the few that are tried first. The
//! *block index* then tests a row against 256 at a time, by *codes*: the 64-bit *keys* of values,
//! cut down to 16 bits. A *tile* is 64 rows, column by column, and a *lane* one row of it. A
//! *class* is the rows of one group that have missing values in the same dimensions.

use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder, Buffer};

use super::class_pivots::ClassPivots;
use super::pivots::Pivots;
use crate::block_index::{BlockIndex, Candidates, Code, Hit, Quantiser, Verdict};
use crate::keys::{Encoder, Key, KeyColumn, KeyTable, MISSING};
use crate::points::{Comparison, Points, with_dims};
use crate::simd::{LANES, Simd, bits, dispatch, first_bits};
use crate::{Backend, Chunk, Result, SkylineKernel, Workers};

/// The most rows that the block index holds.
const MAX_INDEXED: usize = 2048;
const SAMPLE_ROWS: usize = 1024;
/// Rows are tested in pieces whose keys fit the cache.
const PIECE_ROWS: usize = 8192;

/// Strong rows, prepared for dropping the rows that they dominate.
///
/// *Plain* rows, with no group and no missing value, are tested against the pivots and then the
/// block index. All others are tested against the pivots of their class.
#[derive(Debug)]
pub(super) struct EliminationFilter {
    backend: Backend,
    encoders: Vec<Encoder>,
    pivots: Pivots,
    quantiser: Quantiser,
    strong: Points,
    index: BlockIndex,
    /// A row with a higher score than this would not have been indexed.
    cutoff: u64,
    class_pivots: ClassPivots,
    /// The strong rows that are in use.
    pub(super) rows: Chunk,
}

/// The result of filtering one chunk.
pub(super) struct FilterOutcome {
    pub(super) kept: BooleanBuffer,
    /// The kept rows that could improve the filter.
    pub(super) promising: BooleanBuffer,
}

/// Roughly, the sum of a row's quantiles: the lower, the more rows it dominates.
fn score<'a>(codes: impl IntoIterator<Item = &'a Code>) -> u64 {
    codes.into_iter().map(|&code| u64::from(code)).sum()
}

impl EliminationFilter {
    /// An elimination filter of the best of `strong`, tuned for rows like those of `typical`.
    /// Neither is empty.
    pub(super) fn new(kernel: &SkylineKernel, strong: &Chunk, typical: &Chunk) -> Result<Self> {
        let alone = &Workers::new(1);
        let strong_chunks = std::slice::from_ref(strong);
        let (table, encoders) = KeyTable::fit(kernel, strong_chunks, alone)?;
        let sample = Chunk::sample(std::slice::from_ref(typical), SAMPLE_ROWS)?;
        let sample = KeyTable::read(kernel, &sample, &encoders)?.points;

        let quantiser = Quantiser::fit(&sample);
        let codes = quantiser.codes(&table.points, alone)?;
        let mut ranked: Vec<u32> = (0..strong.len as u32).collect();
        ranked.sort_by_cached_key(|&row| score(codes.row(row)));
        let is_plain =
            |&row: &u32| table.groups.is_none() && !table.points.row(row).contains(&MISSING);
        let (mut plain, others): (Vec<u32>, Vec<u32>) = ranked.into_iter().partition(is_plain);

        let cutoff = plain
            .get(MAX_INDEXED)
            .map_or(u64::MAX, |&row| score(codes.row(row)));
        plain.truncate(MAX_INDEXED);
        let candidates = plain.iter().map(|&row| table.points.row(row));
        let pivots = Pivots::choose(kernel.backend, candidates, &sample);
        let (class_pivots, chosen) = ClassPivots::choose(&table, others);
        let in_use = plain.iter().chain(&chosen).map(|&row| row as usize);
        Ok(Self {
            backend: kernel.backend,
            rows: Chunk::gather(strong_chunks, in_use)?,
            index: BlockIndex::build(&codes, plain, alone)?,
            strong: table.points,
            encoders,
            pivots,
            quantiser,
            cutoff,
            class_pivots,
        })
    }

    /// Whether the skyline has outgrown the filter.
    pub(super) fn is_full(&self) -> bool {
        self.cutoff != u64::MAX
    }

    pub(super) fn apply(&self, chunk: &Chunk, workers: &Workers) -> Result<FilterOutcome> {
        let columns = KeyTable::columns(chunk, &self.encoders)?;
        let mut words = Vec::with_capacity(chunk.len.div_ceil(LANES));
        let mut weak = Vec::new();
        for start in (0..chunk.len).step_by(PIECE_ROWS) {
            workers.check()?;
            let piece = start..chunk.len.min(start + PIECE_ROWS);
            let mut passed = PivotSurvivors::default();
            dispatch!(self.backend, |simd| with_dims!(columns.len(), |dims| {
                let columns = &columns[..dims];
                self.scan(simd, chunk, columns, piece, &mut words, &mut passed)
            }));
            if passed.rows.is_empty() {
                continue;
            }
            let dims = columns.len();
            let mut codes = vec![[0; LANES]; passed.tiles.len()];
            let tiles = passed.tiles.chunks_exact(dims);
            let tiles = tiles.zip(codes.chunks_exact_mut(dims));
            dispatch!(self.backend, |_simd| for (keys, codes) in tiles {
                self.quantiser.fill(keys, codes);
            });
            for survivor in self.probe(&passed, &codes) {
                let row = passed.rows[survivor as usize];
                words[row / LANES] |= 1 << (row % LANES);
                if score(lane_of(&codes, dims, survivor)) > self.cutoff {
                    weak.push(row);
                }
            }
        }
        let words = Buffer::from_iter(words.into_iter().map(u64::to_le));
        let kept = BooleanBuffer::new(words, 0, chunk.len);
        let mut promising = BooleanBufferBuilder::new(chunk.len);
        promising.append_buffer(&kept);
        weak.into_iter()
            .for_each(|row| promising.set_bit(row, false));
        Ok(FilterOutcome {
            kept,
            promising: promising.finish(),
        })
    }

    /// Pushes onto `kept` the rows that pass their class pivots, and onto `passed` those that pass
    /// the pivots.
    #[inline(always)]
    fn scan(
        &self,
        simd: impl Simd,
        chunk: &Chunk,
        columns: &[KeyColumn],
        rows: std::ops::Range<usize>,
        kept: &mut Vec<u64>,
        passed: &mut PivotSurvivors,
    ) {
        let dims = columns.len();
        let has_missing = columns.iter().any(|column| column.missing().is_some());
        let (mut tile, mut keys) = (vec![[0; LANES]; dims], vec![0; dims]);
        let (tile, keys) = (&mut tile[..dims], &mut keys[..dims]);
        // `MISSING` is the lowest key, so a row at or beyond this has no missing value.
        let lowest_known = vec![MISSING + 1; dims];
        for start in rows.clone().step_by(LANES) {
            let lanes = LANES.min(rows.end - start);
            for (column, keys) in columns.iter().zip(&mut *tile) {
                column.fill(start, &mut keys[..lanes]);
            }
            let present = first_bits(lanes);
            let plain = match (&chunk.groups, has_missing) {
                (Some(_), _) => 0,
                (None, true) => present & simd.keys_beyond(tile, &lowest_known),
                (None, false) => present,
            };
            passed.extend(tile, start, self.pivots.pass(simd, tile, plain));
            let mut word = 0;
            for lane in bits(present & !plain) {
                read_lane(tile, lane, keys);
                word |=
                    u64::from(!self.class_pivots.dominate(chunk.group(start + lane), keys)) << lane;
            }
            kept.push(word);
        }
    }

    /// The positions in `passed` of the rows that no indexed row dominates.
    fn probe(&self, passed: &PivotSurvivors, codes: &[[Code; LANES]]) -> Vec<u32> {
        let dims = self.strong.dims();
        let mut verify = |hit: Hit| {
            let keys = lane_of(&passed.tiles, dims, hit.candidate);
            let exactly = || Comparison::over(self.strong.row(hit.dominator).iter().zip(keys));
            Verdict::eliminate_if(hit.is_clear || exactly().dominates())
        };
        let rows = (0..passed.rows.len() as u32).collect();
        let mut candidates = Candidates::from_tiles(dims, codes.to_vec(), rows);
        self.index.probe(self.backend, &mut candidates, &mut verify);
        candidates.survivors()
    }
}

/// Plain rows that no pivot dropped: their positions in the chunk, and their keys in full tiles.
#[derive(Default)]
struct PivotSurvivors {
    rows: Vec<usize>,
    tiles: Vec<[Key; LANES]>,
}

impl PivotSurvivors {
    #[inline(always)]
    fn extend(&mut self, tile: &[[Key; LANES]], start: usize, lanes: u64) {
        let dims = tile.len();
        for lane in bits(lanes) {
            let slot = self.rows.len() % LANES;
            if slot == 0 {
                self.tiles.extend_from_slice(tile);
            }
            let last = self.tiles.len() - dims;
            for (to, from) in self.tiles[last..].iter_mut().zip(tile) {
                to[slot] = from[lane];
            }
            self.rows.push(start + lane);
        }
    }
}

/// The values of one row of `tiles`, dimension by dimension.
#[inline(always)]
fn lane_of<T>(tiles: &[[T; LANES]], dims: usize, row: u32) -> impl Iterator<Item = &T> {
    let (tile, lane) = (row as usize / LANES, row as usize % LANES);
    tiles[tile * dims..][..dims]
        .iter()
        .map(move |column| &column[lane])
}

#[inline(always)]
fn read_lane(tile: &[[Key; LANES]], lane: usize, keys: &mut [Key]) {
    for (key, column) in keys.iter_mut().zip(tile) {
        *key = column[lane];
    }
}
