//! Runs the clock, and passes each row through the contests.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::band::Band;
use super::front::Fronts;
use super::keys::{ArrivalColumns, EncodedArrivals, overwrite};
use super::ledger::{Change, Ledger};
use super::podium::{Podium, TopNWindow};
use super::rows::{NEVER, Rows, Slot};
use crate::{Criterion, Result, SkylineKernel};

/// What ends a row's life.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ExpiryPolicy {
    /// The time that it was added with, if any.
    Until,
    /// So many further calls of [`IncrementalView::count`].
    Rows(i64),
    /// A call of [`IncrementalView::replace`] with its key.
    Latest,
}

enum Skyline {
    None,
    Expiring(Band),
    Keyed(Fronts),
}

/// The answer of a skyline, of a top-N, of a top-N of a skyline or of neither, over the rows alive.
pub struct IncrementalView {
    lifetime: ExpiryPolicy,
    criteria: Vec<Criterion>,
    rows: Rows,
    skyline: Skyline,
    podium: Option<Podium>,
    ledger: Ledger,
    now: i64,
    /// What expiries are measured in: the time, or the rows counted.
    age: i64,
    /// When a row expires or comes out of hiding. An entry for a row that is gone is passed over.
    agenda: BinaryHeap<Reverse<(i64, u64, Slot)>>,
    versions: HashMap<Vec<u8>, Vec<Slot>>,
    /// That of the last call of [`Self::replace`].
    key: Vec<u8>,
    affected: Vec<Slot>,
    peak_rows: usize,
}

impl IncrementalView {
    /// Beyond the front, `skyline` can keep a band, and then not `distinct`.
    pub fn new(
        skyline: Option<&SkylineKernel>,
        top: Option<TopNWindow>,
        lifetime: ExpiryPolicy,
    ) -> Self {
        let rule = skyline.map(|kernel| (kernel.variant.limit() as usize, kernel.distinct));
        Self {
            lifetime,
            criteria: skyline
                .map(|kernel| kernel.criteria.clone())
                .unwrap_or_default(),
            rows: Rows::default(),
            skyline: match rule {
                None => Skyline::None,
                Some((width, is_distinct)) if lifetime == ExpiryPolicy::Latest => {
                    Skyline::Keyed(Fronts::new(width, is_distinct))
                }
                Some((width, is_distinct)) => Skyline::Expiring(Band::new(width, is_distinct)),
            },
            podium: top
                .map(|top| Podium::new(top, rule.is_none() && lifetime != ExpiryPolicy::Latest)),
            ledger: Ledger::default(),
            now: i64::MIN,
            age: i64::MIN,
            agenda: BinaryHeap::new(),
            versions: HashMap::new(),
            key: Vec::new(),
            affected: Vec::new(),
            peak_rows: 0,
        }
    }

    /// Prepares `len` rows for [`Self::add`].
    pub fn arrivals(&self, len: usize, columns: &ArrivalColumns) -> Result<EncodedArrivals> {
        EncodedArrivals::of(
            len,
            columns,
            &self.criteria,
            self.podium.as_ref().map_or(&[], |podium| &podium.top.order),
        )
    }

    /// Moves the clock on to `time`, and closes every instant before it.
    #[inline]
    pub fn advance(&mut self, time: i64) {
        while self.now < time {
            self.close();
            let next = self
                .agenda
                .peek()
                .filter(|_| self.lifetime == ExpiryPolicy::Until);
            self.now = next.map_or(time, |Reverse((due, ..))| time.min(*due));
            if self.lifetime == ExpiryPolicy::Until {
                self.grow_older(self.now);
            }
        }
    }

    /// Notes one more row of a window of rows. All that are added until the next call go together.
    pub fn count(&mut self) {
        self.grow_older(self.age + 1);
    }

    /// Removes the rows of `key`. Those that are added until the next call take their place.
    pub fn replace(&mut self, key: &[u8]) {
        self.versions
            .remove(key)
            .into_iter()
            .flatten()
            .for_each(|slot| self.remove(slot));
        overwrite(&mut self.key, key);
    }

    /// Adds one row, which lives up to any `until`.
    pub fn add(&mut self, arrivals: &EncodedArrivals, row: usize, until: Option<i64>) {
        let expiry = match self.lifetime {
            ExpiryPolicy::Rows(rows) => self.age.saturating_add(rows),
            _ => until.unwrap_or(NEVER),
        };
        if expiry <= self.age && expiry != NEVER {
            return;
        }
        let (slot, mut affected) = (
            self.rows.add(arrivals, row, expiry),
            std::mem::take(&mut self.affected),
        );
        self.schedule(slot, expiry);
        if self.lifetime == ExpiryPolicy::Latest {
            self.versions
                .entry_ref(self.key.as_slice())
                .or_default()
                .push(slot);
        }
        match &mut self.skyline {
            Skyline::None => self.pass(slot, true, &mut affected),
            Skyline::Expiring(band) => {
                band.add(slot, &mut self.rows, &mut affected);
                affected
                    .drain(..)
                    .chain([slot])
                    .for_each(|slot| self.review(slot));
            }
            Skyline::Keyed(fronts) => {
                let moves = fronts.change(slot, true, &self.rows);
                self.pass_all(moves);
            }
        }
        for forgotten in affected.drain(..) {
            self.ledger.set(&mut self.rows[forgotten], false);
            self.rows.remove(forgotten);
        }
        (self.affected, self.peak_rows) = (affected, self.peak_rows.max(self.rows.len()));
    }

    /// Ends the current instant.
    #[inline]
    pub fn close(&mut self) {
        if let Some(podium) = &mut self.podium {
            podium.settle(&mut self.rows, &mut self.ledger);
        }
        self.ledger.close(self.now);
    }

    /// Those of the instants that were closed since the last call, in the order of time.
    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.ledger.closed)
    }

    /// About how much memory it holds.
    pub fn bytes(&self) -> usize {
        let width = match &self.skyline {
            Skyline::Expiring(band) => band.width().min(self.rows.len()),
            _ => 0,
        };
        self.rows.bytes
            + 8 * width * self.rows.len()
            + 24 * self.agenda.len()
            + (self.key.len() + 96) * self.versions.len()
    }

    /// The most rows that it has held at once.
    pub fn peak_rows(&self) -> usize {
        self.peak_rows
    }

    /// Under [`ExpiryPolicy::Latest`], how many changes have left their partition.
    pub fn merged_changes(&self) -> Option<usize> {
        match &self.skyline {
            Skyline::Keyed(fronts) => Some(fronts.merged),
            _ => None,
        }
    }

    fn schedule(&mut self, slot: Slot, due: i64) {
        if due == NEVER {
            return;
        }
        if self.agenda.len() > 4 * self.rows.len() + 256 {
            let (rows, skyline) = (&self.rows, &self.skyline);
            self.agenda.retain(|&Reverse((due, serial, slot))| {
                let row = &rows[slot];
                row.serial == serial && (row.expiry == due || matches!(skyline, Skyline::Expiring(band) if band.hidden_until(row) == due))
            });
        }
        self.agenda
            .push(Reverse((due, self.rows[slot].serial, slot)));
    }

    #[inline]
    fn grow_older(&mut self, age: i64) {
        self.age = age;
        while let Some(&Reverse((due, serial, slot))) = self.agenda.peek()
            && due <= age
        {
            self.agenda.pop();
            let row = &self.rows[slot];
            match &self.skyline {
                _ if row.serial != serial => {}
                _ if row.expiry <= age => self.remove(slot),
                Skyline::Expiring(band) if band.hidden_until(row) <= age => {
                    self.pass_all([(slot, true)])
                }
                _ => {}
            }
        }
    }

    /// Acts on how long a row of a band is hidden for.
    fn review(&mut self, slot: Slot) {
        let Skyline::Expiring(band) = &self.skyline else {
            return;
        };
        let until = band.hidden_until(&self.rows[slot]);
        if until >= self.rows[slot].expiry {
            return self.remove(slot);
        }
        if until > self.age {
            self.schedule(slot, until);
        }
        self.pass_all([(slot, until <= self.age)]);
    }

    fn remove(&mut self, slot: Slot) {
        match &mut self.skyline {
            Skyline::None => {}
            Skyline::Expiring(band) => band.remove(slot, &self.rows),
            Skyline::Keyed(fronts) => {
                let moves = fronts.change(slot, false, &self.rows);
                self.pass_all(moves);
            }
        }
        self.pass_all([(slot, false)]);
        self.rows.remove(slot);
    }

    /// Behind a skyline, the podium forgets nothing.
    fn pass_all(&mut self, moves: impl IntoIterator<Item = (Slot, bool)>) {
        moves
            .into_iter()
            .for_each(|(slot, has_passed)| self.pass(slot, has_passed, &mut Vec::new()));
    }

    /// Hands a row from the skyline to what follows it, or takes it back.
    #[inline]
    fn pass(&mut self, slot: Slot, has_passed: bool, forgotten: &mut Vec<Slot>) {
        if std::mem::replace(&mut self.rows[slot].has_passed, has_passed) == has_passed {
            return;
        }
        match (&mut self.podium, has_passed) {
            (Some(podium), true) => return podium.add(slot, &self.rows, forgotten),
            (Some(podium), false) => podium.remove(slot, &self.rows),
            (None, _) => {}
        }
        self.ledger.set(&mut self.rows[slot], has_passed);
    }
}
