//! Positions along a Z-order curve.

use crate::keys::{Key, KeyTable};
use crate::points::Points;
use crate::{Chunk, Criterion, Result, SkylineKernel, Workers, sample};

const SAMPLE_ROWS: usize = 1 << 18;
/// How many times each dimension is halved.
const BITS: u32 = 12;

/// A number for each row such that rows with near numbers are near in every column.
///
/// It interleaves the bits of the values' quantiles, so neither scale nor skew matters.
pub fn z_order(rows: &Chunk, workers: &Workers) -> Result<Vec<u64>> {
    let kernel = SkylineKernel::new(vec![Criterion::MIN; rows.columns.len()]);
    let chunks = std::slice::from_ref(rows);
    // Checks the chunk, and takes only as many threads as its rows can keep busy.
    let workers = &kernel.workers_for(chunks, workers)?;
    if rows.len == 0 {
        return Ok(Vec::new());
    }
    let points = KeyTable::encode(&kernel, chunks, workers)?.points;
    let edges: Vec<Vec<Key>> = (0..points.dims()).map(|dim| edges(&points, dim)).collect();
    let mut cells = vec![0; points.dims()];
    let position = |keys: &[Key]| {
        for ((cell, edges), key) in cells.iter_mut().zip(&edges).zip(keys) {
            *cell = edges.partition_point(|edge| edge <= key) as u64;
        }
        interleave(&cells)
    };
    Ok(points.rows().map(position).collect())
}

/// The keys that cut a dimension into equally full cells.
fn edges(points: &Points, dim: usize) -> Vec<Key> {
    let mut sample: Vec<Key> = sample::positions(points.len(), SAMPLE_ROWS)
        .map(|row| points.at(row as u32, dim))
        .collect();
    sample.sort_unstable();
    (1..1 << BITS)
        .map(|cell| sample[(cell * sample.len()) >> BITS])
        .collect()
}

/// One bit of each cell number in turn, highest bits first, as far as 64 bits go.
fn interleave(cells: &[u64]) -> u64 {
    let bits = (0..BITS)
        .rev()
        .flat_map(|level| cells.iter().map(move |cell| cell >> level & 1));
    bits.take(64).fold(0, |position, bit| position << 1 | bit)
}
