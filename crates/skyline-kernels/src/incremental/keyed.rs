//! A skyline or a skyband of rows that can be removed at any time, after Lu, Zhou and Haustad,
//! "Continuous Skyline Monitoring over Distributed Data Streams".
//!
//! Rows are spread over partitions, and only a change to a partition's own band reaches the band of
//! all. The paper repairs a partition only when a row of the whole answer worsens, and so misses
//! the rows that another had hidden. Here every loss of a member is repaired.
//!
//! A *skyband*, or band, has as *members* the rows with fewer than `width` dominators, and *hides*
//! the rest. A *slot* is a row's place in the store. `DIFF` dimensions only group the rows.

use std::cmp::Ordering;

use hashbrown::{HashMap, HashSet};

use super::store::{RowStore, Slot};

/// The loss of a member costs a look at each hidden row of one partition.
const PARTITIONS: u64 = 32;

/// A skyband for each `DIFF` group, merged from those of the group's partitions.
#[derive(Debug)]
pub(super) struct KeyedSkyband {
    spec: SkybandSpec,
    /// For each group, the skyband of each partition, and under `None` that of the whole group.
    groups: HashMap<Vec<u8>, HashMap<Option<u64>, Skyband>>,
    /// How many changes went from a partition to its group.
    pub(super) merged: usize,
}

/// Which rows are members: those with fewer than `width` dominators.
#[derive(Debug, Clone, Copy)]
struct SkybandSpec {
    width: usize,
    is_distinct: bool,
}

impl SkybandSpec {
    #[inline]
    fn dominates(self, a: Slot, b: Slot, rows: &RowStore) -> bool {
        rows[a].dominance(&rows[b], self.is_distinct) == Some(Ordering::Less)
    }
}

/// Rows, each with whether it entered a skyband or left it.
pub(super) type Transitions = Vec<(Slot, bool)>;

impl KeyedSkyband {
    pub(super) fn new(width: usize, is_distinct: bool) -> Self {
        Self {
            spec: SkybandSpec { width, is_distinct },
            groups: HashMap::new(),
            merged: 0,
        }
    }

    /// Adds or removes a row.
    pub(super) fn change(&mut self, slot: Slot, is_added: bool, rows: &RowStore) -> Transitions {
        let key = rows[slot].point.group.as_slice();
        let partition = Some(rows[slot].serial % PARTITIONS);
        let skybands = self.groups.entry_ref(key).or_default();
        let mut transitions = Vec::new();
        let local = skybands.entry(partition).or_default();
        let local = local.change(slot, is_added, self.spec, rows);
        self.merged += local.len();
        for (slot, is_added) in local {
            let whole = skybands.entry(None).or_default();
            transitions.extend(whole.change(slot, is_added, self.spec, rows));
        }
        if skybands[&partition].members.is_empty() {
            skybands.remove(&partition);
        }
        if skybands.keys().all(Option::is_none) {
            self.groups.remove(key);
        }
        transitions
    }
}

/// The members of one skyband, and the rows that they hide. A row with `width` dominators has that
/// many among the members, so only those are counted.
#[derive(Debug, Default)]
struct Skyband {
    /// Each with its number of dominators.
    members: Vec<(Slot, usize)>,
    hidden: HashSet<Slot>,
}

impl Skyband {
    fn change(
        &mut self,
        slot: Slot,
        is_added: bool,
        spec: SkybandSpec,
        rows: &RowStore,
    ) -> Transitions {
        let mut transitions = Vec::new();
        if is_added {
            self.insert(slot, spec, rows, &mut transitions);
        } else if !self.hidden.remove(&slot) {
            self.remove_member(slot, spec, rows, &mut transitions);
        }
        transitions
    }

    fn insert(
        &mut self,
        slot: Slot,
        spec: SkybandSpec,
        rows: &RowStore,
        transitions: &mut Transitions,
    ) {
        let dominators = count_dominators(&self.members, slot, spec, rows);
        if dominators == spec.width {
            self.hidden.insert(slot);
            return;
        }
        // The row enters before those that it hides leave. Otherwise the group's band would briefly
        // promote the rows that those had hidden.
        transitions.push((slot, true));
        self.members.retain_mut(|(member, dominators)| {
            *dominators += usize::from(spec.dominates(slot, *member, rows));
            if *dominators == spec.width {
                self.hidden.insert(*member);
                transitions.push((*member, false));
            }
            *dominators < spec.width
        });
        self.members.push((slot, dominators));
    }

    fn remove_member(
        &mut self,
        slot: Slot,
        spec: SkybandSpec,
        rows: &RowStore,
        transitions: &mut Transitions,
    ) {
        let is_beaten = |other: &Slot| spec.dominates(slot, *other, rows);
        self.members.retain(|&(member, _)| member != slot);
        self.members
            .iter_mut()
            .for_each(|(member, dominators)| *dominators -= usize::from(is_beaten(member)));
        transitions.push((slot, false));
        let is_freed = |other: &Slot| {
            is_beaten(other) && count_dominators(&self.members, *other, spec, rows) < spec.width
        };
        let mut freed: Vec<_> = self.hidden.extract_if(is_freed).collect();
        // Dominators go first, and of equal rows the newest.
        freed.sort_unstable_by(|&a, &b| {
            let by_point = rows[a].point.order(&rows[b].point);
            by_point.then(rows[b].serial.cmp(&rows[a].serial))
        });
        for other in freed {
            self.insert(other, spec, rows, transitions);
        }
    }
}

/// How many of `members` dominate the row in `slot`, up to the width.
fn count_dominators(
    members: &[(Slot, usize)],
    slot: Slot,
    spec: SkybandSpec,
    rows: &RowStore,
) -> usize {
    let dominates = |(member, _): &&(Slot, usize)| spec.dominates(*member, slot, rows);
    members.iter().filter(dominates).take(spec.width).count()
}
