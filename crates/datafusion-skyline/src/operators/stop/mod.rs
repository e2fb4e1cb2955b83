//! The operators of `STOP AFTER`.
//!
//! `FirstRowsExec` serves an input that is in order already, or needs none. Otherwise a `Selector`
//! holds the rows that may be among the first, and tightens a cut-off as it sees more; `external`
//! takes over if they do not fit. Four operators feed a selector: `StopExec` from any input, `StopScanExec`
//! from the best blocks of Parquet files or of an index, `StopViewsExec` from ranked views, and `StopJoinExec`
//! from one range of a join at a time.

mod bound;
mod external;
mod first_rows;
mod in_memory;
mod join;
mod operators;
mod replay;
mod scan;
mod selector;
mod sort;
mod views;

pub(crate) use self::bound::BoundStop;
pub(crate) use self::first_rows::FirstRowsExec;
pub(crate) use self::join::{PathStep, StopJoinExec};
pub(crate) use self::operators::{StopExec, StopReduceExec};
pub(crate) use self::scan::StopScanExec;
pub(crate) use self::selector::SMALL;
pub(crate) use self::sort::sorted_by;
pub(crate) use self::views::StopViewsExec;
