//! A scan's rows in blocks with statistics, which can be read in any order.

use std::fmt::Debug;
use std::ops::Range;

use datafusion::common::Result;

use super::parquet::ParquetScan;
use crate::exec::{Plan, Task};
use crate::workarounds::scans::ColumnStatistics;

/// The rows of a scan as numbered blocks: the row groups of its files, or the blocks of an index.
pub(crate) trait Blocks: Debug + Send + Sync {
    /// The conditions and outputs that are applied to the table's rows.
    fn scan(&self) -> &ParquetScan;

    /// The number of blocks, together with the boxes of [`Self::covers`].
    fn count(&self) -> usize;

    /// The statistics of one of the table's columns, with an entry for each block and box.
    fn statistics(&self, column: usize) -> Result<ColumnStatistics>;

    /// A plan that gives the scan's outputs for the rows of `blocks`.
    fn read(&self, blocks: Vec<usize>, task: &Task) -> Result<Plan>;

    /// What EXPLAIN shows.
    fn details(&self) -> Vec<(&'static str, String)>;

    /// Whether the answer is held back until it is whole, so that sending rows early gains nothing.
    fn is_tentative(&self) -> bool {
        false
    }

    /// Further bounds on runs of blocks: boxes (a range in each column) that hold all their rows.
    fn covers(&self) -> &[CoveringBoxes] {
        &[]
    }

    /// The rows that are in no block, if there are any.
    fn unindexed_rows(&self, _: &Task) -> Result<Option<Plan>> {
        Ok(None)
    }
}

/// A second bound on some blocks: each of their rows lies in one of the boxes. A box has statistics
/// as a block does, but is never read.
#[derive(Debug, Clone)]
pub(crate) struct CoveringBoxes {
    pub(crate) blocks: Range<usize>,
    pub(crate) boxes: Range<usize>,
}

impl Blocks for ParquetScan {
    fn scan(&self) -> &ParquetScan {
        self
    }

    fn count(&self) -> usize {
        self.row_groups.len()
    }

    fn statistics(&self, column: usize) -> Result<ColumnStatistics> {
        self.table.statistics(&self.row_groups, column)
    }

    fn read(&self, blocks: Vec<usize>, task: &Task) -> Result<Plan> {
        self.plan(blocks, task.threads())
    }

    fn details(&self) -> Vec<(&'static str, String)> {
        let files = ("files", self.table.files.len().to_string());
        let row_groups = ("row_groups", self.count().to_string());
        [vec![files, row_groups], self.work_details()].concat()
    }
}
