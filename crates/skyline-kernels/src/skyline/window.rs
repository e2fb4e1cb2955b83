//! Block-nested loops, for classes too small to repay an index, and for those of one dimension.
//!
//! A *class* is rows that all compete with each other, and its *front* is those that stay.

use super::Front;
use crate::points::{Comparison, Points, with_dims};

pub(super) const MAX_ROWS: usize = 128;

/// The fronts of consecutive classes of the given lengths.
pub(super) fn solve(points: &Points, lengths: impl Iterator<Item = usize>) -> Front {
    let mut front = Front::default();
    let mut start = 0;
    with_dims!(points.dims(), |dims| for len in lengths {
        solve_one(points.cells(), dims, start..start + len as u32, &mut front);
        start += len as u32;
    });
    front
}

#[inline(always)]
fn solve_one(cells: &[i64], dims: usize, rows: std::ops::Range<u32>, front: &mut Front) {
    let keys = |row: u32| &cells[row as usize * dims..][..dims];
    let compare = |a, b| Comparison::between(keys(a), keys(b));
    // The window is the end of `front.rows`: the distinct rows that nothing has beaten so far.
    let window = front.rows.len();
    let first_duplicate = front.duplicates.len();
    for row in rows {
        let mut kept = window;
        let mut beaten = false;
        let mut tied = false;
        for slot in window..front.rows.len() {
            let other = front.rows[slot];
            let comparison = compare(row, other);
            beaten |= !comparison.better;
            tied |= comparison.ties();
            front.rows[kept] = other;
            kept += usize::from(!comparison.dominates());
        }
        front.rows.truncate(kept);
        front.rows.push(row);
        front.rows.truncate(kept + usize::from(!beaten));
        if tied {
            front.duplicates.push(row);
        }
    }
    // A duplicate stays only if the row that it equals did.
    let mut kept = first_duplicate;
    for slot in first_duplicate..front.duplicates.len() {
        let row = front.duplicates[slot];
        front.duplicates[kept] = row;
        let is_equal = |&other: &u32| compare(row, other).ties();
        kept += usize::from(front.rows[window..].iter().any(is_equal));
    }
    front.duplicates.truncate(kept);
}
