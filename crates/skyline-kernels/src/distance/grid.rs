//! Points in small cells, each with a tight bounding box. Such a grid is far quicker to make than a
//! kd-tree.

use crate::skyline::Classes;
use crate::{Result, Workers};

const CELL_ROWS: usize = 256;
/// One split makes at most 2 to this power of cells.
const MAX_BITS: u32 = 12;

/// Some rows that lie near each other, and their bounding box.
pub(super) struct Cell {
    pub(super) rows: Vec<u32>,
    /// The least and the greatest value in each column.
    pub(super) ends: Vec<(f64, f64)>,
}

/// Divides the rows into cells. `columns` each hold `len` values from 0 to 1.
pub(super) fn cells(columns: &[Vec<f64>], len: usize, workers: &Workers) -> Result<Vec<Cell>> {
    let all = Cell {
        rows: (0..len as u32).collect(),
        ends: vec![(0.0, 1.0); columns.len()],
    };
    let mut cells = Vec::new();
    let mut large = vec![all];
    while let Some(cell) = large.pop() {
        let before = cell.rows.len();
        for part in split(&cell, columns, workers)? {
            // A large part is split again, unless this split failed to make it smaller.
            match (8 * CELL_ROWS..before).contains(&part.rows.len()) {
                true => large.push(part),
                false => cells.push(part),
            }
        }
    }
    Ok(cells)
}

/// Cuts `cell` along an even grid, with more slices in its wider columns. No part is empty.
fn split(cell: &Cell, columns: &[Vec<f64>], workers: &Workers) -> Result<Vec<Cell>> {
    let mut slices = vec![1_u32; columns.len()];
    for _ in 0..(cell.rows.len() / CELL_ROWS).max(1).ilog2().min(MAX_BITS) {
        let width = |dim: &usize| (cell.ends[*dim].1 - cell.ends[*dim].0) / f64::from(slices[*dim]);
        if let Some(widest) = (0..columns.len()).max_by(|a, b| width(a).total_cmp(&width(b))) {
            slices[widest] *= 2;
        }
    }
    let mut labels = vec![0; cell.rows.len()];
    let dimensions = columns.iter().zip(&cell.ends).zip(slices);
    for ((column, &(low, high)), slices) in dimensions.filter(|(_, slices)| *slices > 1) {
        let slope = f64::from(slices) / (high - low);
        for (label, &row) in labels.iter_mut().zip(&cell.rows) {
            *label =
                *label * slices + (((column[row as usize] - low) * slope) as u32).min(slices - 1);
        }
    }
    let parts = Classes::by_label(&labels, workers)?;
    let ends = workers.map(columns.iter(), |column| {
        let mut ends = vec![(f64::INFINITY, f64::NEG_INFINITY); parts.len()];
        for (&label, &row) in labels.iter().zip(&cell.rows) {
            let (low, high) = &mut ends[label as usize];
            let value = column[row as usize];
            *low = if value < *low { value } else { *low };
            *high = if value > *high { value } else { *high };
        }
        Ok(ends)
    })?;
    let row = |&position: &u32| cell.rows[position as usize];
    let cells = (0..parts.len()).map(|part| Cell {
        rows: parts.rows(part..part + 1).iter().map(row).collect(),
        ends: ends.iter().map(|ends| ends[part]).collect(),
    });
    Ok(cells.filter(|cell| !cell.rows.is_empty()).collect())
}
