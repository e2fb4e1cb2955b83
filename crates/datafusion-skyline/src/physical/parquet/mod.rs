//! Reading no more of Parquet files than can matter.
//!
//! A `Scan` is a stock Parquet scan with its filters and projections, taken apart so that it can
//! run on any choice of row groups. Those, or the blocks of an index, are `Blocks`. `bounds` says
//! what a block can hold and `corners` its best, `waves` hands blocks out best first, and `fetch`
//! reads the remaining columns of the rows that won.

mod blocks;
mod bounds;
mod corners;
mod fetch;
pub(super) mod intervals;
mod local;
mod pruning;
mod ranges;
mod read;
mod scan;
mod statistics;
mod table;
mod waves;

pub(super) use blocks::{Blocks, Cover};
pub(super) use bounds::Bounds;
pub(super) use corners::Corners;
pub(super) use fetch::Fetch;
pub(super) use pruning::may_match;
pub(super) use ranges::plan_parts;
pub(super) use scan::Scan;
pub(crate) use statistics::ColumnStatistics;
pub(super) use table::{FILE, ROW};
pub(super) use waves::Waves;
