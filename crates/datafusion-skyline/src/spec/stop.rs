//! The numbers of a `STOP AFTER`, from its text down to its operators.
//!
//! `STOP AFTER` is our top-N. With `PER` it keeps the first rows of each group; without, all rows
//! are one group.

use std::ops::Range;

use datafusion::common::{Result, ScalarValue};
use serde::{Deserialize, Serialize};

use super::{Amount, CountUnit};

/// How many rows a `STOP AFTER` keeps of each group. `E` is the kind of expression that holds a number:
/// logical, physical or a value. A subquery's number is known only once the plan runs.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) struct StopSpec<E> {
    pub(crate) count: E,
    pub(crate) unit: CountUnit,
    pub(crate) offset: E,
    pub(crate) with_ties: bool,
    /// Whether the offset's rows stay too, as they must in a copy that only reduces the input of a join.
    pub(crate) keeps_offset: bool,
}

impl<E> StopSpec<E> {
    /// `count` rows after the first `offset`, without ties.
    pub(crate) fn rows(count: E, offset: E) -> Self {
        Self {
            count,
            unit: CountUnit::Rows,
            offset,
            with_ties: false,
            keeps_offset: false,
        }
    }

    /// This spec with other expressions. `convert` sees the count, and then the offset.
    pub(crate) fn try_map<T>(
        &self,
        mut convert: impl FnMut(&E) -> Result<T>,
    ) -> Result<StopSpec<T>> {
        Ok(StopSpec {
            count: convert(&self.count)?,
            unit: self.unit,
            offset: convert(&self.offset)?,
            with_ties: self.with_ties,
            keeps_offset: self.keeps_offset,
        })
    }
}

impl StopSpec<ScalarValue> {
    /// Checks the numbers, and rounds them up to whole rows.
    pub(crate) fn limit(&self) -> Result<Limit> {
        let count = self.unit.amount(&self.count)?;
        let offset = Amount::try_from_offset(&self.offset)?.rounded_up();
        let (offset, size) = match self.unit {
            CountUnit::Percent => (offset, Size::Percent(count)),
            _ if self.keeps_offset => (0, Size::Rows(offset + count.rounded_up())),
            _ => (offset, Size::Rows(count.rounded_up())),
        };
        Ok(Limit {
            offset,
            size,
            with_ties: self.with_ties,
        })
    }
}

/// A [`StopSpec`] once its numbers are evaluated.
#[derive(Debug, Clone)]
pub(crate) struct Limit {
    pub(crate) offset: usize,
    pub(crate) size: Size,
    pub(crate) with_ties: bool,
}

/// How many rows stay after the offset.
#[derive(Debug, Clone)]
pub(crate) enum Size {
    Rows(usize),
    Percent(Amount),
}

impl Limit {
    pub(crate) fn from_window(window: Range<usize>, with_ties: bool) -> Self {
        Self {
            offset: window.start,
            size: Size::Rows(window.len()),
            with_ties,
        }
    }

    /// The positions that stay, of a group of `rows` rows.
    pub(crate) fn window(&self, rows: usize) -> Range<usize> {
        let count = match &self.size {
            Size::Rows(count) => *count,
            Size::Percent(percent) => percent.percent_of(rows),
        };
        self.offset.min(rows)..(self.offset + count).min(rows)
    }

    /// How many of a group's first rows can matter, if that is known before all are seen.
    pub(crate) fn end(&self) -> Option<usize> {
        match self.size {
            Size::Rows(0) => Some(0),
            Size::Rows(count) => Some(self.offset + count),
            Size::Percent(_) => None,
        }
    }
}
