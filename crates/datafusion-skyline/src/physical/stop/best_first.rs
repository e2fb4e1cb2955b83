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

use super::ranking::Ranking;
use super::selector::Selector;

use crate::physical::operator::{Operator, Output, Plan, Task};
use crate::physical::parquet::{Blocks, Bounds, Waves};

#[derive(Debug)]
pub(super) struct StopScan {
    ranking: Arc<Ranking>,
    blocks: Arc<dyn Blocks>,
    firsts: Firsts,
}

/// The best first key of each block.
#[derive(Debug)]
pub(in crate::physical) struct Firsts {
    pub(in crate::physical) best: ArrayRef,
    pub(in crate::physical) is_bounded: Vec<bool>,
    /// The blocks without a bound first, and then the most promising.
    pub(in crate::physical) order: Vec<usize>,
}

impl Firsts {
    /// `None` if too few blocks have a bound on the output `key`.
    pub(in crate::physical) fn of(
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

impl StopScan {
    /// `None` if too few blocks have a bound.
    pub(super) fn plan(ranking: &Arc<Ranking>, blocks: Arc<dyn Blocks>) -> Result<Option<Plan>> {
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

impl Operator for StopScan {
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
        let mut waves = Waves::new(order, is_bounded, self.blocks.covers(), task);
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
