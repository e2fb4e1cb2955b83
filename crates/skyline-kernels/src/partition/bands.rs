//! Bands for skyline joins, which read each side's best rows first.
//!
//! Each dimension is cut at the same quantiles, into bands of growing size, so its scale does not
//! matter. A value in a lower band than another is strictly better.
//!
//! A *key* is a value as a number in which smaller is better. A *missing value* is a NULL that is
//! left out of comparisons. `keys_beyond` gives, of 64 rows, those with no key below given bounds.

use arrow_array::ArrayRef;
use arrow_buffer::{BooleanBuffer, Buffer};

use crate::keys::{Encoder, Key, KeyColumn, KeyTable};
use crate::simd::{LANES, Simd, dispatch};
use crate::{Chunk, Result, SkylineKernel, Workers, sample};

const SAMPLE_ROWS: usize = 4096;

/// The bands of a chunk's rows.
#[derive(Debug, Clone)]
pub struct Bands {
    /// The band of each row's best value. A missing value is in the first.
    pub best: Vec<u8>,
    /// The band of each row's worst value, or [`Bands::COUNT`] for a row with a missing value.
    pub worst: Vec<u8>,
}

impl Bands {
    /// The number of bands.
    pub const COUNT: u8 = 16;

    /// The share of a dimension's values that `band` and those before it are cut to hold.
    pub fn share(band: u8) -> f64 {
        (2.0_f64 / 3.0).powi(i32::from(Self::COUNT - 1 - band))
    }
}

impl SkylineKernel {
    /// The bands of each chunk. There is at least one row.
    pub fn bands(&self, chunks: &[Chunk], workers: &Workers) -> Result<Vec<Bands>> {
        let workers = &self.workers_for(chunks, workers)?;
        let shares: [f64; Bands::COUNT as usize - 1] =
            std::array::from_fn(|band| Bands::share(band as u8));
        let dimensions = self.cut(chunks, shares, workers)?;
        workers.map(chunks.iter().enumerate(), |(number, chunk)| {
            let mut bands = Bands {
                best: vec![Bands::COUNT - 1; chunk.len],
                worst: vec![0; chunk.len],
            };
            for (edges, columns) in &dimensions {
                let column = &columns[number];
                dispatch!(self.backend, |_simd| add_dimension(
                    &mut bands, column, edges
                ));
            }
            Ok(bands)
        })
    }

    /// For each chunk, the rows without missing values whose every value is among about the best
    /// `share` of its dimension. There is at least one row.
    pub fn among_the_best(
        &self,
        chunks: &[Chunk],
        share: f64,
        workers: &Workers,
    ) -> Result<Vec<BooleanBuffer>> {
        let workers = &self.workers_for(chunks, workers)?;
        let dimensions = self.cut(chunks, [share], workers)?;
        workers.map(chunks.iter().enumerate(), |(number, chunk)| {
            let mut words = vec![u64::MAX; chunk.len.div_ceil(LANES)];
            let mut tile = [[0; LANES]];
            dispatch!(self.backend, |simd| for ([edge], columns) in &dimensions {
                for (word, start) in words.iter_mut().zip((0..).step_by(LANES)) {
                    columns[number].fill(start, &mut tile[0][..LANES.min(chunk.len - start)]);
                    *word &= (!simd.keys_beyond(&tile, &[edge + 1])).to_le();
                }
            });
            let missing = dimensions
                .iter()
                .filter_map(|(_, columns)| columns[number].missing());
            let rows = BooleanBuffer::new(Buffer::from_vec(words), 0, chunk.len);
            Ok(missing.fold(rows, |rows, known| &rows & known.inner()))
        })
    }

    /// For each dimension, its keys at the quantiles `shares`, and a column for each chunk.
    fn cut<const N: usize>(
        &self,
        chunks: &[Chunk],
        shares: [f64; N],
        workers: &Workers,
    ) -> Result<Vec<([Key; N], Vec<KeyColumn>)>> {
        let addresses =
            Chunk::addresses(chunks, sample::positions(Chunk::total(chunks), SAMPLE_ROWS));
        let dimension = |(dim, &criterion): (usize, _)| {
            let arrays: Vec<&ArrayRef> = chunks.iter().map(|chunk| &chunk.columns[dim]).collect();
            let (_, columns) = Encoder::fit(criterion, &arrays, workers)?;
            let mut sample = vec![0; addresses.len()];
            for (key, &(chunk, row)) in sample.chunks_mut(1).zip(&addresses) {
                columns[chunk].fill(row, key);
            }
            sample.sort_unstable();
            let edges = shares.map(|share| sample[(share * sample.len() as f64) as usize]);
            Ok((edges, columns))
        };
        self.criteria.iter().enumerate().map(dimension).collect()
    }

    /// The rows of `chunk` that the one `row` dominates by being better in the first dimension, and
    /// no worse in any other. Rows with missing values are not among them.
    pub fn dominated_by(&self, row: &Chunk, chunk: &Chunk) -> Result<BooleanBuffer> {
        let (table, encoders) = KeyTable::fit(self, std::slice::from_ref(row), &Workers::new(1))?;
        let columns = KeyTable::columns(chunk, &encoders)?;
        let mut corner = table.points.row(0).to_vec();
        // One step worse, so that a row which ties in the first dimension is not counted.
        corner[0] += 1;
        let mut tile = vec![[0; LANES]; columns.len()];
        let mut words = Vec::new();
        dispatch!(
            self.backend,
            |simd| for start in (0..chunk.len).step_by(LANES) {
                for (column, keys) in columns.iter().zip(&mut tile) {
                    column.fill(start, &mut keys[..LANES.min(chunk.len - start)]);
                }
                words.push(simd.keys_beyond(&tile, &corner).to_le());
            }
        );
        Ok(BooleanBuffer::new(Buffer::from_vec(words), 0, chunk.len))
    }
}

/// Widens each row's best and worst band to take in its value in `column`.
#[inline(always)]
fn add_dimension(bands: &mut Bands, column: &KeyColumn, edges: &[Key]) {
    let mut keys = [0; LANES];
    let Bands { best, worst } = bands;
    let tiles = best.chunks_mut(LANES).zip(worst.chunks_mut(LANES));
    for ((best, worst), start) in tiles.zip((0..).step_by(LANES)) {
        column.fill(start, &mut keys[..best.len()]);
        let mut counts = [0_i64; LANES];
        for &edge in edges {
            (counts.iter_mut().zip(&keys)).for_each(|(band, &key)| *band += i64::from(key > edge));
        }
        for ((best, worst), band) in best.iter_mut().zip(worst).zip(counts) {
            *best = (*best).min(band as u8);
            *worst = (*worst).max(band as u8);
        }
    }
    if let Some(missing) = column.missing() {
        (!missing.inner())
            .set_indices()
            .for_each(|row| bands.worst[row] = Bands::COUNT);
    }
}
