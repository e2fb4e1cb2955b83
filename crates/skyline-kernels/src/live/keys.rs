//! Keys that can be compared from one batch to the next.
//!
//! The batch kernels rank wide values among those that they have. Here a value has a *lead*, a number
//! that never contradicts its order, and bytes that decide when two leads are equal.

use std::cmp::Ordering;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, BinaryViewArray};
use arrow_row::{RowConverter, Rows, SortField};
use arrow_schema::SortOptions;

use crate::keys::{Key, KeyColumn};
use crate::{Criterion, Result, canonical_floats, priority_keys};

/// Rows as bytes, which are the same for the same values in any batch.
#[derive(Debug, Default)]
pub struct EncodedRows(Option<Rows>);

impl EncodedRows {
    /// Each value exactly.
    pub fn try_new(columns: &[ArrayRef]) -> Result<Self> {
        Self::sorting(columns, &vec![SortOptions::default(); columns.len()])
    }

    /// The values as groups, in which the two zeros are one and so are all NaNs.
    pub fn groups(columns: &[ArrayRef]) -> Result<Self> {
        Self::try_new(
            &columns
                .iter()
                .map(canonical_floats)
                .collect::<Result<Vec<_>>>()?,
        )
    }

    /// Bytes that sort as the rows do.
    pub(super) fn sorting(columns: &[ArrayRef], order: &[SortOptions]) -> Result<Self> {
        let field = |(column, options): (&ArrayRef, &SortOptions)| {
            SortField::new_with_options(column.data_type().clone(), *options)
        };
        let encode = || {
            RowConverter::new(columns.iter().zip(order).map(field).collect())?
                .convert_columns(columns)
        };
        Ok(Self((!columns.is_empty()).then(encode).transpose()?))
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
    /// A skyline's ranked dimensions, without gaps.
    pub dimensions: Vec<ArrayRef>,
    /// Its `DIFF` dimensions.
    pub diffs: Vec<ArrayRef>,
    /// The sort keys of a top-N.
    pub keys: Vec<ArrayRef>,
    /// Its groups.
    pub per: Vec<ArrayRef>,
    /// What a change reports.
    pub payload: Vec<ArrayRef>,
}

/// Some rows, ready to be added one by one.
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
    pub(super) fn of(
        len: usize,
        columns: &ArrivalColumns,
        criteria: &[Criterion],
        order: &[SortOptions],
    ) -> Result<Self> {
        let leads = |column: KeyColumn| {
            let mut leads = vec![0; len];
            column.fill(0, &mut leads);
            leads
        };
        let dimension = |(column, criterion): (&ArrayRef, &Criterion)| {
            let exact = priority_keys(std::slice::from_ref(column), &[*criterion])?;
            Ok((
                leads(KeyColumn::summary(column, *criterion)?),
                exact.as_binary_view().clone(),
            ))
        };
        Ok(Self {
            dimensions: columns
                .dimensions
                .iter()
                .zip(criteria)
                .map(dimension)
                .collect::<Result<_>>()?,
            diffs: EncodedRows::groups(&columns.diffs)?,
            first_key: leads(match columns.keys.first() {
                Some(key) => KeyColumn::lead(key, order[0])?.0,
                None => KeyColumn::constant(len),
            }),
            keys: EncodedRows::sorting(&columns.keys, order)?,
            per: EncodedRows::groups(&columns.per)?,
            payload: EncodedRows::try_new(&columns.payload)?,
        })
    }

    pub(super) fn copy_point(&self, row: usize, point: &mut Point) {
        overwrite(&mut point.group, self.diffs.row(row));
        point.leads.clear();
        point.exact.resize_with(self.dimensions.len(), Vec::new);
        for ((leads, values), exact) in self.dimensions.iter().zip(&mut point.exact) {
            point.leads.push(leads[row]);
            overwrite(exact, values.value(row));
        }
    }

    pub(super) fn copy_score(&self, row: usize, score: &mut Score) {
        overwrite(&mut score.group, self.per.row(row));
        overwrite(&mut score.exact, self.keys.row(row));
        score.lead = self.first_key[row];
    }
}

/// It keeps the allocation, so a row that takes another's place needs none.
#[inline]
pub(super) fn overwrite(old: &mut Vec<u8>, new: &[u8]) {
    old.clear();
    old.extend_from_slice(new);
}

/// A row's place in a skyline. Less is better.
#[derive(Debug, Clone, Default)]
pub(super) struct Point {
    pub(super) group: Vec<u8>,
    pub(super) leads: Vec<Key>,
    exact: Vec<Vec<u8>>,
}

impl Point {
    fn orders(&self, other: &Self) -> impl Iterator<Item = Ordering> {
        (0..self.leads.len()).map(|dim| {
            self.leads[dim]
                .cmp(&other.leads[dim])
                .then_with(|| self.exact[dim].cmp(&other.exact[dim]))
        })
    }

    /// `Less` if it dominates `other`, and `None` if each is better somewhere.
    #[inline]
    pub(super) fn dominance(&self, other: &Self) -> Option<Ordering> {
        self.orders(other).try_fold(Ordering::Equal, |all, own| {
            (all.is_eq() || own != all.reverse()).then_some(all.then(own))
        })
    }

    /// An order in which no point dominates an earlier one.
    pub(super) fn order(&self, other: &Self) -> Ordering {
        self.orders(other)
            .find(|order| order.is_ne())
            .unwrap_or(Ordering::Equal)
    }

    pub(super) fn bytes(&self) -> usize {
        self.group.len()
            + self
                .exact
                .iter()
                .map(|exact| exact.len() + 48)
                .sum::<usize>()
    }
}

/// A row's place in a top-N. Less is better.
#[derive(Debug, Default)]
pub(super) struct Score {
    pub(super) group: Vec<u8>,
    pub(super) lead: Key,
    pub(super) exact: Vec<u8>,
}

impl Score {
    #[inline]
    pub(super) fn order(&self, other: &Self) -> Ordering {
        self.lead
            .cmp(&other.lead)
            .then_with(|| self.exact.cmp(&other.exact))
    }
}
