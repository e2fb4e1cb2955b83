//! One set of rows against another, whatever their patterns of gaps.
//!
//! One index serves all patterns: a gap is the best code in a rival and the worst in a
//! candidate, so it rules no pair out. A row in both sets stays a rival until all have been
//! tested, because a dominated row still dominates others.

use std::sync::Arc;

use super::{Classes, Front, for_each_class, window};
use crate::index::{Block, Candidates, Code, Hit, Index, Quantiser, Verdict, kd};
use crate::keys::{GAP, Key, Table};
use crate::points::{Comparison, Points};
use crate::{Backend, Result, Workers};

const CELL_ROWS: usize = 1024;

/// The rows of a list that take part: those before `rivals`, and those from `candidates` on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sides {
    pub(crate) rivals: u32,
    pub(crate) candidates: u32,
}

/// The positions in `names` of the candidates that no rival of their group dominates.
pub(crate) fn undominated(
    table: &Table,
    names: &[u32],
    sides: Sides,
    backend: Backend,
    workers: &Workers,
) -> Result<Vec<u32>> {
    let labels: Vec<u32> = names.iter().map(|&row| table.group(row)).collect();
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
            let rows: Vec<u32> = members.iter().map(|&m| names[m as usize]).collect();
            let points = table.points.gather(&rows);
            let kept =
                undominated_in_group(&points, before(sides.rivals), candidates, backend, workers)?;
            front
                .rows
                .extend(kept.into_iter().map(|kept| members[kept as usize]));
        }
        Ok(front)
    })?;
    Ok(Front::concat(fronts).rows)
}

/// The `rows` of `points` that none of its first `rivals` rows dominates.
fn undominated_in_group(
    points: &Points,
    rivals: usize,
    mut rows: Vec<u32>,
    backend: Backend,
    workers: &Workers,
) -> Result<Vec<u32>> {
    let compare = |a, b| Comparison::where_known(points.row(a), points.row(b));
    if rivals <= window::MAX_ROWS / 4 {
        rows.retain(|&row| !(0..rivals as u32).any(|rival| compare(rival, row).dominates()));
        return Ok(rows);
    }

    let workers = &workers.for_rows(points.len());
    let mut codes = Quantiser::fit(points).codes(points, workers)?;
    let set_gaps = |codes: &mut [Code], to| {
        let cells = codes.iter_mut().zip(points.cells());
        cells
            .filter(|(_, key)| **key == GAP)
            .for_each(|(code, _)| *code = to);
    };
    set_gaps(codes.cells_mut(), 0);
    let index = Index::of(&codes, (0..rivals as u32).collect(), workers)?;
    set_gaps(codes.cells_mut(), Code::MAX);
    kd::order(&codes, &mut rows, CELL_ROWS, workers)?;

    let gaps = points
        .rows()
        .map(|keys| keys.iter().filter(|&&key| key == GAP).count());
    let may_share_no_dimension = 2 * gaps.max().unwrap_or(0) >= points.dims();
    let corners = KnownCorners::of(points, rivals, index.blocks());
    let kept = workers.map(rows.chunks(CELL_ROWS), |rows| {
        let mut candidates = Candidates::of(&codes, rows);
        if may_share_no_dimension {
            candidates.distrust_codes();
        }
        index.probe(backend, &mut candidates, &mut |hit: Hit| {
            if compare(hit.rival, hit.candidate).dominates() {
                Verdict::Retire
            } else if Comparison::where_known(corners.around(hit.rival), points.row(hit.candidate))
                .better
            {
                Verdict::NextRival
            } else {
                Verdict::NextBlock
            }
        });
        Ok(candidates.survivors())
    })?;
    Ok(kept.concat())
}

/// Each block's best known keys. They dismiss, in one step, a block full of ties with a row.
struct KnownCorners {
    corners: Points,
    block_of: Vec<u32>,
}

impl KnownCorners {
    fn of(points: &Points, rivals: usize, blocks: &[Arc<Block>]) -> Self {
        let mut corners = Points::zeroed(blocks.len(), points.dims());
        let mut block_of = vec![0; rivals];
        let cells = corners.cells_mut().chunks_exact_mut(points.dims());
        for ((block, number), corner) in blocks.iter().zip(0..).zip(cells) {
            for (dim, best) in corner.iter_mut().enumerate() {
                let keys = block.rows().iter().map(|&row| points.at(row, dim));
                *best = keys.filter(|&key| key != GAP).min().unwrap_or(GAP);
            }
            block
                .rows()
                .iter()
                .for_each(|&row| block_of[row as usize] = number);
        }
        Self { corners, block_of }
    }

    fn around(&self, rival: u32) -> &[Key] {
        self.corners.row(self.block_of[rival as usize])
    }
}
