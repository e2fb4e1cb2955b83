//! The best that each block can hold, by which a best-first scan orders blocks and rules them out.
//!
//! A block is a Parquet row group or a part of an index. Its *corner* is its best value in each
//! dimension of a skyline.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, UInt32Array, UInt64Array};
use datafusion::arrow::compute::{SortOptions, sort_to_indices, take_arrays};
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use skyline_kernels::{Criterion, Nulls};

use super::ParquetScan;
use super::blocks::Blocks;
use super::bounds::Bounds;

/// An optimistic bound on each block: no row of the block is better in any of some keys.
#[derive(Debug)]
pub(crate) struct BlockBounds {
    /// One array for each key, with an entry for each block. For a skyline, a block's *corner*.
    pub(crate) best: Vec<ArrayRef>,
    /// A block without a bound must be read, and its entries in `best` mean nothing.
    pub(crate) is_bounded: Vec<bool>,
    /// The blocks without a bound first, and then the most promising.
    pub(crate) order: Vec<usize>,
}

impl BlockBounds {
    /// No bound on any of `count` blocks.
    pub(crate) fn unknown(count: usize) -> Self {
        Self {
            best: Vec::new(),
            is_bounded: vec![false; count],
            order: (0..count).collect(),
        }
    }

    /// The corners for a skyline. `dimensions` read the table: one for each criterion, and then the
    /// `DIFF` (grouping) ones. `None` if too few blocks have a corner.
    ///
    /// A block has none if a statistic is missing, if it spans `DIFF` groups, or if it may hold a
    /// NULL that is not the worst value. NaN needs no care: statistics hide NaN, but NaN is worse
    /// than any corner.
    pub(crate) fn for_skyline(
        blocks: &dyn Blocks,
        dimensions: &[PhysicalExprRef],
        criteria: &[Criterion],
    ) -> Result<Option<Self>> {
        let mut corners = Self {
            is_bounded: vec![true; blocks.count()],
            ..Self::unknown(blocks.count())
        };
        let mut rank_sums = vec![0; blocks.count()];
        for (position, dimension) in dimensions.iter().enumerate() {
            let bounds = Bounds::try_new(blocks, dimension)?;
            let Some(criterion) = criteria.get(position) else {
                let are_constant = Vec::from_iter(bounds.are_constant());
                corners.require(|block| are_constant[block]);
                corners.best.push(bounds.low);
                continue;
            };
            corners.require(|block| criterion.nulls == Nulls::Last || !bounds.may_be_null[block]);
            let ranked = corners.add_key(&bounds, SortOptions::new(criterion.maximize, true))?;
            if !corners.are_enough() {
                return Ok(None);
            }
            for (rank, &block) in ranked.values().iter().enumerate() {
                rank_sums[block as usize] += rank;
            }
        }
        (corners.order).sort_by_key(|&block| (corners.is_bounded[block], rank_sums[block]));
        Ok(corners.are_enough().then_some(corners))
    }

    /// The bounds on a sort's first key, the scan's output `key`. `None` if too few blocks have one.
    ///
    /// A block has none if it may hold a value that sorts first and that statistics hide: NULL
    /// under `NULLS FIRST`, or NaN under `DESC`.
    pub(crate) fn for_sort_key(
        blocks: &dyn Blocks,
        key: usize,
        options: SortOptions,
    ) -> Result<Option<Self>> {
        // A sort puts `-0.0` below `0.0`, so a bound of zero must allow for both.
        let bounds = Bounds::try_new(blocks, &blocks.scan().output(key))?.with_both_zeros()?;
        let mut firsts = Self {
            is_bounded: vec![true; blocks.count()],
            ..Self::unknown(0)
        };
        firsts.require(|block| !(options.nulls_first && bounds.may_be_null[block]));
        firsts.require(|block| !(options.descending && bounds.may_be_nan[block]));
        let ranked = firsts.add_key(&bounds, options)?;
        firsts.order = ranked
            .values()
            .iter()
            .map(|&block| block as usize)
            .collect();
        firsts.order.sort_by_key(|&block| firsts.is_bounded[block]);
        Ok(firsts.are_enough().then_some(firsts))
    }

    /// Adds the end of `bounds`, low or high, that sorts first, and gives the blocks in the order
    /// of that end.
    fn add_key(&mut self, bounds: &Bounds, options: SortOptions) -> Result<UInt32Array> {
        let best = if options.descending {
            &bounds.high
        } else {
            &bounds.low
        };
        if let Some(known) = best.logical_nulls() {
            self.require(|block| known.is_valid(block));
        }
        self.best.push(Arc::clone(best));
        Ok(sort_to_indices(best, Some(options), None)?)
    }

    /// Takes the bound from each block that fails `test`.
    fn require(&mut self, test: impl Fn(usize) -> bool) {
        for (block, is_bounded) in self.is_bounded.iter_mut().enumerate() {
            *is_bounded &= test(block);
        }
    }

    /// With bounds on fewer than half of the blocks, a plain scan is quicker.
    fn are_enough(&self) -> bool {
        let bounded = self.is_bounded.iter().filter(|&&is_bounded| is_bounded);
        2 * bounded.count() >= self.is_bounded.len()
    }

    /// The entries of [`Self::best`] for `blocks`.
    pub(super) fn select(&self, blocks: &[usize]) -> Result<Vec<ArrayRef>> {
        let positions = UInt64Array::from_iter_values(blocks.iter().map(|&block| block as u64));
        Ok(take_arrays(&self.best, &positions, None)?)
    }
}

impl ParquetScan {
    /// The rows of its row groups, before any filter.
    pub(crate) fn stored_rows(&self) -> usize {
        self.row_groups.iter().map(|group| group.rows).sum()
    }
}
