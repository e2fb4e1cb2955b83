//! The rows that a monitor holds.

use std::cmp::Ordering;
use std::ops::{Index, IndexMut};

use super::keys::{EncodedArrivals, Point, Score, overwrite};

/// Where a row is held. Another row takes it once that one is gone.
pub(super) type Slot = u32;

/// The expiry of a row that lives for ever.
pub(super) const NEVER: i64 = i64::MAX;

#[derive(Debug, Default)]
pub(super) struct Row {
    /// Higher for a newer row, and 0 in a free slot.
    pub(super) serial: u64,
    pub(super) expiry: i64,
    pub(super) point: Point,
    pub(super) score: Score,
    pub(super) payload: Vec<u8>,
    /// The latest expiries of the rows that dominate it, latest first, and no more than hide it.
    pub(super) shadows: Vec<i64>,
    /// Whether it has passed the skyline, and whether it is in the answer.
    pub(super) has_passed: bool,
    pub(super) is_shown: bool,
}

impl Row {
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

    /// With its share of the lists that name it.
    fn bytes(&self) -> usize {
        2 * size_of::<Self>()
            + self.point.bytes()
            + self.score.group.len()
            + self.score.exact.len()
            + self.payload.len()
    }
}

#[derive(Debug, Default)]
pub(super) struct Rows {
    slots: Vec<Row>,
    free: Vec<Slot>,
    serial: u64,
    pub(super) bytes: usize,
}

impl Rows {
    pub(super) fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    pub(super) fn add(&mut self, arrivals: &EncodedArrivals, row: usize, expiry: i64) -> Slot {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(Row::default());
            (self.slots.len() - 1) as Slot
        });
        self.serial += 1;
        let own = &mut self.slots[slot as usize];
        (own.serial, own.expiry, own.has_passed, own.is_shown) =
            (self.serial, expiry, false, false);
        own.shadows.clear();
        arrivals.copy_point(row, &mut own.point);
        arrivals.copy_score(row, &mut own.score);
        overwrite(&mut own.payload, arrivals.payload.row(row));
        self.bytes += own.bytes();
        slot
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        self.bytes -= self[slot].bytes();
        self[slot].serial = 0;
        self.free.push(slot);
    }
}

impl Index<Slot> for Rows {
    type Output = Row;

    #[inline]
    fn index(&self, slot: Slot) -> &Row {
        &self.slots[slot as usize]
    }
}

impl IndexMut<Slot> for Rows {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Row {
        &mut self.slots[slot as usize]
    }
}
