//! Reading no more of Parquet files than can matter.
//!
//! A `Scan` is a stock Parquet scan with its filters and projections, taken apart so that it can
//! run on any choice of row groups. Those, or the blocks of an index, are `Blocks`. `bounds` says
//! what a block can hold and `corners` its best, `waves` hands blocks out best first, and `fetch`
//! reads the remaining columns of the rows that won.

mod block_bounds;
mod blocks;
mod bounds;
pub(crate) mod intervals;
mod local;
mod parquet;
mod pruning;
mod ranges;
mod read;
mod scheduler;
mod statistics;
mod table;

pub(crate) use self::block_bounds::Corners;
pub(crate) use self::blocks::{Blocks, CoveringBoxes};
pub(crate) use self::bounds::Bounds;
pub(crate) use self::intervals::constant;
pub(crate) use self::parquet::Scan;
pub(crate) use self::pruning::may_match;
pub(crate) use self::ranges::version_of;
pub(crate) use self::scheduler::BlockScheduler;
pub(crate) use self::table::{FILE, ROW};
