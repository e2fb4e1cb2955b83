//! The elimination test for rows in `DIFF` groups or with missing values, which only rows of the
//! same class (group and NULL pattern) may drop.
//!
//! A *pivot* is a row that dominates many others. `DIFF` dimensions only group rows. A *missing
//! value* is a NULL that is left out of comparisons, and a *NULL pattern* is where a row has those.

use std::ops::Range;

use hashbrown::HashMap;

use crate::keys::{Key, KeyTable, MISSING};
use crate::points::{Comparison, Points};

const MAX_PER_CLASS: usize = 32;

/// The strongest few rows of each class.
#[derive(Debug)]
pub(super) struct ClassPivots {
    points: Points,
    /// The rows of `points` for each group and [`fingerprint`].
    by_class: HashMap<(u32, u64), Range<usize>>,
}

/// A row's NULL pattern. Beyond 64 dimensions, patterns can share a fingerprint.
#[inline(always)]
fn fingerprint(keys: &[Key]) -> u64 {
    (keys.iter()).fold(0, |bits: u64, &key| {
        bits.rotate_left(1) ^ u64::from(key == MISSING)
    })
}

impl ClassPivots {
    /// Takes the first few of each class from `rows`, which is ordered best first. Also returns the
    /// rows taken.
    pub(super) fn choose(table: &KeyTable, mut rows: Vec<u32>) -> (Self, Vec<u32>) {
        let class = |&row: &u32| (table.group(row), fingerprint(table.points.row(row)));
        rows.sort_by_cached_key(class);
        let mut chosen = Vec::new();
        let mut by_class = HashMap::new();
        for rows in rows.chunk_by(|a, b| class(a) == class(b)) {
            let start = chosen.len();
            chosen.extend(rows.iter().take(MAX_PER_CLASS));
            by_class.insert(class(&rows[0]), start..chosen.len());
        }
        let points = table.points.gather(&chosen);
        (Self { points, by_class }, chosen)
    }

    /// Whether a pivot of its class dominates the row with these keys.
    #[inline(always)]
    pub(super) fn dominate(&self, group: u32, keys: &[Key]) -> bool {
        let dims = keys.len();
        let Some(range) = self.by_class.get(&(group, fingerprint(keys))) else {
            return false;
        };
        let same_pattern = |dominator: &[Key]| {
            let mut pairs = dominator.iter().zip(keys);
            dims <= 64 || pairs.all(|(&a, &b)| (a == MISSING) == (b == MISSING))
        };
        self.points.cells()[range.start * dims..range.end * dims]
            .chunks_exact(dims)
            .any(|dominator| {
                Comparison::between(dominator, keys).dominates() && same_pattern(dominator)
            })
    }
}
