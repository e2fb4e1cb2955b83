//! The search behind `DIVERSE BY`, for a set of rows (*members*) that lie far apart.
//!
//! Rows are chosen greedily, and then swapped while that lowers the cost (see `Objective`). Only
//! removing a member of the closest pair, or the member furthest from the target, can lower the
//! cost. So each round makes up to three searches for the best row to add. A search skips the
//! *cells*, small boxes of nearby rows, that cannot hold that row.

use std::cmp::Ordering;

use super::grid::Cell;
use crate::{Result, Workers};

/// The rows and the target, with each column normalised to run from 0 to 1.
pub(super) struct Space {
    pub(super) columns: Vec<Vec<f64>>,
    pub(super) target: Vec<f64>,
}

fn length(steps: impl Iterator<Item = f64>) -> f64 {
    steps.map(|step| step * step).sum::<f64>().sqrt()
}

impl Space {
    fn coordinates(&self, row: u32) -> impl Iterator<Item = f64> {
        self.columns.iter().map(move |column| column[row as usize])
    }

    fn distance(&self, row: u32, to: &[f64]) -> f64 {
        length(self.coordinates(row).zip(to).map(|(from, to)| from - to))
    }

    fn to_target(&self, row: u32) -> f64 {
        self.distance(row, &self.target)
    }
}

/// The two terms of a set's cost: its smallest distance between two rows (`spread`), and its
/// largest to the target (`reach`).
#[derive(Clone, Copy)]
struct Objective {
    spread: f64,
    reach: f64,
}

impl Objective {
    /// The objective after adding a row at `distance` from the nearest member.
    fn with(self, distance: f64, to_target: f64) -> Self {
        Self {
            spread: self.spread.min(distance),
            reach: self.reach.max(to_target),
        }
    }

    fn cost(self, weight: f64) -> f64 {
        weight * self.reach - (1.0 - weight) * self.spread
    }
}

/// A chosen row, and the nearest other one.
struct Member {
    row: u32,
    coordinates: Vec<f64>,
    neighbour: NearestMember,
}

/// A row to add, the cost with it, and its distance from the nearest member.
#[derive(Clone, Copy)]
struct Candidate {
    row: u32,
    cost: f64,
    distance: f64,
}

/// The member that was nearest when last looked for. While it stays a member, its distance is an
/// upper bound on that of the nearest.
#[derive(Clone, Copy)]
struct NearestMember {
    row: u32,
    distance: f64,
}

impl NearestMember {
    const NONE: Self = Self {
        row: 0,
        distance: f64::INFINITY,
    };

    fn nearest<'a>(
        members: impl IntoIterator<Item = &'a Member>,
        distance: impl Fn(&[f64]) -> f64,
    ) -> Self {
        let distances = members.into_iter().map(|member| Self {
            row: member.row,
            distance: distance(&member.coordinates),
        });
        distances
            .min_by(|a, b| a.distance.total_cmp(&b.distance))
            .unwrap_or(Self::NONE)
    }
}

/// Bounds on the distances of a cell's rows, or of one row, which limit how good they can be.
#[derive(Clone, Copy)]
struct Bound {
    /// The least distance to the target.
    to_target: f64,
    nearest: NearestMember,
}

impl Bound {
    fn new(to_target: f64) -> Self {
        Self {
            to_target,
            nearest: NearestMember::NONE,
        }
    }
}

/// The state of the search: the members so far, and the bounds that prune it.
pub(super) struct LocalSearch<'a> {
    space: Space,
    cells: Vec<Cell>,
    order: &'a dyn Fn(usize, usize) -> Ordering,
    members: Vec<Member>,
    is_member: Vec<bool>,
    /// For each cell its bound, and those of its rows once it has been visited.
    bounds: Vec<(Bound, Vec<Bound>)>,
}

impl<'a> LocalSearch<'a> {
    pub(super) fn new(
        space: Space,
        cells: Vec<Cell>,
        order: &'a dyn Fn(usize, usize) -> Ordering,
    ) -> Self {
        let to_target = |cell: &Cell| {
            let steps = cell.ends.iter().zip(&space.target);
            length(steps.map(|(&(low, high), &to)| to.clamp(low, high) - to))
        };
        let bound = |cell| (Bound::new(to_target(cell)), Vec::new());
        Self {
            bounds: cells.iter().map(bound).collect(),
            is_member: vec![false; space.columns[0].len()],
            members: Vec::new(),
            space,
            cells,
            order,
        }
    }

    /// Chooses `count` rows. `weight` is the share of the cost that the distance to the target has.
    pub(super) fn choose(
        mut self,
        count: usize,
        weight: f64,
        workers: &Workers,
    ) -> Result<Vec<u32>> {
        let mut chosen = Objective {
            spread: 0.0,
            reach: 0.0,
        };
        for round in 0..count {
            // The first row is the one nearest the target, which by default is 0 in every column.
            let weight = if round == 0 { 1.0 } else { weight };
            let best = self.best(chosen, weight, f64::INFINITY, workers)?;
            let Some(best) = best else { break };
            chosen = chosen.with(best.distance, self.space.to_target(best.row));
            if round == 0 {
                chosen.spread = f64::INFINITY;
            }
            self.add(best.row);
        }
        while count > 1 && self.swap(weight, workers)? {}
        Ok(self.members.iter().map(|member| member.row).collect())
    }

    fn add(&mut self, row: u32) {
        self.is_member[row as usize] = true;
        for member in &mut self.members {
            let distance = self.space.distance(row, &member.coordinates);
            if distance < member.neighbour.distance {
                member.neighbour = NearestMember { row, distance };
            }
        }
        self.members.push(Member {
            row,
            coordinates: self.space.coordinates(row).collect(),
            neighbour: self.neighbour_of(row),
        });
    }

    fn remove(&mut self, row: u32) {
        self.is_member[row as usize] = false;
        self.members.retain(|member| member.row != row);
        for position in 0..self.members.len() {
            if self.members[position].neighbour.row == row {
                self.members[position].neighbour = self.neighbour_of(self.members[position].row);
            }
        }
    }

    fn neighbour_of(&self, row: u32) -> NearestMember {
        let others = self.members.iter().filter(|member| member.row != row);
        NearestMember::nearest(others, |to| self.space.distance(row, to))
    }

    /// The best row to add to the members, whose objective is `rest`, if it makes the cost less
    /// than `limit`.
    fn best(
        &mut self,
        rest: Objective,
        weight: f64,
        limit: f64,
        workers: &Workers,
    ) -> Result<Option<Candidate>> {
        let Self {
            space,
            cells,
            order,
            members,
            is_member,
            bounds,
        } = self;
        let is_current = |nearest: NearestMember| is_member[nearest.row as usize];
        // A lower cost comes first, and then a greater distance.
        let best_case = |bound: Bound| {
            let distance = match is_current(bound.nearest) {
                true => bound.nearest.distance,
                false => f64::INFINITY,
            };
            // Kept finite, because a weight of 1 multiplies it by 0.
            let objective = rest.with(distance.min(f64::MAX), bound.to_target);
            (objective.cost(weight), -distance)
        };
        let mut threshold = (limit, f64::NEG_INFINITY);
        let mut unpruned = Vec::new();
        for (cell, (bound, rows)) in cells.iter().zip(bounds) {
            if !best_case(*bound).le(&(limit, 0.0)) {
                continue;
            }
            let furthest = |to: &[f64]| {
                let steps = cell.ends.iter().zip(to);
                length(steps.map(|(&(low, high), &to)| (to - low).max(high - to)))
            };
            // A nearest member that is still one has been compared with the older members.
            let newest = NearestMember::nearest(members.last(), furthest);
            if !is_current(bound.nearest) {
                bound.nearest = NearestMember::nearest(&*members, furthest);
            } else if newest.distance < bound.nearest.distance {
                bound.nearest = newest;
            }
            unpruned.push((best_case(*bound), cell, rows));
        }
        unpruned.sort_unstable_by(|a, b| a.0.partial_cmp(&b.0).unwrap_or(Ordering::Equal));

        let mut best: Option<Candidate> = None;
        for (rank, cell, bounds) in unpruned {
            if rank > threshold {
                break;
            }
            workers.check()?;
            if bounds.is_empty() {
                let bound = |&row: &u32| Bound::new(space.to_target(row));
                bounds.extend(cell.rows.iter().map(bound));
            }
            for (&row, bound) in cell.rows.iter().zip(bounds) {
                if best_case(*bound) > threshold || is_member[row as usize] {
                    continue;
                }
                bound.nearest = NearestMember::nearest(&*members, |to| space.distance(row, to));
                let rank = best_case(*bound);
                let comes_first = |other: Candidate| {
                    let [new, old] = [row, other.row].map(|row| space.coordinates(row));
                    let by_values = new.partial_cmp(old).unwrap_or(Ordering::Equal);
                    let by_order = || order(row as usize, other.row as usize);
                    by_values.then_with(by_order).is_lt()
                };
                if rank.0 < limit
                    && (rank < threshold || (rank == threshold && best.is_none_or(comes_first)))
                {
                    threshold = rank;
                    best = Some(Candidate {
                        row,
                        cost: rank.0,
                        distance: bound.nearest.distance,
                    });
                }
            }
        }
        Ok(best)
    }

    /// The objective of the members, of which there is one at least, and the rows that decide it:
    /// the closest pair, and then the furthest from the target.
    fn objective(&self) -> (Objective, [u32; 3]) {
        let mut objective = Objective {
            spread: f64::INFINITY,
            reach: 0.0,
        };
        let mut critical = [self.members[0].row; 3];
        for &Member { row, neighbour, .. } in &self.members {
            let to_target = self.space.to_target(row);
            if to_target > objective.reach {
                (objective.reach, critical[2]) = (to_target, row);
            }
            if neighbour.distance < objective.spread {
                objective.spread = neighbour.distance;
                critical[..2].copy_from_slice(&[neighbour.row, row]);
            }
        }
        (objective, critical)
    }

    /// Makes the best single swap, if one lowers the cost.
    fn swap(&mut self, weight: f64, workers: &Workers) -> Result<bool> {
        let (objective, critical) = self.objective();
        let mut limit = objective.cost(weight);
        let mut best = None;
        // The member furthest from the target matters only if the target has weight.
        for &row in &critical[..if weight > 0.0 { 3 } else { 2 }] {
            self.remove(row);
            if let Some(candidate) = self.best(self.objective().0, weight, limit, workers)? {
                (limit, best) = (candidate.cost, Some((row, candidate.row)));
            }
            self.add(row);
        }
        if let Some((old, new)) = best {
            self.remove(old);
            self.add(new);
        }
        Ok(best.is_some())
    }
}
