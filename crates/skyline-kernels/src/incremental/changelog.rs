//! The rows that have entered and left the answer.
//!
//! An *instant* is one value of the view's clock. Only its net changes are reported.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::store::StoredRow;

/// One row entering or leaving.
#[derive(Debug)]
pub struct Change {
    /// The instant.
    pub at: i64,
    /// Whether it enters.
    pub is_added: bool,
    /// The row's columns, in Arrow's row format.
    pub payload: Box<[u8]>,
}

/// The changes to the answer that have not been taken yet.
#[derive(Debug, Default)]
pub(super) struct Changelog {
    /// The changes of the current instant, by their rows' serial numbers.
    open: BTreeMap<u64, (bool, Box<[u8]>)>,
    pub(super) closed: Vec<Change>,
}

impl Changelog {
    /// Records whether `row` is in the answer. A row that comes and goes within an instant leaves
    /// no trace.
    #[inline]
    pub(super) fn set(&mut self, row: &mut StoredRow, is_shown: bool) {
        if std::mem::replace(&mut row.is_shown, is_shown) == is_shown {
            return;
        }
        match self.open.entry(row.serial) {
            Entry::Occupied(opposite) => drop(opposite.remove()),
            Entry::Vacant(entry) => drop(entry.insert((is_shown, row.payload.as_slice().into()))),
        }
    }

    /// Ends the current instant, whose time is `at`.
    #[inline]
    pub(super) fn close(&mut self, at: i64) {
        while let Some((_, (is_added, payload))) = self.open.pop_first() {
            self.closed.push(Change {
                at,
                is_added,
                payload,
            });
        }
    }
}
