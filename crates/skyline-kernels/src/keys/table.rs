//! Whole chunks, as rows of keys.
//!
//! A *key* is a value as a 64-bit number in which smaller is better. A *missing value* is a NULL
//! that is left out of comparisons. A *class* is the rows of one group that miss the same
//! dimensions.

use arrow_array::ArrayRef;

use super::{Encoder, KeyColumn};
use crate::points::Points;
use crate::simd::dispatch;
use crate::{Backend, Chunk, Result, SkylineKernel, Workers};

/// Rows of keys, with their groups: all that is needed to split them into classes.
#[derive(Debug)]
pub(crate) struct KeyTable {
    pub(crate) points: Points,
    pub(crate) groups: Option<Vec<u32>>,
    pub(crate) has_missing: bool,
}

impl KeyTable {
    pub(crate) fn encode(
        kernel: &SkylineKernel,
        chunks: &[Chunk],
        workers: &Workers,
    ) -> Result<Self> {
        Ok(Self::fit(kernel, chunks, workers)?.0)
    }

    /// The keys of `chunks`, and encoders that give other rows keys comparable with them.
    pub(crate) fn fit(
        kernel: &SkylineKernel,
        chunks: &[Chunk],
        workers: &Workers,
    ) -> Result<(Self, Vec<Encoder>)> {
        let mut encoders = Vec::new();
        let mut columns: Vec<Vec<KeyColumn>> = chunks.iter().map(|_| Vec::new()).collect();
        for (dim, &criterion) in kernel.criteria.iter().enumerate() {
            let arrays: Vec<&ArrayRef> = chunks.iter().map(|chunk| &chunk.columns[dim]).collect();
            let (encoder, parts) = Encoder::fit(criterion, &arrays, workers)?;
            encoders.push(encoder);
            for (columns, part) in columns.iter_mut().zip(parts) {
                columns.push(part);
            }
        }
        let table = Self::from_columns(kernel, chunks, &columns, workers)?;
        Ok((table, encoders))
    }

    /// The keys of `chunk` under encoders fitted to other rows.
    pub(crate) fn read(
        kernel: &SkylineKernel,
        chunk: &Chunk,
        encoders: &[Encoder],
    ) -> Result<Self> {
        let columns = Self::columns(chunk, encoders)?;
        let chunks = std::slice::from_ref(chunk);
        Self::from_columns(kernel, chunks, &[columns], &Workers::new(1))
    }

    /// The columns of `chunk`, ready to yield keys under `encoders`.
    pub(crate) fn columns(chunk: &Chunk, encoders: &[Encoder]) -> Result<Vec<KeyColumn>> {
        let pairs = encoders.iter().zip(&chunk.columns);
        pairs.map(|(encoder, array)| encoder.read(array)).collect()
    }

    fn from_columns(
        kernel: &SkylineKernel,
        chunks: &[Chunk],
        columns: &[Vec<KeyColumn>],
        workers: &Workers,
    ) -> Result<Self> {
        const PIECE_ROWS: usize = 8192;
        // Without criteria all rows are equal, which one constant dimension expresses.
        let dims = kernel.criteria.len().max(1);
        let mut points = Points::zeroed(Chunk::total(chunks), dims);
        let mut rest = points.cells_mut();
        let mut pieces = Vec::new();
        for (chunk, columns) in chunks.iter().zip(columns) {
            let cells;
            (cells, rest) = rest.split_at_mut(chunk.len * dims);
            let starts = (0..).step_by(PIECE_ROWS);
            let piece = |(cells, start)| (columns, start, cells);
            pieces.extend(cells.chunks_mut(PIECE_ROWS * dims).zip(starts).map(piece));
        }
        workers.map(pieces.into_iter(), |(columns, start, cells)| {
            transpose(kernel.backend, columns, start, cells, dims);
            Ok(())
        })?;

        let grouped = chunks.iter().any(|chunk| chunk.groups.is_some());
        let groups = || {
            let mut groups = Vec::with_capacity(points.len());
            for chunk in chunks {
                match &chunk.groups {
                    Some(numbers) => groups.extend_from_slice(numbers),
                    None => groups.resize(groups.len() + chunk.len, 0),
                }
            }
            groups
        };
        Ok(Self {
            groups: grouped.then(groups),
            has_missing: columns.iter().flatten().any(|c| c.missing().is_some()),
            points,
        })
    }

    pub(crate) fn group(&self, row: u32) -> u32 {
        self.groups.as_ref().map_or(0, |all| all[row as usize])
    }
}

/// Fills `cells` with the rows from `start` on.
fn transpose(
    backend: Backend,
    columns: &[KeyColumn],
    start: usize,
    cells: &mut [i64],
    dims: usize,
) {
    const ROWS: usize = 256;
    let mut keys = [0; ROWS];
    dispatch!(backend, |_simd| {
        for (cells, start) in cells.chunks_mut(ROWS * dims).zip((start..).step_by(ROWS)) {
            let keys = &mut keys[..cells.len() / dims];
            for (dim, column) in columns.iter().enumerate() {
                column.fill(start, keys);
                for (row, &key) in cells.chunks_exact_mut(dims).zip(&*keys) {
                    row[dim] = key;
                }
            }
        }
    })
}
