//! Exact skylines of rows of keys.
//!
//! Within a *class* (one `DIFF` group, one NULL pattern) dominance is transitive, and the usual
//! methods apply: a `window` for few rows, a `sweep` for two dimensions, and `blocked` for the
//! rest. Across patterns it is not, so `cross_dominance` runs last, and deletes nothing until every
//! row has been tested.
//!
//! A *key* is a value as a number in which smaller is better. `DIFF` dimensions only group rows,
//! and a *NULL pattern* is the dimensions in which a row's NULLs are left out of comparisons.
//!
//! `classes` splits rows into classes, `sorted` puts them in lexicographic order, and `depth` finds
//! each row's level or its number of dominators.

mod blocked;
mod classes;
mod cross_dominance;
mod depth;
mod sorted;
mod sweep;
mod window;

use std::ops::Range;

pub(crate) use classes::Classes;
pub(crate) use cross_dominance::{Sides, undominated};
pub(crate) use depth::{DUPLICATE, depths};
pub(crate) use sorted::SortedPoints;

use crate::keys::{KeyTable, MISSING};
use crate::points::Points;
use crate::{Backend, Result, Workers};

/// A Pareto front: the numbers of the rows that stay.
#[derive(Debug, Default)]
pub(crate) struct Front {
    /// The first of each set of equal rows.
    pub(crate) rows: Vec<u32>,
    /// The rest of each set.
    pub(crate) duplicates: Vec<u32>,
}

impl Front {
    /// The rows whose depth is less than `limit`.
    pub(crate) fn above(depths: &[u32], limit: u32) -> Self {
        let rows = (0..depths.len() as u32).filter(|&row| depths[row as usize] < limit);
        Self {
            rows: rows.collect(),
            duplicates: Vec::new(),
        }
    }

    /// Adds a front whose rows are positions in `row_ids`.
    fn absorb(&mut self, other: &Front, row_ids: &[u32]) {
        let row_id = |&row: &u32| row_ids[row as usize];
        self.rows.extend(other.rows.iter().map(row_id));
        self.duplicates.extend(other.duplicates.iter().map(row_id));
    }

    fn concat(fronts: impl IntoIterator<Item = Front>) -> Front {
        let mut all = Front::default();
        for front in fronts {
            all.rows.extend(front.rows);
            all.duplicates.extend(front.duplicates);
        }
        all
    }
}

/// The rows that no row of their group dominates.
pub(crate) fn skyline(table: &KeyTable, backend: Backend, workers: &Workers) -> Result<Front> {
    let front = reduce(table, backend, workers)?;
    if !table.has_missing {
        return Ok(front);
    }
    // Every row is tested, but duplicates need not serve as dominators too.
    let sides = Sides {
        dominators: front.rows.len() as u32,
        candidates: 0,
    };
    let row_ids = [front.rows, front.duplicates].concat();
    let mut front = Front::default();
    for position in undominated(table, &row_ids, sides, backend, workers)? {
        match position < sides.dominators {
            true => front.rows.push(row_ids[position as usize]),
            false => front.duplicates.push(row_ids[position as usize]),
        }
    }
    Ok(front)
}

/// The rows that no row of their class dominates.
pub(crate) fn reduce(table: &KeyTable, backend: Backend, workers: &Workers) -> Result<Front> {
    if table.groups.is_none() && !table.has_missing {
        return solve_class(&table.points, backend, workers);
    }
    let classes = Classes::from_table(table, workers)?;
    for_each_class(&classes, workers, |run, workers| {
        solve_run(&table.points, &classes, run, backend, workers)
    })
    .map(Front::concat)
}

/// Calls `solve` on runs of classes: a large class alone with all threads, small ones side by side.
fn for_each_class<T: Send>(
    classes: &Classes,
    workers: &Workers,
    solve: impl Fn(Range<usize>, &Workers) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    const RUN_ROWS: usize = 4096;
    let share = (classes.rows(0..classes.len()).len() / (2 * workers.threads())).max(RUN_ROWS);
    let (large, small): (Vec<_>, Vec<_>) =
        (classes.runs(RUN_ROWS)).partition(|run| classes.rows(run.clone()).len() > share);
    let alone = workers.alone();
    let mut fronts = workers.map(small.into_iter(), |run| solve(run, &alone))?;
    for run in large {
        fronts.push(solve(run, workers)?);
    }
    Ok(fronts)
}

/// The fronts of the consecutive classes in `run`, as one.
fn solve_run(
    points: &Points,
    classes: &Classes,
    run: Range<usize>,
    backend: Backend,
    workers: &Workers,
) -> Result<Front> {
    let mut front = Front::default();
    let is_small = |rows: &&[u32]| rows.len() <= window::MAX_ROWS;
    let members = run.map(|class| classes.rows(class..class + 1));
    // Gathering all small classes first lets their cache misses overlap.
    let small: Vec<&[u32]> = members.clone().filter(is_small).collect();
    let row_ids = small.concat();
    let lengths = small.iter().map(|rows| rows.len());
    front.absorb(&window::solve(&points.gather(&row_ids), lengths), &row_ids);

    for rows in members.filter(|rows| !is_small(rows)) {
        let first = points.row(rows[0]);
        // One dimension stays even if all are missing values: it makes the rows equal.
        let mut known: Vec<usize> = (0..first.len())
            .filter(|&dim| first[dim] != MISSING)
            .collect();
        known.resize(known.len().max(1), 0);
        let class = match known.len() == first.len() {
            true => points.gather(rows),
            false => points.project(rows, &known),
        };
        front.absorb(&solve_class(&class, backend, workers)?, rows);
    }
    Ok(front)
}

fn solve_class(points: &Points, backend: Backend, workers: &Workers) -> Result<Front> {
    let workers = &workers.for_rows(points.len());
    // A window over one dimension holds one row, so it is a single pass at any size.
    if points.dims() == 1 || points.len() <= window::MAX_ROWS {
        Ok(window::solve(points, std::iter::once(points.len())))
    } else if points.dims() == 2 {
        sweep::solve(points, workers)
    } else {
        blocked::solve(points, backend, workers)
    }
}
