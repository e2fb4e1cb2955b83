//! How far behind the skyline each row lies: its level, or its number of dominators.
//!
//! Rows are visited in an order in which dominators come first. Those found too deep are
//! forgotten: whatever they dominate is put too deep by the rows that remain.
//!
//! A row's *level* is the length of the longest chain of rows that dominate it. Rows compete within
//! a *class*: one group, with missing values in the same dimensions. A *point* is a distinct row of
//! *keys*, numbers in which smaller is better, and *codes* are keys cut down to 16 bits.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Classes, SortedPoints, for_each_class, window};
use crate::block_index::{
    BLOCK_ROWS, Block, Candidates, GrowingIndex, Hit, Quantiser, Verdict, kd,
};
use crate::keys::{Key, KeyTable};
use crate::points::{Comparison, Points};
use crate::{Result, SkylineKernel, SkylineVariant, Workers};

/// Stands in place of a depth, for all but the first of some equal rows under `DISTINCT`.
pub(crate) const DUPLICATE: u32 = u32::MAX;

/// Each row's depth within its class, up to the kernel's limit.
pub(crate) fn depths(
    table: &KeyTable,
    kernel: &SkylineKernel,
    workers: &Workers,
) -> Result<Vec<u32>> {
    if table.groups.is_none() && !table.has_missing {
        return depths_in_class(&table.points, kernel, workers);
    }
    let classes = Classes::from_table(table, workers)?;
    let runs = for_each_class(&classes, workers, |run, workers| {
        let mut depths = Vec::new();
        for class in run.clone() {
            let points = table.points.gather(classes.rows(class..class + 1));
            depths.extend(depths_in_class(&points, kernel, workers)?);
        }
        Ok((run, depths))
    })?;
    let mut depths = vec![0; table.points.len()];
    for (run, found) in runs {
        (classes.rows(run).iter().zip(found))
            .for_each(|(&row, depth)| depths[row as usize] = depth);
    }
    Ok(depths)
}

fn depths_in_class(points: &Points, kernel: &SkylineKernel, workers: &Workers) -> Result<Vec<u32>> {
    if points.len() <= 1 {
        return Ok(vec![0; points.len()]);
    }
    let workers = &workers.for_rows(points.len());
    let sorted = SortedPoints::build(points, workers)?;
    let mut counter = DepthCounter {
        kernel,
        sorted: &sorted,
        limit: kernel.variant.limit(),
        depths: vec![0; sorted.points.len()],
    };
    match (points.dims(), kernel.variant) {
        (1 | 2, SkylineVariant::Levels(_)) => counter.levels_in_a_plane(),
        _ if sorted.points.len() <= window::MAX_ROWS => counter.pair_by_pair(),
        (1 | 2, _) => counter.counts_in_a_plane(),
        _ => counter.cell_by_cell(workers)?,
    }
    let mut depths = vec![DUPLICATE; points.len()];
    for (point, depth) in (0..).zip(counter.depths) {
        let rows = sorted.rows_of(point);
        let rows = if kernel.distinct { &rows[..1] } else { rows };
        rows.iter().for_each(|&row| depths[row as usize] = depth);
    }
    Ok(depths)
}

/// The depths of one class's distinct points, as far as they are known.
struct DepthCounter<'a> {
    kernel: &'a SkylineKernel,
    sorted: &'a SortedPoints,
    limit: u32,
    depths: Vec<u32>,
}

impl DepthCounter<'_> {
    /// How many dominators `point` counts for.
    fn weight(&self, point: u32) -> u32 {
        match self.kernel.distinct {
            true => 1,
            false => self.sorted.rows_of(point).len() as u32,
        }
    }

    /// Records that `dominator`, whose depth is final, dominates `point`. Returns whether `point`
    /// is now too deep.
    #[inline(always)]
    fn add_dominator(&mut self, point: u32, dominator: u32) -> bool {
        let before = self.depths[point as usize];
        let depth = match self.kernel.variant {
            SkylineVariant::Levels(_) => before.max(self.depths[dominator as usize] + 1),
            SkylineVariant::Front | SkylineVariant::Band(_) => before + self.weight(dominator),
        };
        self.depths[point as usize] = depth.min(self.limit);
        depth >= self.limit
    }

    #[inline(always)]
    fn dominates(&self, dominator: u32, point: u32) -> bool {
        Comparison::between(
            self.sorted.points.row(dominator),
            self.sorted.points.row(point),
        )
        .dominates()
    }

    fn pair_by_pair(&mut self) {
        for point in 0..self.depths.len() as u32 {
            (0..point).any(|dominator| {
                self.dominates(dominator, point) && self.add_dominator(point, dominator)
            });
        }
    }

    /// In a plane, an earlier point dominates a later one unless its last key is worse.
    fn last_keys(&self) -> impl Iterator<Item = Key> + use<'_> {
        self.sorted.points.rows().map(|keys| keys[keys.len() - 1])
    }

    fn levels_in_a_plane(&mut self) {
        // The best last key of each level so far, which rises from level to level.
        let mut best: Vec<Key> = Vec::new();
        let level_of = |key: Key| {
            let level = best.partition_point(|&best| best <= key);
            if level < best.len() {
                best[level] = key;
            } else if level < self.limit as usize {
                best.push(key);
            }
            level as u32
        };
        self.depths = self.last_keys().map(level_of).collect();
    }

    /// Counts with a Fenwick tree, over the points in their order, as their last keys rise.
    fn counts_in_a_plane(&mut self) {
        let mut rising: Vec<(Key, u32)> = self.last_keys().zip(0..).collect();
        rising.sort_unstable();
        let mut tree = vec![0; rising.len() + 1];
        for (_, point) in rising {
            let mut count = 0;
            let mut node = point as usize;
            while node > 0 {
                count += tree[node];
                node &= node - 1;
            }
            self.depths[point as usize] = count.min(self.limit);
            let mut node = point as usize + 1;
            while count < self.limit && node < tree.len() {
                tree[node] += self.weight(point);
                node += node & node.wrapping_neg();
            }
        }
    }

    /// Visits the points as the *cells* (leaves) of a kd-tree. Those not too deep are kept in
    /// *blocks* of up to 256, against which later cells are tested by their codes.
    fn cell_by_cell(&mut self, workers: &Workers) -> Result<()> {
        let points = &self.sorted.points;
        let backend = self.kernel.backend;
        let codes = Quantiser::fit(points).codes(points, workers)?;
        let mut rows: Vec<u32> = (0..points.len() as u32).collect();
        let lengths = kd::order(&codes, &mut rows, BLOCK_ROWS, workers)?;
        let mut rest = &rows[..];
        let mut accepted = GrowingIndex::default();
        for len in lengths {
            let cell;
            (cell, rest) = rest.split_at(len);
            // A larger cell was never split, so its points are still in order.
            for cell in cell.chunks(BLOCK_ROWS) {
                workers.check()?;
                self.probe_earlier_cells(&accepted, Candidates::verified(&codes, cell));
                let mut cell = cell.to_vec();
                cell.retain(|&point| self.depths[point as usize] < self.limit);
                if cell.is_empty() {
                    continue;
                }
                // Candidates are verified in their order, so each meets dominators whose depths are
                // final.
                cell.sort_unstable();
                let mut verify = |hit| self.verify(hit, Verdict::NextDominator);
                let mut candidates = Candidates::verified(&codes, &cell);
                Block::new(&codes, &cell).probe(backend, &mut candidates, &mut verify);
                cell.retain(|&point| self.depths[point as usize] < self.limit);
                accepted.add(&codes, &cell, |point| Reverse(self.depths[point as usize]));
            }
        }
        Ok(())
    }

    /// Tests `candidates` against the blocks of `accepted`, each of which has its deepest rows
    /// first.
    fn probe_earlier_cells(&mut self, accepted: &GrowingIndex, mut candidates: Candidates) {
        let backend = self.kernel.backend;
        if !matches!(self.kernel.variant, SkylineVariant::Levels(_)) {
            return accepted.probe(backend, &mut candidates, &mut |hit| {
                self.verify(hit, Verdict::NextDominator)
            });
        }
        // Only the deepest dominator counts, so a candidate needs no more tests once it is deeper
        // than every row of the blocks that are left.
        let blocks = accepted.in_reach(backend, &candidates);
        let deepest = blocks
            .iter()
            .map(|block| self.depths[block.rows()[0] as usize]);
        let mut deepest_first: BinaryHeap<(u32, usize)> = deepest.zip(0..).collect();
        let mut floor = u32::MAX;
        while let Some((deepest, block)) = deepest_first.pop().filter(|_| !candidates.is_empty()) {
            if std::mem::replace(&mut floor, deepest) > deepest {
                candidates.retain(|point| self.depths[point as usize] <= deepest);
            }
            let mut verify = |hit: Hit| match self.depths[hit.dominator as usize]
                < self.depths[hit.candidate as usize]
            {
                true => Verdict::NextBlock,
                false => self.verify(hit, Verdict::NextBlock),
            };
            blocks[block].probe(backend, &mut candidates, &mut verify);
        }
    }

    /// Confirms a possible dominator on the keys, unless the codes were clear, and records it.
    /// Gives `after_a_dominator` if it does dominate, and the candidate is still not too deep.
    #[inline(always)]
    fn verify(&mut self, hit: Hit, after_a_dominator: Verdict) -> Verdict {
        if !hit.is_clear && !self.dominates(hit.dominator, hit.candidate) {
            Verdict::NextDominator
        } else if self.add_dominator(hit.candidate, hit.dominator) {
            Verdict::Eliminate
        } else {
            after_a_dominator
        }
    }
}
