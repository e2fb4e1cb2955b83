//! The skyline while a parameter moves, where one dimension is a polynomial in it. The question is
//! that of Huang, Lu, Ooi and Tung, "Continuous Skyline Queries for Moving Objects".
//!
//! A rival that is no worse in the fixed dimensions dominates a row between roots of their
//! difference. A row that is never in the answer need not be anyone's rival, since those that hide it
//! hide all that it does. So one pass finds the rows that may appear, and a second says when they do.

use std::cmp::Ordering;
use std::ops::Range;

use arrow_array::ArrayRef;

use super::keys::{ArrivalColumns, EncodedArrivals, Point};
use crate::{Result, SkylineKernel, Workers};

/// Roots that are this close, for their size, are one root found by two roundings.
const SAME_ROOT: f64 = 1e-12;

/// A sweep to compute.
#[derive(Debug)]
pub struct ParameterSweep<'a> {
    /// Of the fixed dimensions. Beyond the front it can keep a band, and then not `distinct`.
    pub kernel: &'a SkylineKernel,
    /// The values of the parameter.
    pub range: Range<f64>,
    /// For each row, the coefficients of what is minimised, constant first. Only the constant can be
    /// infinite.
    pub curves: &'a [[f64; 3]],
}

/// One row entering or leaving.
#[derive(Debug, Clone, Copy)]
pub struct SweepEvent {
    /// The value of the parameter from which it holds.
    pub at: f64,
    /// Whether it enters.
    pub is_added: bool,
    /// Its position.
    pub row: u32,
}

impl ParameterSweep<'_> {
    /// In the order of the parameter.
    pub fn events(
        &self,
        dimensions: Vec<ArrayRef>,
        diffs: Vec<ArrayRef>,
        workers: &Workers,
    ) -> Result<Vec<SweepEvent>> {
        let len = self.curves.len();
        let keys = EncodedArrivals::of(
            len,
            &ArrivalColumns {
                dimensions,
                diffs,
                ..ArrivalColumns::default()
            },
            &self.kernel.criteria,
            &[],
        )?;
        let mut points = vec![Point::default(); len];
        points
            .iter_mut()
            .enumerate()
            .for_each(|(row, point)| keys.copy_point(row, point));
        // Rows that tie are scrambled, so that no order of the input makes each beat all before it.
        let mut rows: Vec<u32> = (0..len as u32).collect();
        rows.sort_by_key(|&row| row.wrapping_mul(0x9E37_79B1));
        let point = |row: &u32| &points[*row as usize];
        rows.sort_by(|a, b| {
            point(a)
                .group
                .cmp(&point(b).group)
                .then_with(|| point(a).order(point(b)))
        });

        let mut turns = Vec::new();
        for group in rows.chunk_by(|a, b| point(a).group == point(b).group) {
            let mut hopeful = Vec::new();
            for &row in group {
                workers.check()?;
                if !self.stretches(row, &hopeful, &points).is_empty() {
                    hopeful.push(row);
                }
            }
            let own = workers.map(hopeful.iter(), |&row| {
                Ok((row, self.stretches(row, &hopeful, &points)))
            })?;
            for (row, stretches) in own {
                let ends = stretches
                    .iter()
                    .flat_map(|stretch| [(stretch.start, true), (stretch.end, false)]);
                turns.extend(ends.map(|(at, is_added)| SweepEvent { at, is_added, row }));
            }
        }
        Ok(self.merged(turns))
    }

    /// Where too few of `rivals` dominate `row`.
    fn stretches(&self, row: u32, rivals: &[u32], points: &[Point]) -> Vec<Range<f64>> {
        // Each with its number of dominators.
        let (mut open, mut next) = (vec![(self.range.clone(), 0)], Vec::new());
        for &rival in rivals.iter().rev() {
            let Some(fixed @ (Ordering::Less | Ordering::Equal)) =
                points[rival as usize].dominance(&points[row as usize])
            else {
                continue;
            };
            let wins_ties = fixed.is_lt() || (self.kernel.distinct && rival > row);
            let Signs { roots, are_below } = Signs::of(
                self.curves[rival as usize],
                self.curves[row as usize],
                wins_ties,
            );
            for (stretch, dominators) in open.drain(..) {
                let cuts = [
                    stretch.start,
                    roots[0].clamp(stretch.start, stretch.end),
                    roots[1].clamp(stretch.start, stretch.end),
                    stretch.end,
                ];
                let parts = (0..3).map(|part| {
                    (
                        cuts[part]..cuts[part + 1],
                        dominators + u32::from(are_below[part]),
                    )
                });
                for (part, dominators) in parts.filter(|(part, dominators)| {
                    !part.is_empty() && *dominators < self.kernel.variant.limit()
                }) {
                    match next.last_mut() {
                        Some((Range { end, .. }, same))
                            if *end == part.start && *same == dominators =>
                        {
                            *end = part.end
                        }
                        _ => next.push((part, dominators)),
                    }
                }
            }
            std::mem::swap(&mut open, &mut next);
            if open.is_empty() {
                break;
            }
        }
        open.into_iter().map(|(stretch, _)| stretch).collect()
    }

    /// Gives turns at the same root the same value, and drops those at the end of the range.
    fn merged(&self, mut turns: Vec<SweepEvent>) -> Vec<SweepEvent> {
        let are_same = |a: f64, b: f64| (b - a).abs() <= SAME_ROOT * a.abs().max(b.abs());
        turns.retain(|turn| turn.at == self.range.start || !are_same(turn.at, self.range.end));
        turns.sort_by(|a, b| a.at.total_cmp(&b.at));
        let mut root = self.range.start;
        for turn in &mut turns {
            root = if are_same(root, turn.at) {
                root
            } else {
                turn.at
            };
            turn.at = root + 0.0;
        }
        turns
    }
}

/// Whether one curve beats another before, between and after two points.
struct Signs {
    roots: [f64; 2],
    are_below: [bool; 3],
}

impl Signs {
    /// Both orders of two curves give the same roots, to the bit.
    fn of(own: [f64; 3], other: [f64; 3], wins_ties: bool) -> Self {
        let always = |is_below| Self {
            roots: [0.0; 2],
            are_below: [is_below; 3],
        };
        if own[0].is_infinite() || other[0].is_infinite() || own[1..] == other[1..] {
            return always(own[0] < other[0] || (own[0] == other[0] && wins_ties));
        }
        let difference: [f64; 3] =
            std::array::from_fn(|power| own[power] / 2.0 - other[power] / 2.0);
        let is_below_at_last = if difference[2] == 0.0 {
            difference[1] < 0.0
        } else {
            difference[2] < 0.0
        };
        // A power of two scales exactly, and keeps the squares below from overflowing.
        let largest = difference
            .iter()
            .fold(f64::MIN_POSITIVE, |largest, own| largest.max(own.abs()));
        let scale = f64::from_bits(largest.to_bits() >> 52 << 52)
            * if is_below_at_last { -1.0 } else { 1.0 };
        let [c, b, a] = difference.map(|coefficient| coefficient / scale + 0.0);
        if a == 0.0 {
            return match -c / b {
                root if root.is_nan() => always(wins_ties),
                root => Self {
                    roots: [root; 2],
                    are_below: [!is_below_at_last, false, is_below_at_last],
                },
            };
        }
        let discriminant = b.mul_add(b, -4.0 * a * c);
        // Curves that only touch tie at a single point.
        if discriminant <= 4.0 * f64::EPSILON * b * b {
            return always(is_below_at_last);
        }
        let half = -(b + discriminant.sqrt().copysign(b)) / 2.0;
        let (first, second) = (half / a, c / half);
        Self {
            roots: [first.min(second), first.max(second)],
            are_below: [is_below_at_last, !is_below_at_last, is_below_at_last],
        }
    }
}
