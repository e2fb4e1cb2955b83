//! The skyline operators.
//!
//! A skyline has two phases. In each partition, a `reducer` drops rows that cannot be on the
//! skyline, as far as that pays. The `final_phase` holds what is left and computes the answer. It
//! alone is exact; a reducer only saves it work.
//!
//! | Module | Job |
//! |---|---|
//! | `reducer` | `SkylineReduceExec`, with its `computed` dimensions and its partitions' `shared_state` |
//! | `final_phase` | `SkylineExec` |
//! | `scan` | `SkylineScanExec`: both phases over Parquet or an index, skipping dominated rows |
//! | `shares` | `SkylineDealExec` and `SkylineShareExec`: the final phase over a cluster's tasks |
//! | `two_phase` | both phases inside another operator |
//! | `accumulator` | the final phase's state: `candidates` in memory, and `external` once it spills |
//! | `bound` | `BoundSkyline`, with its kernel calls (`solve`), `EACH` `lists` and `warnings` |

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
mod solve;
mod two_phase;
mod warnings;

pub(crate) use self::bound::BoundSkyline;
pub(crate) use self::computed::ComputedDimension;
pub(crate) use self::final_phase::SkylineExec;
pub(crate) use self::reducer::SkylineReduceExec;
pub(crate) use self::scan::SkylineScanExec;
pub(crate) use self::shares::{SHARE_COLUMN, SkylineDealExec, SkylineShareExec};
pub(crate) use self::two_phase::TwoPhaseSkyline;
