//! Rows sorted into classes: by `DIFF` group and NULL pattern, or by any other label.
//!
//! `DIFF` dimensions only group rows. A row's *NULL pattern* is the set of dimensions in which it
//! has a NULL that is left out of comparisons.

use std::hash::{BuildHasher, Hasher};
use std::ops::Range;

use hashbrown::{DefaultHashBuilder, HashTable};

use crate::keys::{KeyTable, MISSING};
use crate::{Result, Workers};

/// A partition of some rows. Each class keeps its rows in their first order, and may be empty.
#[derive(Debug)]
pub(crate) struct Classes {
    rows: Vec<u32>,
    /// Where each class starts in `rows`, and where the last one ends.
    bounds: Vec<u32>,
}

/// Long loops look for cancellation after this many rows.
const STRIDE: usize = 1 << 16;

impl Classes {
    /// One class for each group and NULL pattern.
    pub(crate) fn from_table(table: &KeyTable, workers: &Workers) -> Result<Self> {
        match (&table.groups, table.has_missing) {
            (Some(groups), false) => Self::by_label(groups, workers),
            _ => Self::by_label(&labels(table, workers)?, workers),
        }
    }

    /// Positions in `labels`, by a counting sort.
    pub(crate) fn by_label(labels: &[u32], workers: &Workers) -> Result<Self> {
        let count = labels.iter().max().map_or(0, |&last| last as usize + 1);
        let mut bounds = vec![0u32; count + 2];
        for labels in labels.chunks(STRIDE) {
            workers.check()?;
            labels
                .iter()
                .for_each(|&label| bounds[label as usize + 2] += 1);
        }
        for class in 2..bounds.len() {
            bounds[class] += bounds[class - 1];
        }
        // `bounds[class + 1]` is the class's cursor: it starts at its start and ends at its end.
        let mut rows = vec![0; labels.len()];
        for (labels, first) in labels.chunks(STRIDE).zip((0u32..).step_by(STRIDE)) {
            workers.check()?;
            for (&label, row) in labels.iter().zip(first..) {
                let cursor = &mut bounds[label as usize + 1];
                rows[*cursor as usize] = row;
                *cursor += 1;
            }
        }
        bounds.pop();
        Ok(Self { rows, bounds })
    }

    pub(crate) fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    /// The rows of consecutive classes.
    pub(crate) fn rows(&self, classes: Range<usize>) -> &[u32] {
        &self.rows[self.bounds[classes.start] as usize..self.bounds[classes.end] as usize]
    }

    /// Splits the classes into runs of at most `rows` rows, or of one class.
    pub(crate) fn runs(&self, rows: usize) -> impl Iterator<Item = Range<usize>> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let start = Some(next).filter(|&start| start < self.len())?;
            let fits = |&end: &u32| (end - self.bounds[start]) as usize <= rows;
            next += self.bounds[start + 1..].partition_point(fits).max(1);
            Some(start..next)
        })
    }
}

/// Numbers the combinations of a group and a NULL pattern.
fn labels(table: &KeyTable, workers: &Workers) -> Result<Vec<u32>> {
    let missing = |row| table.points.row(row).iter().map(|&key| key == MISSING);
    let state = DefaultHashBuilder::default();
    let hash = |row| {
        let mut hasher = state.build_hasher();
        hasher.write_u32(table.group(row));
        hasher.write_u64(missing(row).fold(0, |bits: u64, is_missing| {
            bits.rotate_left(1) ^ u64::from(is_missing)
        }));
        hasher.finish()
    };
    let mut firsts: HashTable<(u32, u32)> = HashTable::new();
    let mut labels = Vec::with_capacity(table.points.len());
    for row in 0..table.points.len() as u32 {
        if (row as usize).is_multiple_of(STRIDE) {
            workers.check()?;
        }
        let same = |&(first, _): &_| {
            table.group(first) == table.group(row) && missing(first).eq(missing(row))
        };
        let fresh = (row, firsts.len() as u32);
        let entry = firsts.entry(hash(row), same, |&(first, _)| hash(first));
        labels.push(entry.or_insert(fresh).get().1);
    }
    Ok(labels)
}
