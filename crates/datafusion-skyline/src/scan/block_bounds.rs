//! The best that each block can hold in each dimension of a skyline.
//!
//! A block has no corner if a statistic is missing, if it spans `DIFF` groups, or if it may hold a
//! NULL that is not the worst value. NaN needs no care: statistics hide it, but it is worse than any
//! corner.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::{SortOptions, sort_to_indices};
use datafusion::common::Result;
use skyline_kernels::{Criterion, Nulls};

use super::blocks::Blocks;
use super::bounds::Bounds;
use super::parquet::Expression;
use super::scheduler::BlockScheduler;
use crate::exec::Task;

#[derive(Debug)]
pub(crate) struct Corners {
    /// One for each dimension, with a row for each block.
    pub(crate) columns: Vec<ArrayRef>,
    pub(crate) are_known: Vec<bool>,
    /// The blocks without a corner first, and then the most promising.
    pub(crate) order: Vec<usize>,
}

impl Corners {
    /// `dimensions` read the table: one for each criterion, and then the `DIFF` ones. `None` if too
    /// few blocks have a corner.
    pub(crate) fn of(
        blocks: &dyn Blocks,
        dimensions: &[Expression],
        criteria: &[Criterion],
    ) -> Result<Option<Self>> {
        let count = blocks.count();
        let (mut columns, mut are_known, mut rank_sums) =
            (Vec::new(), vec![true; count], vec![0; count]);
        for (position, dimension) in dimensions.iter().enumerate() {
            let bounds = Bounds::of(blocks, dimension)?;
            let Some(criterion) = criteria.get(position) else {
                (are_known.iter_mut().zip(bounds.are_constant()))
                    .for_each(|(known, is)| *known &= is);
                columns.push(bounds.low);
                continue;
            };
            let best = if criterion.maximize {
                bounds.high
            } else {
                bounds.low
            };
            let valid = best.logical_nulls();
            for (block, is_known) in are_known.iter_mut().enumerate() {
                *is_known &= valid.as_ref().is_none_or(|valid| valid.is_valid(block))
                    && (criterion.nulls == Nulls::Last || !bounds.may_be_null[block]);
            }
            if count > 0 && !are_known.contains(&true) {
                return Ok(None);
            }
            let ranked = sort_to_indices(
                &best,
                Some(SortOptions::new(criterion.maximize, true)),
                None,
            )?;
            for (rank, &block) in ranked.values().iter().enumerate() {
                rank_sums[block as usize] += rank;
            }
            columns.push(best);
        }
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by_key(|&block| (are_known[block], rank_sums[block]));
        let are_enough = 2 * are_known.iter().filter(|&&is| is).count() >= count;
        Ok(are_enough.then_some(Self {
            columns,
            are_known,
            order,
        }))
    }

    pub(crate) fn waves(&self, blocks: &dyn Blocks, task: &Task) -> BlockScheduler {
        BlockScheduler::new(&self.order, &self.are_known, blocks.covers(), task)
    }
}
