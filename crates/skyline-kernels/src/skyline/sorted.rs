//! Rows in lexicographic order, in which no row dominates an earlier one.
//!
//! A *point* is a row of *keys*, numbers in which smaller is better.

use super::Classes;
use crate::keys::Key;
use crate::points::{Points, with_dims};
use crate::{Result, Workers, sample};

const STRIP_ROWS: usize = 4096;
const MAX_STRIPS: usize = 512;

/// Ranges of the first dimension, in order, each small enough to sort in the cache.
pub(super) fn strips(points: &Points, workers: &Workers) -> Result<Classes> {
    let count = (points.len() / STRIP_ROWS).min(MAX_STRIPS);
    let sampled = sample::positions(points.len(), count);
    let mut edges: Vec<Key> = sampled.map(|row| points.at(row as u32, 0)).collect();
    edges.sort_unstable();
    let dims = points.dims();
    let labels = workers.map(points.cells().chunks(dims * STRIP_ROWS), |cells| {
        let strip = |row: &[Key]| edges.partition_point(|&edge| edge <= row[0]) as u32;
        Ok(cells.chunks_exact(dims).map(strip).collect::<Vec<_>>())
    })?;
    Classes::by_label(&labels.concat(), workers)
}

/// The distinct points in order, and the rows that each stands for.
pub(crate) struct SortedPoints {
    pub(crate) points: Points,
    rows: Vec<u32>,
    /// Where each point's rows start, and where the last one's end.
    bounds: Vec<u32>,
}

impl SortedPoints {
    pub(crate) fn build(points: &Points, workers: &Workers) -> Result<Self> {
        let strips = strips(points, workers)?;
        let sorted = workers.map(0..strips.len(), |strip| {
            let rows = strips.rows(strip..strip + 1);
            let strip_points = points.gather(rows);
            let mut entries: Vec<_> = strip_points.rows().map(|keys| keys[0]).zip(0..).collect();
            entries.sort_unstable_by_key(|&(first, _)| first);
            for tied in entries
                .chunk_by_mut(|a, b| a.0 == b.0)
                .filter(|tied| tied.len() > 1)
            {
                tied.sort_unstable_by_key(|&(_, row)| (strip_points.row(row), row));
            }
            let order: Vec<u32> = entries.into_iter().map(|(_, row)| row).collect();
            let row_ids: Vec<u32> = order.iter().map(|&row| rows[row as usize]).collect();
            Ok((strip_points.gather(&order), row_ids))
        })?;

        let mut cells: Vec<Key> = Vec::with_capacity(points.cells().len());
        let mut rows = Vec::with_capacity(points.len());
        let mut bounds = Vec::with_capacity(points.len() + 1);
        with_dims!(points.dims(), |dims| for (strip, row_ids) in sorted {
            for (keys, position) in strip.cells().chunks_exact(dims).zip(rows.len() as u32..) {
                if !cells.ends_with(keys) {
                    cells.extend_from_slice(keys);
                    bounds.push(position);
                }
            }
            rows.extend(row_ids);
        });
        bounds.push(rows.len() as u32);
        Ok(Self {
            points: Points::from_cells(points.dims(), cells),
            rows,
            bounds,
        })
    }

    /// The rows that equal `point`, in their original order.
    pub(crate) fn rows_of(&self, point: u32) -> &[u32] {
        &self.rows[self.bounds[point as usize] as usize..self.bounds[point as usize + 1] as usize]
    }
}
