//! The first rows of each group, after Mouratidis, Bakiras and Papadias, "Continuous Monitoring of
//! Top-k Queries over Sliding Windows".
//!
//! A row is forgotten once as many rows as can be shown beat it and live at least as long.

use std::collections::VecDeque;
use std::ops::Range;

use arrow_schema::SortOptions;
use hashbrown::{HashMap, HashSet};

use super::ledger::Ledger;
use super::rows::{Rows, Slot};

/// A top-N. Of rows that tie, the newer comes first.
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

pub(super) struct Podium {
    pub(super) top: TopNWindow,
    /// Whether rows leave only at their expiries, without which none can be forgotten.
    knows_expiries: bool,
    groups: HashMap<Vec<u8>, Group>,
    /// The groups whose windows may have changed.
    unsettled: Vec<Vec<u8>>,
}

struct Group {
    /// Best first.
    places: VecDeque<Place>,
    /// With their serial numbers, since some may be gone.
    shown: Vec<(Slot, u64)>,
    /// The first position from which a change cannot touch the window.
    reach: usize,
    /// Around the expiries of all its rows.
    earliest: i64,
    latest: i64,
}

#[derive(Clone, Copy)]
struct Place {
    slot: Slot,
    /// How many rows beat it and live at least as long.
    outlasted_by: u32,
    expiry: i64,
}

impl Default for Group {
    fn default() -> Self {
        Self {
            places: VecDeque::new(),
            shown: Vec::new(),
            reach: usize::MAX,
            earliest: i64::MAX,
            latest: i64::MIN,
        }
    }
}

impl Group {
    /// How many rows come before that in `slot`.
    fn before(&self, slot: Slot, rows: &Rows) -> usize {
        let own = &rows[slot];
        self.places.partition_point(|place| {
            let other = &rows[place.slot];
            other
                .score
                .order(&own.score)
                .then(own.serial.cmp(&other.serial))
                .is_lt()
        })
    }

    fn touch(&mut self, position: usize, name: &[u8], unsettled: &mut Vec<Vec<u8>>) {
        if position < self.reach {
            self.reach = 0;
            unsettled.push(name.to_vec());
        }
    }
}

impl Podium {
    pub(super) fn new(top: TopNWindow, knows_expiries: bool) -> Self {
        Self {
            top,
            knows_expiries,
            groups: HashMap::new(),
            unsettled: Vec::new(),
        }
    }

    /// Puts into `forgotten` the rows that can never be shown again, and gives them up.
    pub(super) fn add(&mut self, slot: Slot, rows: &Rows, forgotten: &mut Vec<Slot>) {
        let (own, with_ties) = (&rows[slot], self.top.with_ties);
        let group = self
            .groups
            .entry_ref(own.score.group.as_slice())
            .or_default();
        let (position, mut outlasted_by) = (group.before(slot, rows), 0);
        group.touch(position, &own.score.group, &mut self.unsettled);
        // A row that is the newest stands before those that it ties with.
        if let Some(end) = self.top.end.filter(|_| self.knows_expiries) {
            outlasted_by = match own.expiry {
                expiry if expiry > group.latest => 0,
                expiry if expiry <= group.earliest => position,
                expiry => group
                    .places
                    .range(..position)
                    .filter(|place| place.expiry >= expiry)
                    .take(end)
                    .count(),
            };
            if outlasted_by >= end {
                return forgotten.push(slot);
            }
            let is_tied = |place: &Place| rows[place.slot].score.order(&own.score).is_le();
            let beaten = if with_ties {
                group.places.partition_point(is_tied)
            } else {
                position
            };
            let mut kept = beaten;
            for from in beaten..group.places.len() {
                let mut place = group.places[from];
                place.outlasted_by += u32::from(place.expiry <= own.expiry);
                group.places[kept] = place;
                match (place.outlasted_by as usize) < end {
                    true => kept += 1,
                    false => forgotten.push(place.slot),
                }
            }
            group.places.truncate(kept);
            (group.earliest, group.latest) =
                (group.earliest.min(own.expiry), group.latest.max(own.expiry));
        }
        group.places.insert(
            position,
            Place {
                slot,
                outlasted_by: outlasted_by as u32,
                expiry: own.expiry,
            },
        );
    }

    pub(super) fn remove(&mut self, slot: Slot, rows: &Rows) {
        let name = rows[slot].score.group.as_slice();
        if let Some(group) = self.groups.get_mut(name) {
            let position = group.before(slot, rows);
            group.places.remove(position);
            group.touch(
                if group.places.is_empty() { 0 } else { position },
                name,
                &mut self.unsettled,
            );
        }
    }

    /// Brings the windows up to date. Rows that were removed have been taken from the ledger.
    #[inline]
    pub(super) fn settle(&mut self, rows: &mut Rows, ledger: &mut Ledger) {
        for name in self.unsettled.drain(..) {
            let Some(group) = self.groups.get_mut(&name) else {
                continue;
            };
            let mut window = (self.top.window)(group.places.len());
            if self.top.with_ties && !window.is_empty() {
                let last = &rows[group.places[window.end - 1].slot].score;
                window.end = group
                    .places
                    .partition_point(|place| rows[place.slot].score.order(last).is_le());
            }
            group.reach = self
                .top
                .end
                .map_or(usize::MAX, |end| end.max(window.end) + 1);
            let shown: Vec<_> = group
                .places
                .range(window)
                .map(|place| (place.slot, rows[place.slot].serial))
                .collect();
            let staying: HashSet<_> = shown.iter().map(|&(_, serial)| serial).collect();
            for &(slot, serial) in group.shown.iter().chain(&shown) {
                if rows[slot].serial == serial {
                    ledger.set(&mut rows[slot], staying.contains(&serial));
                }
            }
            group.shown = shown;
            if group.places.is_empty() {
                self.groups.remove(&name);
            }
        }
    }
}
