//! Three dimensions and more: cells of a kd-tree, each tested against the rows accepted before it.
//!
//! Only an earlier cell, or the cell itself, can hold a row's dominator. Threads take the cells
//! in order and publish their survivors as blocks, without waiting for each other. A cell may
//! therefore miss the blocks of the few cells still in progress; a short second pass makes up
//! for those. A block may hold a row that turns out to be dominated, which does no harm: whatever
//! that row dominates is dominated.
//!
//! A *cell* is a leaf of the tree. A *block* is up to 256 rows that a candidate is tested against
//! at once, by *codes*: the 64-bit keys of values, cut down to 16 bits. A *hit* is a pair that the
//! codes do not rule out. It is *clear* if they prove dominance, and else a *close call*.

use std::sync::{Arc, Mutex};

use super::Front;
use crate::block_index::{
    BLOCK_ROWS, Block, BlockIndex, Candidates, Codes, Hit, Quantiser, Verdict, kd,
};
use crate::points::{Comparison, Points};
use crate::workers::lock;
use crate::{Backend, Result, Workers};

const CELL_ROWS: usize = 2048;

pub(super) fn solve(points: &Points, backend: Backend, workers: &Workers) -> Result<Front> {
    let codes = Quantiser::fit(points).codes(points, workers)?;
    let mut rows: Vec<u32> = (0..points.len() as u32).collect();
    let cell_rows = (points.len() / 16).clamp(BLOCK_ROWS, CELL_ROWS);
    let lengths = kd::order(&codes, &mut rows, cell_rows, workers)?;
    let cells = cells(points, &mut rows, &lengths, cell_rows, workers)?;

    let solver = CellSolver {
        points,
        codes: &codes,
        backend,
        workers,
        accepted: Mutex::default(),
    };
    let first_pass =
        |index: &mut BlockIndex, (cell, rows)| Ok(solver.first_pass(index, cell, rows));
    let outcomes = workers.map_with(
        cells.into_iter().enumerate(),
        BlockIndex::default,
        first_pass,
    )?;
    let mut accepted = std::mem::take(&mut *lock(&solver.accepted));
    accepted.seal();
    let outcomes = workers.map(outcomes.into_iter().enumerate(), |(cell, outcome)| {
        Ok(solver.second_pass(&accepted.sealed, cell, outcome))
    })?;
    Ok(collect(points.len(), &outcomes))
}

/// Cuts `rows` into its cells. One too large, whose codes are all equal, is cut in exact order.
fn cells<'a>(
    points: &Points,
    mut rows: &'a mut [u32],
    lengths: &[usize],
    cell_rows: usize,
    workers: &Workers,
) -> Result<Vec<&'a [u32]>> {
    let mut cells = Vec::with_capacity(lengths.len());
    for &len in lengths {
        let cell;
        (cell, rows) = rows.split_at_mut(len);
        if len > cell_rows {
            workers.check()?;
            cell.sort_by_key(|&row| points.row(row));
        }
        cells.extend(cell.chunks(cell_rows));
    }
    Ok(cells)
}

/// What the threads share while they solve the cells of one class.
struct CellSolver<'a> {
    points: &'a Points,
    codes: &'a Codes,
    backend: Backend,
    workers: &'a Workers,
    accepted: Mutex<AcceptedBlocks>,
}

/// A block, and the first cell that has rows in it.
type PublishedBlock = (Arc<Block>, usize);

/// The survivors of the cells that are finished, as blocks.
#[derive(Default)]
struct AcceptedBlocks {
    sealed: Vec<PublishedBlock>,
    /// Collects the survivors of cells that have too few for a block of their own.
    open: Option<PublishedBlock>,
}

impl AcceptedBlocks {
    fn seal(&mut self) {
        self.sealed.extend(self.open.take());
    }

    /// Adds `rows` to the open block, or seals that and opens another if they do not fit.
    fn add_few(&mut self, codes: &Codes, rows: &[u32], cell: usize) {
        let fits = |(open, _): &mut PublishedBlock| open.rows().len() + rows.len() <= BLOCK_ROWS;
        let (rows, cell) = match self.open.take_if(fits) {
            Some((open, first)) => ([open.rows(), rows].concat(), first.min(cell)),
            None => (rows.to_vec(), cell),
        };
        self.seal();
        self.open = Some((Arc::new(Block::new(codes, &rows)), cell));
    }
}

/// The result of testing one cell's rows.
struct CellOutcome {
    survivors: Vec<u32>,
    /// Rows set aside as duplicates, each with the equal row of a lower number whose fate it
    /// shares.
    copies: Vec<(u32, u32)>,
    /// How many sealed blocks the cell has been tested against.
    blocks_seen: usize,
}

impl CellSolver<'_> {
    /// Tests a cell against the blocks so far and against itself, and publishes its survivors.
    fn first_pass(&self, index: &mut BlockIndex, cell: usize, rows: &[u32]) -> CellOutcome {
        let open = {
            let accepted = lock(&self.accepted);
            let fresh = &accepted.sealed[index.blocks().len()..];
            index.extend(fresh.iter().map(|(block, _)| Arc::clone(block)));
            accepted.open.clone()
        };
        let mut copies = Vec::new();
        let mut verify = |hit| self.verify(hit, &mut copies);
        let mut candidates = Candidates::new(self.codes, rows);
        if let Some((open, _)) = open {
            open.probe(self.backend, &mut candidates, &mut verify);
        }
        index.probe(self.backend, &mut candidates, &mut verify);

        let remaining = candidates.survivors();
        let mut blocks = self.blocks(&remaining);
        for block in &blocks {
            block.probe(self.backend, &mut candidates, &mut verify);
        }
        let survivors = candidates.survivors();
        if (1..BLOCK_ROWS / 2).contains(&survivors.len()) {
            lock(&self.accepted).add_few(self.codes, &survivors, cell);
        } else {
            if survivors.len().div_ceil(BLOCK_ROWS) < blocks.len() {
                blocks = self.blocks(&survivors);
            }
            let published = blocks.into_iter().map(|block| (Arc::new(block), cell));
            lock(&self.accepted).sealed.extend(published);
        }
        CellOutcome {
            survivors,
            copies,
            blocks_seen: index.blocks().len(),
        }
    }

    /// Tests a cell's survivors against the blocks of earlier cells that its first pass missed.
    fn second_pass(
        &self,
        blocks: &[PublishedBlock],
        cell: usize,
        mut outcome: CellOutcome,
    ) -> CellOutcome {
        let unseen = blocks[outcome.blocks_seen..].iter();
        let mut missed = unseen.filter(|&&(_, first)| first < cell).peekable();
        if !outcome.survivors.is_empty() && missed.peek().is_some() {
            let mut verify = |hit| self.verify(hit, &mut outcome.copies);
            let mut candidates = Candidates::new(self.codes, &outcome.survivors);
            missed.for_each(|(block, _)| block.probe(self.backend, &mut candidates, &mut verify));
            outcome.survivors = candidates.survivors();
        }
        outcome
    }

    /// As few blocks as hold `rows`, of even size.
    fn blocks(&self, rows: &[u32]) -> Vec<Block> {
        let count = rows.len().div_ceil(BLOCK_ROWS).max(1);
        let parts = rows.chunks(rows.len().div_ceil(count).max(1));
        parts.map(|rows| Block::new(self.codes, rows)).collect()
    }

    #[inline]
    fn verify(&self, hit: Hit, copies: &mut Vec<(u32, u32)>) -> Verdict {
        // A cell with many close calls takes long. Once cancelled, its outcome is thrown away.
        if hit.is_clear || self.workers.is_cancelled() {
            return Verdict::Eliminate;
        }
        if hit.dominator == hit.candidate {
            return Verdict::NextDominator;
        }
        let comparison = Comparison::between(
            self.points.row(hit.dominator),
            self.points.row(hit.candidate),
        );
        // Equal rows stand in the order of their numbers, so the first of them is met by all.
        let is_duplicate = comparison.ties() && hit.dominator < hit.candidate;
        if is_duplicate {
            copies.push((hit.candidate, hit.dominator));
        }
        Verdict::eliminate_if(is_duplicate || comparison.dominates())
    }
}

/// The survivors of all cells, and the duplicates of those.
fn collect(len: usize, outcomes: &[CellOutcome]) -> Front {
    let rows = Vec::from_iter(outcomes.iter().flat_map(|o| &o.survivors).copied());
    let mut copies: Vec<_> = outcomes.iter().flat_map(|o| &o.copies).copied().collect();
    let mut stays = vec![false; if copies.is_empty() { 0 } else { len }];
    if !copies.is_empty() {
        rows.iter().for_each(|&row| stays[row as usize] = true);
    }
    // In this order, the row that a duplicate equals is settled before the duplicate.
    copies.sort_unstable_by_key(|&(_, original)| original);
    copies.retain(|&(duplicate, original)| {
        stays[duplicate as usize] = stays[original as usize];
        stays[duplicate as usize]
    });
    let duplicates = copies.into_iter().map(|(duplicate, _)| duplicate).collect();
    Front { rows, duplicates }
}
