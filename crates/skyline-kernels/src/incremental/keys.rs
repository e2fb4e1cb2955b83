//! Keys that can be compared from one batch to the next.
//!
//! The kernels that see all rows at once replace a wide value, such as a text, by its rank among
//! those rows, which holds for no later batch. Here a value has an *abbreviated key* (`abbrev`), a
//! number that never contradicts its order, and *exact* bytes that decide when two such numbers are
//! equal. *Arrivals* are a batch of incoming rows.

use std::cmp::Ordering;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, BinaryViewArray};
use arrow_row::Rows;
use arrow_schema::SortOptions;

use crate::keys::{Key, KeyColumn, row_converter};
use crate::{Criterion, Result, canonical_floats, priority_keys};

/// Rows as bytes, which are the same for the same values in any batch.
#[derive(Debug, Default)]
pub struct EncodedRows(Option<Rows>);

impl EncodedRows {
    /// Encodes each value exactly.
    pub fn try_new(columns: &[ArrayRef]) -> Result<Self> {
        Self::sorting(columns, &vec![SortOptions::default(); columns.len()])
    }

    /// The values as groups, in which the two zeros are one and so are all NaNs.
    pub fn groups(columns: &[ArrayRef]) -> Result<Self> {
        let canonical = columns.iter().map(canonical_floats);
        Self::try_new(&canonical.collect::<Result<Vec<_>>>()?)
    }

    /// Bytes that sort as the rows do.
    pub(super) fn sorting(columns: &[ArrayRef], order: &[SortOptions]) -> Result<Self> {
        if columns.is_empty() {
            return Ok(Self(None));
        }
        let rows = row_converter(columns, order)?.convert_columns(columns)?;
        Ok(Self(Some(rows)))
    }

    /// One row's bytes.
    #[inline]
    pub fn row(&self, row: usize) -> &[u8] {
        self.0.as_ref().map_or(&[], |rows| rows.row(row).data())
    }
}

/// The columns of some rows, by what they are for.
#[derive(Debug, Default)]
pub struct ArrivalColumns {
    /// A skyline's ranked (`MIN` or `MAX`) dimensions, without NULLs that are left out of
    /// comparisons.
    pub dimensions: Vec<ArrayRef>,
    /// The skyline's `DIFF` (grouping) dimensions.
    pub diffs: Vec<ArrayRef>,
    /// The sort keys of a top-N.
    pub keys: Vec<ArrayRef>,
    /// The columns that group the top-N.
    pub per: Vec<ArrayRef>,
    /// What a change reports.
    pub payload: Vec<ArrayRef>,
}

/// A batch of arriving rows, encoded so that they can be added one by one.
#[derive(Debug)]
pub struct EncodedArrivals {
    dimensions: Vec<(Vec<Key>, BinaryViewArray)>,
    diffs: EncodedRows,
    first_key: Vec<Key>,
    keys: EncodedRows,
    per: EncodedRows,
    pub(super) payload: EncodedRows,
}

impl EncodedArrivals {
    pub(super) fn try_new(
        len: usize,
        columns: &ArrivalColumns,
        criteria: &[Criterion],
        order: &[SortOptions],
    ) -> Result<Self> {
        let dimension = |(column, criterion): (&ArrayRef, &Criterion)| {
            // Of one column, these are simply bytes that are smaller for the better value.
            let exact = priority_keys(std::slice::from_ref(column), &[*criterion])?;
            let abbrevs = KeyColumn::summary(column, *criterion)?.to_vec(len);
            Ok((abbrevs, exact.as_binary_view().clone()))
        };
        let dimensions = columns.dimensions.iter().zip(criteria).map(dimension);
        Ok(Self {
            dimensions: dimensions.collect::<Result<_>>()?,
            diffs: EncodedRows::groups(&columns.diffs)?,
            first_key: match columns.keys.first() {
                Some(key) => KeyColumn::abbreviated(key, order[0])?.0.to_vec(len),
                None => vec![0; len],
            },
            keys: EncodedRows::sorting(&columns.keys, order)?,
            per: EncodedRows::groups(&columns.per)?,
            payload: EncodedRows::try_new(&columns.payload)?,
        })
    }

    pub(super) fn copy_point(&self, row: usize, point: &mut Point) {
        overwrite(&mut point.group, self.diffs.row(row));
        point.abbrevs.clear();
        point.exact.resize_with(self.dimensions.len(), Vec::new);
        for ((abbrevs, values), exact) in self.dimensions.iter().zip(&mut point.exact) {
            point.abbrevs.push(abbrevs[row]);
            overwrite(exact, values.value(row));
        }
    }

    pub(super) fn copy_score(&self, row: usize, score: &mut Score) {
        overwrite(&mut score.group, self.per.row(row));
        overwrite(&mut score.exact, self.keys.row(row));
        score.abbrev = self.first_key[row];
    }
}

/// Copies `new` into `old` and keeps the allocation, so a row that takes another's slot needs none.
#[inline]
pub(super) fn overwrite(old: &mut Vec<u8>, new: &[u8]) {
    old.clear();
    old.extend_from_slice(new);
}

/// A row's group and values in a skyline. Less is better.
#[derive(Debug, Clone, Default)]
pub(super) struct Point {
    pub(super) group: Vec<u8>,
    pub(super) abbrevs: Vec<Key>,
    exact: Vec<Vec<u8>>,
}

impl Point {
    fn orders(&self, other: &Self) -> impl Iterator<Item = Ordering> {
        (0..self.abbrevs.len()).map(|dim| {
            self.abbrevs[dim]
                .cmp(&other.abbrevs[dim])
                .then_with(|| self.exact[dim].cmp(&other.exact[dim]))
        })
    }

    /// `Less` if it dominates `other`, and `None` if each is better somewhere.
    #[inline]
    pub(super) fn dominance(&self, other: &Self) -> Option<Ordering> {
        self.orders(other).try_fold(Ordering::Equal, |all, order| {
            (all.is_eq() || order != all.reverse()).then_some(all.then(order))
        })
    }

    /// An order in which no point dominates an earlier one.
    pub(super) fn order(&self, other: &Self) -> Ordering {
        self.orders(other)
            .find(|order| order.is_ne())
            .unwrap_or(Ordering::Equal)
    }

    pub(super) fn bytes(&self) -> usize {
        /// The vector and the abbreviated keys beside the bytes of one value.
        const VALUE_BYTES: usize = 48;
        let values = self.exact.iter().map(|exact| exact.len() + VALUE_BYTES);
        self.group.len() + values.sum::<usize>()
    }
}

/// A row's group and sort key in a top-N. Less is better.
#[derive(Debug, Default)]
pub(super) struct Score {
    pub(super) group: Vec<u8>,
    pub(super) abbrev: Key,
    pub(super) exact: Vec<u8>,
}

impl Score {
    #[inline]
    pub(super) fn order(&self, other: &Self) -> Ordering {
        self.abbrev
            .cmp(&other.abbrev)
            .then_with(|| self.exact.cmp(&other.exact))
    }
}
