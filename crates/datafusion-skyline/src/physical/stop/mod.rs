//! The operators of `STOP AFTER`.
//!
//! `FirstRows` serves an input that is in order already, or needs none. Otherwise a `Selector`
//! holds the rows that may be among the first, and tightens a cut-off as it sees more; `external`
//! takes over if they do not fit. Four operators feed a selector: `Stop` from any input, `StopScan`
//! from the best blocks of Parquet files or of an index, `StopViews` from ranked views, and `StopJoin`
//! from one range of a join at a time.

mod best_first;
mod external;
mod first_rows;
mod in_memory;
mod join;
mod operators;
mod plan;
mod ranking;
mod replay;
mod selector;
mod views;
mod wire;

pub(super) use best_first::Firsts;
pub(super) use plan::{plan, sorted_by};
pub(super) use ranking::Clause;
pub(super) use wire::{Shape, describe};
