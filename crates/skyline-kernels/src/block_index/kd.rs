//! Orders rows as the leaves of a kd-tree, so that neighbours in space are neighbours in the list.
//!
//! Rows are placed by their *codes*: values cut down to 16 bits, smaller being better.

use super::{Code, Codes};
use crate::simd::LANES;
use crate::{Result, Workers, sample};

/// Reorders `rows`, and gives the lengths of the *cells* that they then form.
///
/// No row of a later cell dominates a row of an earlier one: every split sends equal codes the
/// same way, so all rows on its right are worse than all on its left in one dimension. A cell
/// has at most `cell_rows` rows, unless their codes are all the same.
pub(crate) fn order(
    codes: &Codes,
    rows: &mut [u32],
    cell_rows: usize,
    workers: &Workers,
) -> Result<Vec<usize>> {
    // Each round splits every large part once, in parallel, until each thread has several parts.
    let share = cell_rows.max(rows.len() / (4 * workers.threads()));
    let mut parts = vec![rows];
    while workers.threads() > 1 {
        let before = parts.len();
        let halves = workers.map(parts.into_iter(), |part| {
            let at = (part.len() > share).then(|| split(codes, part, &mut Vec::new()));
            Ok(part.split_at_mut(at.flatten().unwrap_or(0)))
        })?;
        let halves = halves.into_iter().flat_map(|(left, right)| [left, right]);
        parts = halves.filter(|part| !part.is_empty()).collect();
        if parts.len() <= before {
            break;
        }
    }
    let cells = workers.map(parts.into_iter(), |part| {
        descend(codes, part, cell_rows, workers)
    })?;
    Ok(cells.concat())
}

/// Does the work of `order` for one part, on one thread.
fn descend(
    codes: &Codes,
    rows: &mut [u32],
    cell_rows: usize,
    workers: &Workers,
) -> Result<Vec<usize>> {
    let mut cells = Vec::new();
    let mut scratch = Vec::new();
    let mut stack = vec![(rows, false)];
    while let Some((rows, mut in_cell)) = stack.pop() {
        workers.check()?;
        // Splitting goes on below a cell, so that each 64 rows tested together lie close too.
        let splittable = rows.len() > cell_rows.min(LANES);
        let at = splittable
            .then(|| split(codes, rows, &mut scratch))
            .flatten();
        if !in_cell && (rows.len() <= cell_rows || at.is_none()) {
            cells.push(rows.len());
            in_cell = true;
        }
        if let Some(at) = at {
            let (left, right) = rows.split_at_mut(at);
            stack.extend([(right, in_cell), (left, in_cell)]);
        }
    }
    Ok(cells)
}

/// Partitions `rows` near the median of their widest dimension, unless all have the same codes.
fn split(codes: &Codes, rows: &mut [u32], scratch: &mut Vec<u32>) -> Option<usize> {
    let (dim, first_right) = choose_split(codes, rows, (rows.len() / 32).clamp(9, 255))
        .or_else(|| choose_split(codes, rows, rows.len()))?;
    if scratch.len() < rows.len() {
        scratch.resize(rows.len(), 0);
    }
    // Each row is written to both sides, and only one side advances: no branch to mispredict.
    let mut left = 0;
    for position in 0..rows.len() {
        let row = rows[position];
        rows[left] = row;
        scratch[position - left] = row;
        left += usize::from(codes.at(row, dim) < first_right);
    }
    let right = rows.len() - left;
    rows[left..].copy_from_slice(&scratch[..right]);
    Some(left)
}

/// A dimension, and a code that has sampled rows both below it and at or above it.
fn choose_split(codes: &Codes, rows: &[u32], sample_rows: usize) -> Option<(usize, Code)> {
    let sampled = sample::positions(rows.len(), sample_rows).map(|position| rows[position]);
    let sample = codes.gather(&sampled.collect::<Vec<_>>());
    let range = |dim: usize| {
        let widen =
            |(low, high): (Code, Code), row: &[Code]| (low.min(row[dim]), high.max(row[dim]));
        let (low, high) = sample.rows().fold((Code::MAX, 0), widen);
        (high - low, low, dim)
    };
    let (width, low, dim) = (0..codes.dims()).map(range).max()?;
    if width == 0 {
        return None;
    }
    let mut column: Vec<Code> = sample.rows().map(|row| row[dim]).collect();
    let (_, &mut median, _) = column.select_nth_unstable(sample.len() / 2);
    Some((dim, median.max(low + 1)))
}
