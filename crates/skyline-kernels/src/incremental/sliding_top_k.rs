//! The first rows of each group, after Mouratidis, Bakiras and Papadias, "Continuous Monitoring of
//! Top-k Queries over Sliding Windows".
//!
//! A row is forgotten once as many rows as can be shown beat it and live at least as long.
//!
//! A group's *window* is the range of positions in its order that are shown. A row's *score* is its
//! sort key, its *slot* its place in the store, and its *serial* number is higher if it is newer.

use std::collections::VecDeque;
use std::ops::Range;

use arrow_schema::SortOptions;
use hashbrown::{HashMap, HashSet};

use super::changelog::Changelog;
use super::store::{RowStore, Slot};

/// Which rows of each group a top-N shows. Of rows that tie, the newer comes first.
pub struct TopNWindow {
    /// One for each sort key.
    pub order: Vec<SortOptions>,
    /// The positions to show of a group of so many rows.
    pub window: Box<dyn Fn(usize) -> Range<usize> + Send + Sync>,
    /// Where every window ends at the latest, if that is known.
    pub end: Option<usize>,
    /// Whether the rows that tie with the last are shown too.
    pub with_ties: bool,
}

/// The rows of each group that are among its first, or may yet be.
pub(super) struct SlidingTopK {
    pub(super) top: TopNWindow,
    /// Whether rows leave only at their expiries, without which none can be forgotten.
    knows_expiries: bool,
    groups: HashMap<Vec<u8>, TopKGroup>,
    /// The groups whose windows may have changed.
    dirty: Vec<Vec<u8>>,
}

/// The rows of one group, in order.
struct TopKGroup {
    /// Best first.
    entries: VecDeque<TopKEntry>,
    /// The rows in the window, with their serial numbers, since some may be gone.
    shown: Vec<(Slot, u64)>,
    /// The first position from which a change cannot touch the window.
    reach: usize,
    /// With `latest`, bounds on the expiries of all its rows.
    earliest: i64,
    latest: i64,
}

/// One row of a group.
#[derive(Clone, Copy)]
struct TopKEntry {
    slot: Slot,
    /// How many rows beat it and live at least as long.
    outlasted_by: u32,
    expiry: i64,
}

impl Default for TopKGroup {
    fn default() -> Self {
        Self {
            entries: VecDeque::new(),
            shown: Vec::new(),
            reach: usize::MAX,
            earliest: i64::MAX,
            latest: i64::MIN,
        }
    }
}

impl TopKGroup {
    /// How many rows come before that in `slot`.
    fn before(&self, slot: Slot, rows: &RowStore) -> usize {
        let row = &rows[slot];
        self.entries.partition_point(|entry| {
            let other = &rows[entry.slot];
            let by_score = other.score.order(&row.score);
            by_score.then(row.serial.cmp(&other.serial)).is_lt()
        })
    }

    /// Lists the group in `dirty` if a change at `position` can touch its window. A `reach` of 0
    /// keeps it from being listed twice.
    fn mark_dirty(&mut self, position: usize, key: &[u8], dirty: &mut Vec<Vec<u8>>) {
        if position < self.reach {
            self.reach = 0;
            dirty.push(key.to_vec());
        }
    }
}

impl SlidingTopK {
    pub(super) fn new(top: TopNWindow, knows_expiries: bool) -> Self {
        Self {
            top,
            knows_expiries,
            groups: HashMap::new(),
            dirty: Vec::new(),
        }
    }

    /// Adds the row in `slot`. Rows that can never be shown again are dropped, and put into
    /// `forgotten`.
    pub(super) fn add(&mut self, slot: Slot, rows: &RowStore, forgotten: &mut Vec<Slot>) {
        let row = &rows[slot];
        let with_ties = self.top.with_ties;
        let key = row.score.group.as_slice();
        let group = self.groups.entry_ref(key).or_default();
        let position = group.before(slot, rows);
        let mut outlasted_by = 0;
        group.mark_dirty(position, key, &mut self.dirty);
        // A row that is the newest stands before those that it ties with.
        if let Some(end) = self.top.end.filter(|_| self.knows_expiries) {
            outlasted_by = match row.expiry {
                expiry if expiry > group.latest => 0,
                expiry if expiry <= group.earliest => position,
                expiry => group
                    .entries
                    .range(..position)
                    .filter(|entry| entry.expiry >= expiry)
                    .take(end)
                    .count(),
            };
            if outlasted_by >= end {
                return forgotten.push(slot);
            }
            let is_tied = |entry: &TopKEntry| rows[entry.slot].score.order(&row.score).is_le();
            let beaten = if with_ties {
                group.entries.partition_point(is_tied)
            } else {
                position
            };
            let mut kept = beaten;
            for from in beaten..group.entries.len() {
                let mut entry = group.entries[from];
                entry.outlasted_by += u32::from(entry.expiry <= row.expiry);
                group.entries[kept] = entry;
                match (entry.outlasted_by as usize) < end {
                    true => kept += 1,
                    false => forgotten.push(entry.slot),
                }
            }
            group.entries.truncate(kept);
            group.earliest = group.earliest.min(row.expiry);
            group.latest = group.latest.max(row.expiry);
        }
        let entry = TopKEntry {
            slot,
            outlasted_by: outlasted_by as u32,
            expiry: row.expiry,
        };
        group.entries.insert(position, entry);
    }

    pub(super) fn remove(&mut self, slot: Slot, rows: &RowStore) {
        let key = rows[slot].score.group.as_slice();
        if let Some(group) = self.groups.get_mut(key) {
            let position = group.before(slot, rows);
            group.entries.remove(position);
            let changed = if group.entries.is_empty() {
                0
            } else {
                position
            };
            group.mark_dirty(changed, key, &mut self.dirty);
        }
    }

    /// Brings the windows up to date. The changelog already knows of the rows that were removed.
    #[inline]
    pub(super) fn refresh(&mut self, rows: &mut RowStore, changelog: &mut Changelog) {
        for key in self.dirty.drain(..) {
            let Some(group) = self.groups.get_mut(&key) else {
                continue;
            };
            let mut window = (self.top.window)(group.entries.len());
            if self.top.with_ties && !window.is_empty() {
                let last = &rows[group.entries[window.end - 1].slot].score;
                window.end = group
                    .entries
                    .partition_point(|entry| rows[entry.slot].score.order(last).is_le());
            }
            let end = self.top.end;
            group.reach = end.map_or(usize::MAX, |end| end.max(window.end) + 1);
            let identify = |entry: &TopKEntry| (entry.slot, rows[entry.slot].serial);
            let shown: Vec<_> = group.entries.range(window).map(identify).collect();
            let staying: HashSet<_> = shown.iter().map(|&(_, serial)| serial).collect();
            for &(slot, serial) in group.shown.iter().chain(&shown) {
                if rows[slot].serial == serial {
                    changelog.set(&mut rows[slot], staying.contains(&serial));
                }
            }
            group.shown = shown;
            if group.entries.is_empty() {
                self.groups.remove(&key);
            }
        }
    }
}
