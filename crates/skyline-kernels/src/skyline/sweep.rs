//! Two dimensions: in order of the first, a row stays if it lowers the second.
//!
//! Smaller is better. Rows are first cut into *strips*, ranges of the first dimension, which are
//! solved in parallel. A *front* is the rows that stay.

use super::Front;
use super::sorted::strips;
use crate::points::Points;
use crate::{Result, Workers};

pub(super) fn solve(points: &Points, workers: &Workers) -> Result<Front> {
    let strips = strips(points, workers)?;
    let staircases = workers.map(0..strips.len(), |strip| {
        Ok(staircase(points, strips.rows(strip..strip + 1)))
    })?;

    // A row of an earlier strip is better in the first dimension, so it wins unless it is worse
    // in the second.
    let mut lowest = None;
    let trim = |mut front: Front| {
        let is_lower = |&row: &u32| lowest.is_none_or(|lowest| points.at(row, 1) < lowest);
        for rows in [&mut front.rows, &mut front.duplicates] {
            rows.drain(..rows.partition_point(|row| !is_lower(row)));
        }
        lowest = front.rows.last().map(|&row| points.at(row, 1)).or(lowest);
        front
    };
    Ok(Front::concat(staircases.into_iter().map(trim)))
}

/// The front of `rows`, in order of the first dimension.
fn staircase(points: &Points, rows: &[u32]) -> Front {
    let entry = |&row: &u32| (points.at(row, 0), points.at(row, 1), row);
    let mut entries: Vec<_> = rows.iter().map(entry).collect();
    entries.sort_unstable_by_key(|&(x, ..)| x);

    let mut front = Front::default();
    let mut lowest = None;
    for column in entries.chunk_by(|a, b| a.0 == b.0) {
        let low = column.iter().map(|&(_, y, _)| y).min();
        if lowest.is_none() || low < lowest {
            lowest = low;
            let winners = column.iter().filter(|e| Some(e.1) == low).map(|e| e.2);
            let first = winners.clone().min();
            front.rows.extend(first);
            front
                .duplicates
                .extend(winners.filter(|&row| Some(row) != first));
        }
    }
    front
}
