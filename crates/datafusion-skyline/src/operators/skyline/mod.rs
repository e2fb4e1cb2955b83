//! The skyline operators.
//!
//! In each partition, a `SkylineReduceExec` drops rows that cannot be on the skyline, as far as that pays.
//! `SkylineExec` holds what is left and computes the answer. It alone is exact; a reducer only saves it
//! work. On Parquet, `SkylineScanExec` does the work of both, and leaves hopeless row groups unread. On a
//! cluster, several tasks can take `shares` of the work of `SkylineExec`.

mod accumulator;
mod bound;
mod candidates;
mod computed;
mod external;
mod final_phase;
mod lists;
mod reducer;
mod scan;
mod shared_state;
mod shares;
mod two_phase;
mod warnings;

pub(crate) use self::bound::BoundSkyline;
pub(crate) use self::computed::ComputedDimension;
pub(crate) use self::final_phase::SkylineExec;
pub(crate) use self::reducer::SkylineReduceExec;
pub(crate) use self::scan::SkylineScanExec;
pub(crate) use self::shares::{SHARE_COLUMN, SkylineDealExec, SkylineShareExec};
pub(crate) use self::two_phase::TwoPhaseSkyline;
