//! The skyline while a parameter moves, where one dimension is a polynomial in it. The question is
//! that of Huang, Lu, Ooi and Tung, "Continuous Skyline Queries for Moving Objects".
//!
//! A row's polynomial is its *curve*, and the other dimensions are *fixed*. Another row (a
//! *competitor*) that is no worse in the fixed dimensions dominates it between roots of the
//! difference of their curves. A row that is never in the answer need not be anyone's competitor,
//! since the rows that dominate it dominate all that it does. So one pass finds the rows that may
//! appear, and a second says when they do.

use std::cmp::Ordering;
use std::ops::Range;

use arrow_array::ArrayRef;

use super::keys::{ArrivalColumns, EncodedArrivals, Point};
use crate::{Result, SkylineKernel, Workers};

/// Roots that are this close, for their size, are one root found by two roundings.
const SAME_ROOT: f64 = 1e-12;

/// A skyline to compute for every value of a parameter.
#[derive(Debug)]
pub struct ParameterSweep<'a> {
    /// The skyline of the fixed dimensions. It may be a skyband, but then not `distinct`.
    pub kernel: &'a SkylineKernel,
    /// The values of the parameter.
    pub range: Range<f64>,
    /// For each row, the coefficients of what is minimised, constant first. Only the constant can
    /// be infinite.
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
    /// The changes to the answer, in the order of the parameter. `dimensions` are the fixed ones,
    /// and `diffs` the columns that group the rows.
    pub fn events(
        &self,
        dimensions: Vec<ArrayRef>,
        diffs: Vec<ArrayRef>,
        workers: &Workers,
    ) -> Result<Vec<SweepEvent>> {
        let len = self.curves.len();
        let columns = ArrivalColumns {
            dimensions,
            diffs,
            ..ArrivalColumns::default()
        };
        let keys = EncodedArrivals::try_new(len, &columns, &self.kernel.criteria, &[])?;
        let mut points = vec![Point::default(); len];
        for (row, point) in points.iter_mut().enumerate() {
            keys.copy_point(row, point);
        }
        // Rows that tie are scrambled, so that no order of the input makes each beat all before it.
        let mut rows: Vec<u32> = (0..len as u32).collect();
        rows.sort_by_key(|&row| row.wrapping_mul(0x9E37_79B1));
        let point = |row: &u32| &points[*row as usize];
        rows.sort_by(|a, b| {
            let by_group = point(a).group.cmp(&point(b).group);
            by_group.then_with(|| point(a).order(point(b)))
        });

        let mut events = Vec::new();
        for group in rows.chunk_by(|a, b| point(a).group == point(b).group) {
            let mut candidates = Vec::new();
            for &row in group {
                workers.check()?;
                if !self.intervals(row, &candidates, &points).is_empty() {
                    candidates.push(row);
                }
            }
            let found = workers.map(candidates.iter(), |&row| {
                Ok((row, self.intervals(row, &candidates, &points)))
            })?;
            for (row, intervals) in found {
                let ends = intervals
                    .iter()
                    .flat_map(|interval| [(interval.start, true), (interval.end, false)]);
                events.extend(ends.map(|(at, is_added)| SweepEvent { at, is_added, row }));
            }
        }
        Ok(self.merged(events))
    }

    /// The intervals of the parameter in which `row` is in the answer, as far as `competitors` go.
    fn intervals(&self, row: u32, competitors: &[u32], points: &[Point]) -> Vec<Range<f64>> {
        // Each with its number of dominators.
        let mut open = vec![(self.range.clone(), 0)];
        let mut next = Vec::new();
        for &competitor in competitors.iter().rev() {
            let Some(fixed @ (Ordering::Less | Ordering::Equal)) =
                points[competitor as usize].dominance(&points[row as usize])
            else {
                continue;
            };
            let wins_ties = fixed.is_lt() || (self.kernel.distinct && competitor > row);
            let [curve, other] = [competitor, row].map(|row| self.curves[row as usize]);
            let Signs { roots, are_below } = Signs::new(curve, other, wins_ties);
            for (interval, dominators) in open.drain(..) {
                let [first, second] = roots.map(|root| root.clamp(interval.start, interval.end));
                let parts = [interval.start..first, first..second, second..interval.end];
                for (part, is_below) in parts.into_iter().zip(are_below) {
                    let dominators = dominators + u32::from(is_below);
                    if part.is_empty() || dominators >= self.kernel.variant.limit() {
                        continue;
                    }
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
        open.into_iter().map(|(interval, _)| interval).collect()
    }

    /// Gives events at the same root the same value, and drops those at the end of the range.
    fn merged(&self, mut events: Vec<SweepEvent>) -> Vec<SweepEvent> {
        let are_same = |a: f64, b: f64| (b - a).abs() <= SAME_ROOT * a.abs().max(b.abs());
        events.retain(|event| event.at == self.range.start || !are_same(event.at, self.range.end));
        events.sort_by(|a, b| a.at.total_cmp(&b.at));
        let mut root = self.range.start;
        for event in &mut events {
            if !are_same(root, event.at) {
                root = event.at;
            }
            // Adding zero turns -0.0 into 0.0.
            event.at = root + 0.0;
        }
        events
    }
}

/// Whether one curve is below another before, between and after the two roots of their difference.
struct Signs {
    roots: [f64; 2],
    are_below: [bool; 3],
}

impl Signs {
    /// Both orders of two curves give the same roots, to the bit.
    fn new(curve: [f64; 3], other: [f64; 3], wins_ties: bool) -> Self {
        let always = |is_below| Self {
            roots: [0.0; 2],
            are_below: [is_below; 3],
        };
        if curve[0].is_infinite() || other[0].is_infinite() || curve[1..] == other[1..] {
            return always(curve[0] < other[0] || (curve[0] == other[0] && wins_ties));
        }
        // Halved, so that the subtraction cannot overflow. The roots stay the same.
        let difference: [f64; 3] =
            std::array::from_fn(|power| curve[power] / 2.0 - other[power] / 2.0);
        let is_below_at_last = if difference[2] == 0.0 {
            difference[1] < 0.0
        } else {
            difference[2] < 0.0
        };
        // A power of two scales exactly, and keeps the squares below from overflowing.
        let largest = difference
            .iter()
            .fold(f64::MIN_POSITIVE, |largest, term| largest.max(term.abs()));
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
        // This form of the quadratic formula never subtracts nearly equal numbers.
        let half = -(b + discriminant.sqrt().copysign(b)) / 2.0;
        let (first, second) = (half / a, c / half);
        Self {
            roots: [first.min(second), first.max(second)],
            are_below: [is_below_at_last, !is_below_at_last, is_below_at_last],
        }
    }
}
