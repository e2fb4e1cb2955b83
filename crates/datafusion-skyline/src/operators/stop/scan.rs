//! The first rows of Parquet files or of an index, from the most promising blocks first.
//!
//! A block goes unread once the cut-off is strictly before the best first key that the block can
//! hold. That key is unknown if the block may hold a value that sorts first and that statistics
//! hide: NULL under `NULLS FIRST`, or NaN under `DESC`.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::{SortOptions, sort_to_indices};
use datafusion::common::Result;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;

use super::bound::BoundStop;
use super::selector::Selector;
use crate::exec::{Operator, Output, Plan, Task};
use crate::scan::{BlockScheduler, Blocks, Bounds};

#[derive(Debug)]
pub(crate) struct StopScanExec {
    ranking: Arc<BoundStop>,
    blocks: Arc<dyn Blocks>,
    firsts: Firsts,
}

/// The best first key of each block.
#[derive(Debug)]
pub(crate) struct Firsts {
    pub(crate) best: ArrayRef,
    pub(crate) is_bounded: Vec<bool>,
    /// The blocks without a bound first, and then the most promising.
    pub(crate) order: Vec<usize>,
}

impl Firsts {
    /// `None` if too few blocks have a bound on the output `key`.
    pub(crate) fn of(
        blocks: &dyn Blocks,
        key: usize,
        options: SortOptions,
    ) -> Result<Option<Self>> {
        let bounds = Bounds::of(blocks, &blocks.scan().output(key))?.with_both_zeros()?;
        let best = if options.descending {
            bounds.high
        } else {
            bounds.low
        };
        let known = best.logical_nulls();
        let is_bounded = |block: usize| {
            let may_hide_first = (options.nulls_first && bounds.may_be_null[block])
                || (options.descending && bounds.may_be_nan[block]);
            !may_hide_first && known.as_ref().is_none_or(|known| known.is_valid(block))
        };
        let is_bounded: Vec<bool> = (0..best.len()).map(is_bounded).collect();
        if 2 * is_bounded.iter().filter(|&&is| is).count() < best.len() {
            return Ok(None);
        }
        let mut order: Vec<usize> = sort_to_indices(&best, Some(options), None)?
            .values()
            .iter()
            .map(|&block| block as usize)
            .collect();
        order.sort_by_key(|&block| is_bounded[block]);
        Ok(Some(Self {
            best,
            is_bounded,
            order,
        }))
    }
}

impl StopScanExec {
    /// `None` if too few blocks have a bound.
    pub(crate) fn plan(ranking: &Arc<BoundStop>, blocks: Arc<dyn Blocks>) -> Result<Option<Plan>> {
        let firsts = ranking
            .leading_key()
            .map(|(key, options)| Firsts::of(&*blocks, key, options))
            .transpose()?
            .flatten();
        Ok(firsts.map(|firsts| {
            Self {
                ranking: Arc::clone(ranking),
                blocks,
                firsts,
            }
            .over([])
        }))
    }
}

impl Operator for StopScanExec {
    const NAME: &str = "StopScanExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        [self.ranking.details(), self.blocks.details()].concat()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        self.ranking.properties(EmissionType::Final)
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let rest = || self.blocks.rest(task);
        let Some(mut selector) = Selector::starting_with(rest, &self.ranking, task).await? else {
            return Ok(());
        };
        let Firsts {
            best,
            is_bounded,
            order,
        } = &self.firsts;
        let mut waves = BlockScheduler::new(order, is_bounded, self.blocks.covers(), task);
        while let Some(blocks) = waves.next() {
            selector
                .absorb_plan(self.blocks.read(blocks, task)?)
                .await?;
            if waves.is_done() {
                break;
            }
            selector.select().await?;
            if let Some(hopeful) =
                selector.may_admit(waves.of_unread(std::slice::from_ref(best))?)?
            {
                waves.retain(|position, group| hopeful.value(position) || !is_bounded[group]);
            }
        }
        selector.finish(output).await
    }
}
