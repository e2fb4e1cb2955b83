//! Reading no more of Parquet files than can matter.
//!
//! A `ParquetScan` is DataFusion's Parquet scan with its filters and projections, taken apart so
//! that `read` can run it on any choice of row groups, and `local` on a few rows. Row groups, like
//! the blocks of an index, are `Blocks`. `bounds` says what a block can hold in an expression, by
//! `statistics` and `intervals`. `block_bounds` gives the best that each block can hold, and
//! `best_first` is the loop that reads the best blocks first.
//!
//! `parquet` defines the scan, and `files` holds its files and footers. `blocks` defines `Blocks`:
//! sets of rows with statistics, each read or skipped whole. `pruning` rules blocks out by the
//! scan's filters, `rounding` bounds the errors of arithmetic, and `ranges` describes a choice of
//! row groups to another machine.

mod best_first;
mod block_bounds;
mod blocks;
mod bounds;
mod files;
pub(crate) mod intervals;
mod local;
mod parquet;
mod pruning;
mod ranges;
mod read;
mod rounding;
mod statistics;

pub(crate) use self::best_first::{
    BlockVisitor, Pruning, RowConsumer, scan_best_first, visit_best_first,
};
pub(crate) use self::block_bounds::BlockBounds;
pub(crate) use self::blocks::{Blocks, CoveringBoxes};
pub(crate) use self::bounds::Bounds;
pub(crate) use self::files::{FILE_COLUMN, ROW_COLUMN};
pub(crate) use self::intervals::constant;
pub(crate) use self::parquet::ParquetScan;
pub(crate) use self::pruning::may_match;
pub(crate) use self::ranges::version_of;
pub(crate) use self::rounding::Rounding;
