//! The search for rows that lie far apart.
//!
//! Rows are chosen greedily, and then swapped while that lowers the cost. Only the loss of a row of
//! the closest pair, or of the one furthest from the target, can lower it. So each round makes three
//! searches for the best row to add, which pass over the cells that cannot hold one.

use std::cmp::Ordering;

use super::grid::Cell;
use crate::{Result, Workers};

pub(super) struct Space {
    pub(super) columns: Vec<Vec<f64>>,
    pub(super) target: Vec<f64>,
}

fn length(steps: impl Iterator<Item = f64>) -> f64 {
    steps.map(|step| step * step).sum::<f64>().sqrt()
}

impl Space {
    fn place(&self, row: u32) -> impl Iterator<Item = f64> {
        self.columns.iter().map(move |column| column[row as usize])
    }

    fn distance(&self, row: u32, to: &[f64]) -> f64 {
        length(self.place(row).zip(to).map(|(own, to)| own - to))
    }

    fn remoteness(&self, row: u32) -> f64 {
        self.distance(row, &self.target)
    }
}

/// A set's smallest distance between two rows, and its largest to the target.
#[derive(Clone, Copy)]
struct Standing {
    spread: f64,
    reach: f64,
}

impl Standing {
    fn with(self, distance: f64, remoteness: f64) -> Self {
        Self {
            spread: self.spread.min(distance),
            reach: self.reach.max(remoteness),
        }
    }

    fn cost(self, weight: f64) -> f64 {
        weight * self.reach - (1.0 - weight) * self.spread
    }
}

struct Member {
    row: u32,
    place: Vec<f64>,
    neighbour: Witness,
}

/// A row to add, the cost with it, and its distance from the nearest member.
#[derive(Clone, Copy)]
struct Offer {
    row: u32,
    cost: f64,
    distance: f64,
}

/// A member that was once the nearest. While it stays one, no nearest member is further away.
#[derive(Clone, Copy)]
struct Witness {
    row: u32,
    distance: f64,
}

impl Witness {
    const NONE: Self = Self {
        row: 0,
        distance: f64::INFINITY,
    };

    fn nearest<'a>(
        members: impl IntoIterator<Item = &'a Member>,
        distance: impl Fn(&[f64]) -> f64,
    ) -> Self {
        let witnesses = members.into_iter().map(|member| Self {
            row: member.row,
            distance: distance(&member.place),
        });
        witnesses
            .min_by(|a, b| a.distance.total_cmp(&b.distance))
            .unwrap_or(Self::NONE)
    }
}

/// What is known of a cell or of a row.
#[derive(Clone, Copy)]
struct Outlook {
    /// The least distance to the target.
    remoteness: f64,
    witness: Witness,
}

impl Outlook {
    fn new(remoteness: f64) -> Self {
        Self {
            remoteness,
            witness: Witness::NONE,
        }
    }
}

pub(super) struct Search<'a> {
    space: Space,
    cells: Vec<Cell>,
    order: &'a dyn Fn(usize, usize) -> Ordering,
    members: Vec<Member>,
    is_member: Vec<bool>,
    /// Each cell's, and its rows' once it was visited.
    outlooks: Vec<(Outlook, Vec<Outlook>)>,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        space: Space,
        cells: Vec<Cell>,
        order: &'a dyn Fn(usize, usize) -> Ordering,
    ) -> Self {
        let nearest = |cell: &Cell| {
            length(
                cell.ends
                    .iter()
                    .zip(&space.target)
                    .map(|(&(low, high), &to)| to.clamp(low, high) - to),
            )
        };
        Self {
            outlooks: cells
                .iter()
                .map(|cell| (Outlook::new(nearest(cell)), Vec::new()))
                .collect(),
            is_member: vec![false; space.columns[0].len()],
            members: Vec::new(),
            space,
            cells,
            order,
        }
    }

    /// The `count` rows that it settles on.
    pub(super) fn choose(
        mut self,
        count: usize,
        weight: f64,
        workers: &Workers,
    ) -> Result<Vec<u32>> {
        let mut chosen = Standing {
            spread: 0.0,
            reach: 0.0,
        };
        for round in 0..count {
            // The first row is the one nearest the target, which by default is a corner.
            let best = self.best(
                chosen,
                if round == 0 { 1.0 } else { weight },
                f64::INFINITY,
                workers,
            )?;
            let Some(best) = best else { break };
            chosen = chosen.with(best.distance, self.space.remoteness(best.row));
            chosen.spread = if round == 0 {
                f64::INFINITY
            } else {
                chosen.spread
            };
            self.add(best.row);
        }
        while count > 1 && self.swap(weight, workers)? {}
        Ok(self.members.iter().map(|member| member.row).collect())
    }

    fn add(&mut self, row: u32) {
        self.is_member[row as usize] = true;
        for member in &mut self.members {
            let distance = self.space.distance(row, &member.place);
            if distance < member.neighbour.distance {
                member.neighbour = Witness { row, distance };
            }
        }
        self.members.push(Member {
            row,
            place: self.space.place(row).collect(),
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

    fn neighbour_of(&self, row: u32) -> Witness {
        let others = self.members.iter().filter(|member| member.row != row);
        Witness::nearest(others, |to| self.space.distance(row, to))
    }

    /// The best row to add to the members, who stand at `rest`, if it makes the cost less than `limit`.
    fn best(
        &mut self,
        rest: Standing,
        weight: f64,
        limit: f64,
        workers: &Workers,
    ) -> Result<Option<Offer>> {
        let Self {
            space,
            cells,
            order,
            members,
            is_member,
            outlooks,
        } = self;
        let stands = |witness: Witness| is_member[witness.row as usize];
        // A lower cost comes first, and then a greater distance.
        let hope = |Outlook {
                        remoteness,
                        witness,
                    }| {
            let distance = if stands(witness) {
                witness.distance
            } else {
                f64::INFINITY
            };
            (
                rest.with(distance.min(f64::MAX), remoteness).cost(weight),
                -distance,
            )
        };
        let mut bar = (limit, f64::NEG_INFINITY);
        let mut hopeful = Vec::new();
        for (cell, (outlook, rows)) in cells
            .iter()
            .zip(outlooks)
            .filter(|(_, (outlook, _))| hope(*outlook) <= (limit, 0.0))
        {
            let furthest = |to: &[f64]| {
                length(
                    cell.ends
                        .iter()
                        .zip(to)
                        .map(|(&(low, high), &to)| (to - low).max(high - to)),
                )
            };
            // A witness that stands has been compared with the older members.
            let newest = Witness::nearest(members.last(), furthest);
            if !stands(outlook.witness) {
                outlook.witness = Witness::nearest(&*members, furthest);
            } else if newest.distance < outlook.witness.distance {
                outlook.witness = newest;
            }
            hopeful.push((hope(*outlook), cell, rows));
        }
        hopeful.sort_unstable_by(|a, b| a.0.partial_cmp(&b.0).unwrap_or(Ordering::Equal));

        let mut best: Option<Offer> = None;
        for (own, cell, outlooks) in hopeful {
            if own > bar {
                break;
            }
            workers.check()?;
            if outlooks.is_empty() {
                outlooks.extend(
                    cell.rows
                        .iter()
                        .map(|&row| Outlook::new(space.remoteness(row))),
                );
            }
            for (&row, outlook) in cell.rows.iter().zip(outlooks) {
                if hope(*outlook) > bar || is_member[row as usize] {
                    continue;
                }
                outlook.witness = Witness::nearest(&*members, |to| space.distance(row, to));
                let own = hope(*outlook);
                let comes_first = |other: Offer| {
                    let by_place = space
                        .place(row)
                        .partial_cmp(space.place(other.row))
                        .unwrap_or(Ordering::Equal);
                    by_place
                        .then_with(|| order(row as usize, other.row as usize))
                        .is_lt()
                };
                if own.0 < limit && (own < bar || (own == bar && best.is_none_or(comes_first))) {
                    (bar, best) = (
                        own,
                        Some(Offer {
                            row,
                            cost: own.0,
                            distance: outlook.witness.distance,
                        }),
                    );
                }
            }
        }
        Ok(best)
    }

    /// The standing of the members, of which there is one at least, and the rows that decide it.
    fn standing(&self) -> (Standing, [u32; 3]) {
        let (mut standing, mut critical) = (
            Standing {
                spread: f64::INFINITY,
                reach: 0.0,
            },
            [self.members[0].row; 3],
        );
        for &Member { row, neighbour, .. } in &self.members {
            let remoteness = self.space.remoteness(row);
            if remoteness > standing.reach {
                (standing.reach, critical[2]) = (remoteness, row);
            }
            if neighbour.distance < standing.spread {
                (standing.spread, critical[0], critical[1]) =
                    (neighbour.distance, neighbour.row, row);
            }
        }
        (standing, critical)
    }

    /// Makes the best single swap, if one lowers the cost.
    fn swap(&mut self, weight: f64, workers: &Workers) -> Result<bool> {
        let (standing, critical) = self.standing();
        let (mut limit, mut best) = (standing.cost(weight), None);
        for &row in &critical[..if weight > 0.0 { 3 } else { 2 }] {
            self.remove(row);
            if let Some(offer) = self.best(self.standing().0, weight, limit, workers)? {
                (limit, best) = (offer.cost, Some((row, offer.row)));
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
