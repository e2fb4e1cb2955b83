//! The skyline of an equi-join, without building the join.
//!
//! `SkylineJoinExec` (in `operator`) holds both inputs (`sides`). It drops the rows that lose to an
//! `anchor`, a joined pair that is good in every dimension, where that pays, and then joins what is
//! left: all at once, or best rows first (`sfsj`). The `pairs` go through the same two phases as
//! any skyline's rows. `inputs` that cannot be held are streamed through a built-in join instead.
//! An input that has an index is read by `sorted_access`, and not to its end. `spec` is what the
//! planner tells them all about the join.
//!
//! A join under `RELAX` has an operator of its own, `NearPairsExec`, in `near`.

mod anchor;
mod inputs;
mod near;
mod operator;
mod pairs;
mod sfsj;
mod sides;
mod sorted_access;
mod spec;

pub(crate) use self::near::{NearPairsExec, RelaxedJoinSpec, shortfall_in};
pub(crate) use self::operator::SkylineJoinExec;
pub(crate) use self::sorted_access::{BlockSource, SortedAccessExec};
pub(crate) use self::spec::{SideSpec, SkylineJoinSpec};
