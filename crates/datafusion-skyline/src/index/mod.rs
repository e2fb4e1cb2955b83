//! Builds indexes, and reads them in place of a table. How they are stored is in `crate::index`.
//!
//! A query's scan finds its `Indexes` by its files, not by a name. A segment speaks for the files
//! that are unchanged (`coverage`); its other rows are masked, and other files are read from the
//! table. `blocks` serves the best-first scans, `views` and `watermark` a top-N by other weights,
//! and `sums` the top groups. The plain plan stands by in a `guard`, should an index let us down.

mod blocks;
pub(crate) mod build;
mod coverage;
mod inconclusive;
mod linear;
mod rows;
pub(crate) mod storage;
pub(crate) mod sum_lists;
mod views;

pub(crate) use self::blocks::IndexBlocks;
pub(crate) use self::coverage::{CHANGED_COLUMNS, Coverage, covered, uncovered};
pub(crate) use self::inconclusive::Inconclusive;
pub(crate) use self::sum_lists::{List, Lists};
pub(crate) use self::views::Views;

/// The column of a ranked view that its rows are sorted by.
const SCORE: &str = "score of row";
/// The columns of grouped sums, which also have [`FILE`](super::parquet::FILE).
pub(crate) const PARTITION: &str = "partition";
pub(crate) const KEY: &str = "key";
pub(crate) const SUM: &str = "sum";
