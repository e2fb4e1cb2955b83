//! The operators of `STOP AFTER`, which keep the first n rows in some order. `bound` holds their
//! parameters. The *cut-off* is the n-th row so far, and a *reducer* drops rows that cannot be
//! among the first.
//!
//! `first_rows` serves an input that is in order already, or needs no order. All others feed a
//! `selector`, which buffers the rows that may be among the first, and tightens a cut-off as it
//! sees more. It finishes through `in_memory`, or through `external` if it has spilled. Its rows
//! come from:
//!
//! - `two_phase`: any input, after a reducer in each partition. `sort` makes a full sort of this.
//! - `scan`: the most promising row groups of Parquet files, or blocks of an index.
//! - `views`: ranked views, the indexes that hold rows in the order of a weighted sum.
//! - `join`: joins over one range of an input at a time. `replay` keeps their inputs between
//!   rounds.

mod bound;
mod external;
mod first_rows;
mod in_memory;
mod join;

mod replay;
mod scan;
mod selector;
mod sort;
mod two_phase;
mod views;

pub(crate) use self::bound::BoundStop;
pub(crate) use self::first_rows::FirstRowsExec;
pub(crate) use self::join::{PathStep, StopJoinExec};
pub(crate) use self::scan::StopScanExec;
pub(crate) use self::selector::MAX_SMALL_COUNT;
pub(crate) use self::sort::sorted_by;
pub(crate) use self::two_phase::{StopExec, StopReduceExec};
pub(crate) use self::views::StopViewsExec;
