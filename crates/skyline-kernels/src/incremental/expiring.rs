//! A skyline or a skyband of rows whose expiries are known: the eager method of Tao and Papadias,
//! "Maintaining Sliding Window Skylines on Data Streams", for any width.
//!
//! A row is hidden until fewer than `width` of its dominators are alive, and that moment is known
//! when they arrive. A row that is hidden for all its life is forgotten: whatever it dominates,
//! those rows dominate too, and for longer.
//!
//! A *skyband* shows the rows with fewer than `width` dominators. A row's *abbreviated keys*
//! (`abbrevs`) are a number for each dimension that never contradicts the values' order, but may
//! tie. A *slot* is a row's place in the store. `DIFF` dimensions only group the rows.

use std::cmp::Ordering;

use hashbrown::HashMap;

use super::store::{RowStore, Slot, StoredRow};
use crate::keys::Key;
use crate::points::with_dims;

/// The rows that are in the skyband now, or will be once their dominators expire.
#[derive(Debug)]
pub(super) struct ExpiringSkyband {
    width: usize,
    is_distinct: bool,
    groups: HashMap<Vec<u8>, Group>,
}

/// The rows of one `DIFF` group, oldest first, with their abbreviated keys in row-major order.
#[derive(Debug, Default)]
struct Group {
    slots: Vec<Slot>,
    expiries: Vec<i64>,
    abbrevs: Vec<Key>,
}

impl ExpiringSkyband {
    pub(super) fn new(width: usize, is_distinct: bool) -> Self {
        Self {
            width,
            is_distinct,
            groups: HashMap::new(),
        }
    }

    pub(super) fn width(&self) -> usize {
        self.width
    }

    pub(super) fn hidden_until(&self, row: &StoredRow) -> i64 {
        hidden_until(row, self.width)
    }

    /// Adds the row in `slot`, and puts into `beaten` the rows that are now hidden for longer.
    pub(super) fn add(&mut self, slot: Slot, rows: &mut RowStore, beaten: &mut Vec<Slot>) {
        let key = rows[slot].point.group.as_slice();
        let group = self.groups.entry_ref(key).or_default();
        let count = group.slots.len();
        let expiry = rows[slot].expiry;
        // How long the new row is hidden so far. A dominator that expires by then adds nothing.
        let mut floor = i64::MIN;
        group.abbrevs.extend_from_slice(&rows[slot].point.abbrevs);
        with_dims!(rows[slot].point.abbrevs.len(), |dims| {
            let (others, added) = group.abbrevs.split_at(count * dims);
            // Newer rows mostly expire later, so the first dominators make the rest irrelevant.
            for position in (0..count).rev() {
                let mut may_lose = group.expiries[position] > floor;
                let mut may_win = true;
                for (added, other) in added[..dims].iter().zip(&others[position * dims..][..dims]) {
                    (may_lose, may_win) = (may_lose & (other <= added), may_win & (added <= other));
                }
                if !(may_lose | may_win) {
                    continue;
                }
                let other = group.slots[position];
                match rows[slot].dominance(&rows[other], self.is_distinct) {
                    Some(Ordering::Less) => beaten.extend(
                        record_dominator(&mut rows[other], expiry, self.width).then_some(other),
                    ),
                    Some(Ordering::Greater) => {
                        record_dominator(&mut rows[slot], group.expiries[position], self.width);
                        floor = hidden_until(&rows[slot], self.width);
                        if floor >= expiry {
                            break;
                        }
                    }
                    _ => {}
                }
            }
        });
        group.slots.push(slot);
        group.expiries.push(expiry);
    }

    pub(super) fn remove(&mut self, slot: Slot, rows: &RowStore) {
        let point = &rows[slot].point;
        let Some(group) = self.groups.get_mut(point.group.as_slice()) else {
            return;
        };
        if let Some(position) = group.slots.iter().rposition(|&other| other == slot) {
            group.slots.remove(position);
            group.expiries.remove(position);
            group
                .abbrevs
                .drain(position * point.abbrevs.len()..(position + 1) * point.abbrevs.len());
        }
        if group.slots.is_empty() {
            self.groups.remove(point.group.as_slice());
        }
    }
}

/// The time from which `row` has fewer than `width` live dominators.
fn hidden_until(row: &StoredRow, width: usize) -> i64 {
    *row.dominator_expiries.get(width - 1).unwrap_or(&i64::MIN)
}

/// Notes a dominator that lives until `expiry`, and tells whether `row` is now hidden for longer.
fn record_dominator(row: &mut StoredRow, expiry: i64, width: usize) -> bool {
    let before = hidden_until(row, width);
    let position = row
        .dominator_expiries
        .partition_point(|&later| later >= expiry);
    if position < width {
        row.dominator_expiries.truncate(width - 1);
        row.dominator_expiries.insert(position, expiry);
    }
    hidden_until(row, width) > before
}
