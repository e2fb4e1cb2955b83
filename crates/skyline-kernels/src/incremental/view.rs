//! Runs the clock, and passes each row through the skyline and the top-N.
//!
//! An *instant* is one value of the clock; its net changes are reported once it is *closed*. A
//! *skyband* keeps the rows with fewer than `width` dominators, and *hides* the rest. A row is
//! *forgotten* when it can never be shown again. A *slot* is a row's place in the store.
//!
//! The `bool` given with a slot to `pass`, `pass_all` or `change` is `true` for a row that enters
//! and `false` for one that leaves.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::changelog::{Change, Changelog};
use super::expiring::ExpiringSkyband;
use super::keyed::KeyedSkyband;
use super::keys::{ArrivalColumns, EncodedArrivals, overwrite};
use super::sliding_top_k::{SlidingTopK, TopNWindow};
use super::store::{NEVER, RowStore, Slot};
use crate::{Criterion, Result, SkylineKernel};

/// What makes a row expire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ExpiryPolicy {
    /// The time that it was added with, if any.
    Until,
    /// So many further calls of [`IncrementalView::count`].
    Rows(i64),
    /// A call of [`IncrementalView::replace`] with its key.
    Latest,
}

/// The view's skyline, in the form that suits its [`ExpiryPolicy`].
enum SkylineStage {
    None,
    Expiring(ExpiringSkyband),
    Keyed(KeyedSkyband),
}

/// A view over the rows that are alive: their skyline, their top-N, the top-N of their skyline, or
/// all of them.
pub struct IncrementalView {
    policy: ExpiryPolicy,
    criteria: Vec<Criterion>,
    rows: RowStore,
    skyline: SkylineStage,
    top_k: Option<SlidingTopK>,
    changelog: Changelog,
    now: i64,
    /// What expiries are measured in: the time, or the rows counted.
    age: i64,
    /// When a row expires or comes out of hiding, with its serial number and slot. An entry for a
    /// row that is gone is skipped.
    expiry_queue: BinaryHeap<Reverse<(i64, u64, Slot)>>,
    /// Under [`ExpiryPolicy::Latest`], the rows of each key.
    versions: HashMap<Vec<u8>, Vec<Slot>>,
    /// The key of the last call of [`Self::replace`].
    key: Vec<u8>,
    /// Scratch space for the rows that one addition affects.
    affected: Vec<Slot>,
    peak_rows: usize,
}

impl IncrementalView {
    /// An empty view. `skyline` may be a skyband, but then not `distinct`, and may not have levels.
    pub fn new(
        skyline: Option<&SkylineKernel>,
        top: Option<TopNWindow>,
        policy: ExpiryPolicy,
    ) -> Self {
        let spec = skyline.map(|kernel| (kernel.variant.limit() as usize, kernel.distinct));
        Self {
            policy,
            criteria: skyline
                .map(|kernel| kernel.criteria.clone())
                .unwrap_or_default(),
            rows: RowStore::default(),
            skyline: match spec {
                None => SkylineStage::None,
                Some((width, is_distinct)) if policy == ExpiryPolicy::Latest => {
                    SkylineStage::Keyed(KeyedSkyband::new(width, is_distinct))
                }
                Some((width, is_distinct)) => {
                    SkylineStage::Expiring(ExpiringSkyband::new(width, is_distinct))
                }
            },
            top_k: top
                .map(|top| SlidingTopK::new(top, spec.is_none() && policy != ExpiryPolicy::Latest)),
            changelog: Changelog::default(),
            now: i64::MIN,
            age: i64::MIN,
            expiry_queue: BinaryHeap::new(),
            versions: HashMap::new(),
            key: Vec::new(),
            affected: Vec::new(),
            peak_rows: 0,
        }
    }

    /// Prepares `len` rows for [`Self::add`].
    pub fn arrivals(&self, len: usize, columns: &ArrivalColumns) -> Result<EncodedArrivals> {
        let order = self.top_k.as_ref().map(|top_k| &top_k.top.order[..]);
        EncodedArrivals::try_new(len, columns, &self.criteria, order.unwrap_or_default())
    }

    /// Moves the clock on to `time`, and closes every instant before it.
    #[inline]
    pub fn advance(&mut self, time: i64) {
        while self.now < time {
            self.close();
            let is_timed = self.policy == ExpiryPolicy::Until;
            let next = self.expiry_queue.peek().filter(|_| is_timed);
            self.now = next.map_or(time, |Reverse((due, ..))| time.min(*due));
            if is_timed {
                self.expire_up_to(self.now);
            }
        }
    }

    /// Notes one more row of a window of rows. All that are added until the next call go together.
    pub fn count(&mut self) {
        self.expire_up_to(self.age + 1);
    }

    /// Removes the rows of `key`. Those that are added until the next call take their place.
    pub fn replace(&mut self, key: &[u8]) {
        for slot in self.versions.remove(key).unwrap_or_default() {
            self.remove(slot);
        }
        overwrite(&mut self.key, key);
    }

    /// Adds one row, which lives up to any `until`.
    pub fn add(&mut self, arrivals: &EncodedArrivals, row: usize, until: Option<i64>) {
        let expiry = match self.policy {
            ExpiryPolicy::Rows(rows) => self.age.saturating_add(rows),
            _ => until.unwrap_or(NEVER),
        };
        if expiry <= self.age && expiry != NEVER {
            return;
        }
        let slot = self.rows.add(arrivals, row, expiry);
        let mut affected = std::mem::take(&mut self.affected);
        self.schedule(slot, expiry);
        if self.policy == ExpiryPolicy::Latest {
            let versions = self.versions.entry_ref(self.key.as_slice());
            versions.or_default().push(slot);
        }
        match &mut self.skyline {
            SkylineStage::None => self.pass(slot, true, &mut affected),
            SkylineStage::Expiring(band) => {
                band.add(slot, &mut self.rows, &mut affected);
                for slot in affected.drain(..).chain([slot]) {
                    self.update_visibility(slot);
                }
            }
            SkylineStage::Keyed(skybands) => {
                let transitions = skybands.change(slot, true, &self.rows);
                self.pass_all(transitions);
            }
        }
        for forgotten in affected.drain(..) {
            self.changelog.set(&mut self.rows[forgotten], false);
            self.rows.remove(forgotten);
        }
        self.affected = affected;
        self.peak_rows = self.peak_rows.max(self.rows.len());
    }

    /// Ends the current instant.
    #[inline]
    pub fn close(&mut self) {
        if let Some(top_k) = &mut self.top_k {
            top_k.refresh(&mut self.rows, &mut self.changelog);
        }
        self.changelog.close(self.now);
    }

    /// The changes of the instants that were closed since the last call, in the order of time.
    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changelog.closed)
    }

    /// About how much memory it holds.
    pub fn bytes(&self) -> usize {
        let width = match &self.skyline {
            SkylineStage::Expiring(band) => band.width().min(self.rows.len()),
            _ => 0,
        };
        /// A hash table's entry and two vectors, beside the key itself.
        const VERSION_BYTES: usize = 96;
        self.rows.bytes
            + size_of::<i64>() * width * self.rows.len()
            + size_of::<(i64, u64, Slot)>() * self.expiry_queue.len()
            + (self.key.len() + VERSION_BYTES) * self.versions.len()
    }

    /// The most rows that it has held at once.
    pub fn peak_rows(&self) -> usize {
        self.peak_rows
    }

    /// Under [`ExpiryPolicy::Latest`], how many changes to the skyband of one partition of the rows
    /// were passed on to the skyband of all.
    pub fn merged_changes(&self) -> Option<usize> {
        match &self.skyline {
            SkylineStage::Keyed(skybands) => Some(skybands.merged),
            _ => None,
        }
    }

    /// Queues the row in `slot` to be looked at when `age` reaches `due`.
    fn schedule(&mut self, slot: Slot, due: i64) {
        if due == NEVER {
            return;
        }
        // Stale entries are dropped once they far outnumber the rows.
        if self.expiry_queue.len() > 4 * self.rows.len() + 256 {
            self.expiry_queue.retain(|&Reverse((due, serial, slot))| {
                let row = &self.rows[slot];
                let reappears = match &self.skyline {
                    SkylineStage::Expiring(band) => band.hidden_until(row) == due,
                    _ => false,
                };
                row.serial == serial && (row.expiry == due || reappears)
            });
        }
        self.expiry_queue
            .push(Reverse((due, self.rows[slot].serial, slot)));
    }

    #[inline]
    fn expire_up_to(&mut self, age: i64) {
        self.age = age;
        while let Some(&Reverse((due, serial, slot))) = self.expiry_queue.peek()
            && due <= age
        {
            self.expiry_queue.pop();
            let row = &self.rows[slot];
            match &self.skyline {
                _ if row.serial != serial => {}
                _ if row.expiry <= age => self.remove(slot),
                SkylineStage::Expiring(band) if band.hidden_until(row) <= age => {
                    self.pass_all([(slot, true)])
                }
                _ => {}
            }
        }
    }

    /// Shows, hides or forgets a row of an expiring skyband, by how long its dominators hide it.
    fn update_visibility(&mut self, slot: Slot) {
        let SkylineStage::Expiring(band) = &self.skyline else {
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
            SkylineStage::None => {}
            SkylineStage::Expiring(band) => band.remove(slot, &self.rows),
            SkylineStage::Keyed(skybands) => {
                let transitions = skybands.change(slot, false, &self.rows);
                self.pass_all(transitions);
            }
        }
        self.pass_all([(slot, false)]);
        self.rows.remove(slot);
    }

    /// [`Self::pass`] for several rows. Behind a skyline, the top-N forgets nothing.
    fn pass_all(&mut self, transitions: impl IntoIterator<Item = (Slot, bool)>) {
        transitions
            .into_iter()
            .for_each(|(slot, has_passed)| self.pass(slot, has_passed, &mut Vec::new()));
    }

    /// Hands a row from the skyline to what follows it, or takes it back.
    #[inline]
    fn pass(&mut self, slot: Slot, has_passed: bool, forgotten: &mut Vec<Slot>) {
        if std::mem::replace(&mut self.rows[slot].has_passed, has_passed) == has_passed {
            return;
        }
        match (&mut self.top_k, has_passed) {
            (Some(top_k), true) => return top_k.add(slot, &self.rows, forgotten),
            (Some(top_k), false) => top_k.remove(slot, &self.rows),
            (None, _) => {}
        }
        self.changelog.set(&mut self.rows[slot], has_passed);
    }
}
