//! The skyline of Parquet files or of an index, from the most promising blocks first.
//!
//! A row that dominates a block's corner dominates the whole block, which then goes unread. A row
//! that no unread corner dominates can no longer be beaten, and is sent at once.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;

use super::bound::BoundSkyline;
use super::two_phase::TwoPhaseSkyline;
use crate::exec::{ONE_PARTITION, Operator, Output, Plan, Task, unordered};
use crate::scan::{Blocks, Corners};

/// With more rows in contention, looking between waves costs more than it is likely to save.
const MAX_CONTENDERS: usize = 1 << 17;

#[derive(Debug)]
pub(crate) struct SkylineScanExec {
    criteria: BoundSkyline,
    blocks: Arc<dyn Blocks>,
    corners: Corners,
}

impl SkylineScanExec {
    /// `None` if too few blocks have a corner.
    pub(crate) fn plan(criteria: &BoundSkyline, blocks: Arc<dyn Blocks>) -> Result<Option<Plan>> {
        let dimensions: Vec<_> = criteria
            .key_columns()
            .map(|column| blocks.scan().output(column))
            .collect();
        let corners = Corners::of(&*blocks, &dimensions, &criteria.query.criteria)?;
        Ok(corners.map(|corners| {
            Self {
                criteria: criteria.clone(),
                blocks,
                corners,
            }
            .over([])
        }))
    }
}

impl Operator for SkylineScanExec {
    const NAME: &str = "SkylineScanExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        [self.criteria.details(), self.blocks.details()].concat()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(
            Arc::clone(&self.blocks.scan().schema),
            ONE_PARTITION,
            EmissionType::Both,
        )
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let mut stages = TwoPhaseSkyline::new(self.criteria.clone(), task);
        if let Some(rest) = self.blocks.rest(task)? {
            stages.absorb(rest).await?;
        }
        let mut waves = self.corners.waves(&*self.blocks, task);
        let mut wave = waves.next();
        while let Some(blocks) = wave {
            stages.absorb(self.blocks.read(blocks, task)?).await?;
            let accumulator = &mut stages.accumulator;
            if accumulator
                .rows_in_memory()
                .is_none_or(|rows| rows > MAX_CONTENDERS)
            {
                wave = waves.rest();
                continue;
            }
            if !waves.is_done() && self.corners.are_known[waves.unread()[0]] {
                accumulator.reduce().await?;
                let hopeful = accumulator
                    .unbeaten(waves.of_unread(&self.corners.columns)?)
                    .await?;
                waves.retain(|position, _| hopeful.value(position));
                if !self.blocks.is_tentative() {
                    accumulator
                        .send_settled(waves.of_unread(&self.corners.columns)?, output)
                        .await?;
                }
            }
            wave = waves.next();
        }
        stages.accumulator.finish(output).await
    }
}
