//! The skyline operators.
//!
//! In each partition, a `Reducer` drops rows that cannot be on the skyline, as far as that pays.
//! `Final` holds what is left and computes the answer. It alone is exact; a reducer only saves it
//! work. On Parquet, `BestFirst` does the work of both, and leaves hopeless row groups unread. On a
//! cluster, several tasks can take `shares` of the work of `Final`.

mod best_first;
mod collector;
mod contenders;
mod criteria;
mod external;
mod final_stage;
mod lists;
mod plan;
mod pushed;
mod reducer;
mod shares;
mod stages;
mod team;
mod watch;
mod wire;

pub(super) use criteria::{Criteria, Written};
pub(super) use lists::Unrolled;
pub(super) use plan::plan;
pub(super) use pushed::plan_reduce;
pub(super) use reducer::Reducer;
pub(super) use stages::Stages;
pub(super) use wire::{Shape, describe};
