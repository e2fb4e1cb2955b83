//! The first rows of Parquet files or of an index, from the most promising blocks first.
//!
//! A block goes unread once the cut-off is strictly before the best first key that the block can
//! hold.
//!
//! A *block* is a row group or a part of an index. A *stop* is a `STOP AFTER`, a top-N, and its
//! *cut-off* is the N-th row so far.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;

use super::bound::BoundStop;
use super::selector::Selector;
use crate::exec::{Operator, Output, Plan, Task};
use crate::scan::{BlockBounds, Blocks, Pruning, RowConsumer, scan_best_first};

/// A stop that does its own scan, and leaves unread the blocks that cannot matter.
#[derive(Debug)]
pub(crate) struct StopScanExec {
    pub(crate) stop: Arc<BoundStop>,
    pub(crate) blocks: Arc<dyn Blocks>,
    /// The best first sort key that each block can hold.
    pub(crate) bounds: BlockBounds,
}

impl Operator for StopScanExec {
    const NAME: &str = "StopScanExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        [self.stop.details(), self.blocks.details()].concat()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        self.stop.properties(EmissionType::Final)
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        [self.stop.expressions(), self.blocks.scan().expressions()].concat()
    }

    fn estimated_rows(&self, _: Option<usize>) -> Option<usize> {
        self.stop
            .estimated_rows(Some(self.blocks.scan().stored_rows()))
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let Some(mut selector) = Selector::unless_empty(&self.stop, task)? else {
            return Ok(());
        };
        scan_best_first(&*self.blocks, &self.bounds, task, &mut selector).await?;
        selector.finish(output).await
    }
}

impl RowConsumer for Selector<'_> {
    async fn absorb(&mut self, rows: Plan) -> Result<()> {
        self.absorb_plan(rows).await
    }

    async fn prune(&mut self, first_keys: Vec<ArrayRef>) -> Result<Pruning> {
        self.select().await?;
        Ok(self
            .may_admit(first_keys)?
            .map_or(Pruning::KeepAll, Pruning::Keep))
    }
}
