//! A scan's rows in blocks with statistics, which can be read in any order.

use std::fmt::Debug;
use std::ops::Range;

use datafusion::common::Result;

use super::parquet::Scan;
use crate::exec::{Plan, Task};
use crate::workarounds::scans::ColumnStatistics;

pub(crate) trait Blocks: Debug + Send + Sync {
    /// What is made of the table's rows.
    fn scan(&self) -> &Scan;

    /// The number of blocks, and of the boxes of covers.
    fn count(&self) -> usize;

    /// Of one of the table's columns.
    fn statistics(&self, column: usize) -> Result<ColumnStatistics>;

    fn read(&self, blocks: Vec<usize>, task: &Task) -> Result<Plan>;

    /// What EXPLAIN shows.
    fn details(&self) -> Vec<(&'static str, String)>;

    /// Whether the answer is held back until it is whole, so that sending rows early gains nothing.
    fn is_tentative(&self) -> bool {
        false
    }

    fn covers(&self) -> &[CoveringBoxes] {
        &[]
    }

    /// The rows that are in no block, if there are any.
    fn rest(&self, _: &Task) -> Result<Option<Plan>> {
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

impl Blocks for Scan {
    fn scan(&self) -> &Scan {
        self
    }

    fn count(&self) -> usize {
        self.row_groups.len()
    }

    fn statistics(&self, column: usize) -> Result<ColumnStatistics> {
        ColumnStatistics::of(&self.table, &self.row_groups, column)
    }

    fn read(&self, blocks: Vec<usize>, task: &Task) -> Result<Plan> {
        self.plan(blocks, task.threads())
    }

    fn details(&self) -> Vec<(&'static str, String)> {
        let counts = [
            ("files", self.table.files.len()),
            ("row_groups", self.count()),
        ];
        counts
            .map(|(name, count)| (name, count.to_string()))
            .into_iter()
            .chain(self.work_details())
            .collect()
    }
}
