//! Reads indexes in place of a table.
//!
//! A segment, one file of an index, stands in for those of its source files that are unchanged
//! (`coverage`). Its other rows are masked, that is, left out (`rows`), and other files are read
//! from the table. Each layout has a reader: `blocks` for best-first scans, `views` for a top-N by
//! a weighted sum, and `sum_lists` for the top groups. A reader that cannot prove the answer fails
//! with the error in `inconclusive`.

mod blocks;
mod coverage;
mod inconclusive;
mod rows;
mod sum_lists;
mod views;

pub(crate) use self::blocks::IndexBlocks;
pub(crate) use self::coverage::{CHANGED_COLUMNS, IndexCoverage, covered, uncovered};
pub(crate) use self::inconclusive::Inconclusive;
pub(crate) use self::sum_lists::{SumList, SumLists};
pub(crate) use self::views::RankedViews;
