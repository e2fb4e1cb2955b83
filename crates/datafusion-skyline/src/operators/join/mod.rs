//! The skyline of an equi-join, without building the join.
//!
//! The operator holds both inputs (`sides`). It narrows them around an `anchor` where that pays,
//! and then joins what is left: all at once, or band by band as in `sfsj`. The `pairs` go to the
//! same collector as any skyline's rows. Inputs that cannot be held are `streamed` through a stock
//! join instead. An input that has an index is read by `sorted_access`, and not to its end.
//!
//! A relaxed join condition has an operator of its own, in `near`.

mod anchor;
mod near;
mod operator;
mod pairs;
mod sfsj;
mod sides;
mod sorted_access;
mod spec;
mod streamed;

pub(crate) use self::near::{NearPairsExec, RelaxedJoinSpec, shortfall_in};
pub(crate) use self::operator::SkylineJoinExec;
pub(crate) use self::sorted_access::{BlockSource, SortedAccessExec};
pub(crate) use self::spec::{SideSpec, SkylineJoinSpec};
