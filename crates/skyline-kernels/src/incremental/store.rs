//! The rows that an incremental view holds.
//!
//! A row's `point` is its values in the skyline, its `score` its sort key in the top-N, and its
//! `payload` the columns that are reported when it enters or leaves the answer.

use std::cmp::Ordering;
use std::ops::{Index, IndexMut};

use super::keys::{EncodedArrivals, Point, Score, overwrite};

/// A row's position in the [`RowStore`]. Another row takes it once that one is gone.
pub(super) type Slot = u32;

/// The expiry of a row that lives for ever.
pub(super) const NEVER: i64 = i64::MAX;

/// One row: its keys, its payload and its state in the view.
#[derive(Debug, Default)]
pub(super) struct StoredRow {
    /// Higher for a newer row, and 0 in a free slot.
    pub(super) serial: u64,
    pub(super) expiry: i64,
    pub(super) point: Point,
    pub(super) score: Score,
    pub(super) payload: Vec<u8>,
    /// The latest expiries among its dominators, latest first, and only as many as it takes to hide
    /// it.
    pub(super) dominator_expiries: Vec<i64>,
    /// Whether the skyline has passed it on to the next stage.
    pub(super) has_passed: bool,
    /// Whether it is in the answer.
    pub(super) is_shown: bool,
}

impl StoredRow {
    /// `Less` if it beats `other`. Under `DISTINCT`, the newer of two equal rows does.
    #[inline]
    pub(super) fn dominance(&self, other: &Self, is_distinct: bool) -> Option<Ordering> {
        self.point
            .dominance(&other.point)
            .map(|order| match is_distinct {
                true => order.then(other.serial.cmp(&self.serial)),
                false => order,
            })
    }

    /// The row's memory, doubled in its fixed part for its share of the lists that refer to it.
    fn bytes(&self) -> usize {
        2 * size_of::<Self>()
            + self.point.bytes()
            + self.score.group.len()
            + self.score.exact.len()
            + self.payload.len()
    }
}

/// An arena of rows, whose free slots keep their allocations.
#[derive(Debug, Default)]
pub(super) struct RowStore {
    slots: Vec<StoredRow>,
    free: Vec<Slot>,
    serial: u64,
    pub(super) bytes: usize,
}

impl RowStore {
    pub(super) fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    /// Stores one row of `arrivals`, an encoded batch of incoming rows.
    pub(super) fn add(&mut self, arrivals: &EncodedArrivals, row: usize, expiry: i64) -> Slot {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(StoredRow::default());
            (self.slots.len() - 1) as Slot
        });
        self.serial += 1;
        let stored = &mut self.slots[slot as usize];
        stored.serial = self.serial;
        stored.expiry = expiry;
        stored.has_passed = false;
        stored.is_shown = false;
        stored.dominator_expiries.clear();
        arrivals.copy_point(row, &mut stored.point);
        arrivals.copy_score(row, &mut stored.score);
        overwrite(&mut stored.payload, arrivals.payload.row(row));
        self.bytes += stored.bytes();
        slot
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        self.bytes -= self[slot].bytes();
        self[slot].serial = 0;
        self.free.push(slot);
    }
}

impl Index<Slot> for RowStore {
    type Output = StoredRow;

    #[inline]
    fn index(&self, slot: Slot) -> &StoredRow {
        &self.slots[slot as usize]
    }
}

impl IndexMut<Slot> for RowStore {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut StoredRow {
        &mut self.slots[slot as usize]
    }
}
