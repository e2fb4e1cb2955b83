//! Tests one set of rows (*candidates*) against another (*dominators*), whatever their NULL
//! patterns.
//!
//! One index serves all patterns: a missing value is the best code in a dominator and the worst in
//! a candidate, so it rules no pair out. A row in both sets stays a dominator until all have been
//! tested, because a dominated row still dominates others.
//!
//! A *missing value* is a NULL that is left out of comparisons, and a *NULL pattern* is where a row
//! has those. The index holds dominators in *blocks* of up to 256, and compares *codes*: the 64-bit
//! *keys* of values, cut down to 16 bits. A block's *corner* is its best key in each dimension.

use std::sync::Arc;

use super::{Classes, Front, for_each_class, window};
use crate::block_index::{Block, BlockIndex, Candidates, Code, Hit, Quantiser, Verdict, kd};
use crate::keys::{Key, KeyTable, MISSING};
use crate::points::{Comparison, Points};
use crate::{Backend, Result, Workers};

const CELL_ROWS: usize = 1024;

/// The two sets within one list of rows: the dominators end at one position, and the candidates
/// start at another. They may overlap.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sides {
    pub(crate) dominators: u32,
    pub(crate) candidates: u32,
}

/// The positions in `row_ids` of the candidates that no dominator of their group dominates.
pub(crate) fn undominated(
    table: &KeyTable,
    row_ids: &[u32],
    sides: Sides,
    backend: Backend,
    workers: &Workers,
) -> Result<Vec<u32>> {
    let labels: Vec<u32> = row_ids.iter().map(|&row| table.group(row)).collect();
    let groups = Classes::by_label(&labels, workers)?;
    let fronts = for_each_class(&groups, workers, |run, workers| {
        let mut front = Front::default();
        for members in run.map(|group| groups.rows(group..group + 1)) {
            let before = |end: u32| members.partition_point(|&member| member < end);
            let candidates: Vec<u32> =
                (before(sides.candidates) as u32..members.len() as u32).collect();
            if candidates.is_empty() {
                continue;
            }
            let rows: Vec<u32> = members.iter().map(|&m| row_ids[m as usize]).collect();
            let points = table.points.gather(&rows);
            let kept = undominated_in_group(
                &points,
                before(sides.dominators),
                candidates,
                backend,
                workers,
            )?;
            front
                .rows
                .extend(kept.into_iter().map(|kept| members[kept as usize]));
        }
        Ok(front)
    })?;
    Ok(Front::concat(fronts).rows)
}

/// The `rows` of `points` that none of its first `dominators` rows dominates.
fn undominated_in_group(
    points: &Points,
    dominators: usize,
    mut rows: Vec<u32>,
    backend: Backend,
    workers: &Workers,
) -> Result<Vec<u32>> {
    let compare = |a, b| Comparison::where_known(points.row(a), points.row(b));
    if dominators <= window::MAX_ROWS / 4 {
        rows.retain(|&row| {
            !(0..dominators as u32).any(|dominator| compare(dominator, row).dominates())
        });
        return Ok(rows);
    }

    let workers = &workers.for_rows(points.len());
    let mut codes = Quantiser::fit(points).codes(points, workers)?;
    let set_missing = |codes: &mut [Code], to| {
        let cells = codes.iter_mut().zip(points.cells());
        cells
            .filter(|(_, key)| **key == MISSING)
            .for_each(|(code, _)| *code = to);
    };
    set_missing(codes.cells_mut(), 0);
    let index = BlockIndex::build(&codes, (0..dominators as u32).collect(), workers)?;
    set_missing(codes.cells_mut(), Code::MAX);
    kd::order(&codes, &mut rows, CELL_ROWS, workers)?;

    let missing = points
        .rows()
        .map(|keys| keys.iter().filter(|&&key| key == MISSING).count());
    let may_share_no_dimension = 2 * missing.max().unwrap_or(0) >= points.dims();
    let corners = KnownCorners::new(points, dominators, index.blocks());
    let kept = workers.map(rows.chunks(CELL_ROWS), |rows| {
        let mut candidates = Candidates::new(&codes, rows);
        // Two rows with no known dimension in common differ in every code, yet neither wins.
        if may_share_no_dimension {
            candidates.distrust_codes();
        }
        index.probe(backend, &mut candidates, &mut |hit: Hit| {
            if compare(hit.dominator, hit.candidate).dominates() {
                Verdict::Eliminate
            } else if Comparison::where_known(
                corners.around(hit.dominator),
                points.row(hit.candidate),
            )
            .better
            {
                Verdict::NextDominator
            } else {
                Verdict::NextBlock
            }
        });
        Ok(candidates.survivors())
    })?;
    Ok(kept.concat())
}

/// Each block's best keys, missing values aside. They dismiss, in one step, a block full of ties
/// with a row.
struct KnownCorners {
    corners: Points,
    block_of: Vec<u32>,
}

impl KnownCorners {
    fn new(points: &Points, dominators: usize, blocks: &[Arc<Block>]) -> Self {
        let mut corners = Points::zeroed(blocks.len(), points.dims());
        let mut block_of = vec![0; dominators];
        let cells = corners.cells_mut().chunks_exact_mut(points.dims());
        for ((block, number), corner) in blocks.iter().zip(0..).zip(cells) {
            for (dim, best) in corner.iter_mut().enumerate() {
                let keys = block.rows().iter().map(|&row| points.at(row, dim));
                *best = keys.filter(|&key| key != MISSING).min().unwrap_or(MISSING);
            }
            for &row in block.rows() {
                block_of[row as usize] = number;
            }
        }
        Self { corners, block_of }
    }

    /// The corner of the block that holds `dominator`.
    fn around(&self, dominator: u32) -> &[Key] {
        self.corners.row(self.block_of[dominator as usize])
    }
}
