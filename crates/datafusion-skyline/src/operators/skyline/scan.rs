//! The skyline of Parquet files or of an index, from the most promising blocks first.
//!
//! A block's *corner* is its best value in each dimension. A row that dominates the corner
//! dominates the whole block, which then goes unread. A row that no unread corner dominates is
//! certain to be on the skyline, and is sent at once.
//!
//! A *block* is a row group or a part of an index. A *wave* is the blocks that are read in one
//! step.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;

use super::bound::BoundSkyline;
use super::two_phase::TwoPhaseSkyline;
use crate::exec::{ONE_PARTITION, Operator, Output, Plan, Task, unordered};
use crate::scan::{BlockBounds, Blocks, Pruning, RowConsumer, scan_best_first};

/// With more candidates, pruning between waves of blocks costs more than it is likely to save.
const MAX_CANDIDATES: usize = 1 << 17;

/// Computes the exact skyline of a scan, in both phases, and leaves unread the blocks that cannot
/// matter.
#[derive(Debug)]
pub(crate) struct SkylineScanExec {
    pub(crate) skyline: BoundSkyline,
    pub(crate) blocks: Arc<dyn Blocks>,
    pub(crate) corners: BlockBounds,
}

impl Operator for SkylineScanExec {
    const NAME: &str = "SkylineScanExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        [self.skyline.details(), self.blocks.details()].concat()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        let schema = Arc::clone(&self.blocks.scan().schema);
        unordered(schema, ONE_PARTITION, EmissionType::Both)
    }

    fn estimated_rows(&self, _: Option<usize>) -> Option<usize> {
        let rows = self.blocks.scan().stored_rows();
        Some(self.skyline.estimated_rows(rows))
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.blocks.scan().expressions()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let skyline = TwoPhaseSkyline::new(self.skyline.clone(), task);
        let mut consumer = SkylineConsumer { skyline, output };
        scan_best_first(&*self.blocks, &self.corners, task, &mut consumer).await?;
        consumer.skyline.accumulator.finish(consumer.output).await
    }
}

/// Tests the corners of unread blocks against the skyline so far.
struct SkylineConsumer<'a> {
    skyline: TwoPhaseSkyline<'a>,
    output: &'a mut Output,
}

impl RowConsumer for SkylineConsumer<'_> {
    async fn absorb(&mut self, rows: Plan) -> Result<()> {
        self.skyline.absorb(rows).await
    }

    async fn prune(&mut self, corners: Vec<ArrayRef>) -> Result<Pruning> {
        let accumulator = &mut self.skyline.accumulator;
        let rows = accumulator.rows_in_memory();
        if rows.is_none_or(|rows| rows > MAX_CANDIDATES) {
            return Ok(Pruning::ReadRest);
        }
        accumulator.reduce().await?;
        accumulator.undominated(corners).await.map(Pruning::Keep)
    }

    async fn settle(&mut self, corners: Vec<ArrayRef>) -> Result<()> {
        let accumulator = &mut self.skyline.accumulator;
        accumulator.send_settled(corners, self.output).await
    }
}
