//! The definitions of the skyline and its relatives, as plain loops.

use std::cmp::Ordering;

use super::oracle::{Preference, RowSelection, agree, in_sort};
use super::values::Value;

/// The dimensions and `DIFF` columns of a skyline.
#[derive(Default)]
pub(crate) struct SkylineSpec {
    /// In each, later preferences break the ties of earlier ones.
    pub dimensions: Vec<Vec<Preference>>,
    pub diffs: Vec<usize>,
}

fn in_skyline(a: &Value, b: &Value, larger_first: bool) -> Ordering {
    match a == b || a.is_nan() || b.is_nan() {
        true => a.is_nan().cmp(&b.is_nan()),
        false => in_sort(a, b, larger_first),
    }
}

impl SkylineSpec {
    fn orders(&self, a: &[Value], b: &[Value]) -> impl Iterator<Item = Ordering> {
        self.dimensions.iter().map(move |preferences| {
            let orders = preferences.iter().map(|p| p.order(a, b, in_skyline));
            orders.fold(Ordering::Equal, Ordering::then)
        })
    }

    fn dominates(&self, a: &[Value], b: &[Value]) -> bool {
        agree(&self.diffs, a, b)
            && self.orders(a, b).all(Ordering::is_le)
            && self.orders(a, b).any(Ordering::is_lt)
    }
}

/// A relaxed comparison between two columns of integers.
pub(crate) struct Relaxed {
    pub left: usize,
    pub operator: &'static str,
    pub right: usize,
}

fn integer(value: &Value) -> Option<i128> {
    match value {
        Value::Integer(integer) => Some(*integer),
        _ => None,
    }
}

impl RowSelection {
    pub(crate) fn skyline(&mut self, spec: &SkylineSpec) {
        let rivals = self.kept.clone();
        let beats =
            |rival: usize, row: usize| spec.dominates(&self.values[rival], &self.values[row]);
        self.kept
            .retain(|&row| !rivals.iter().any(|&rival| beats(rival, row)));
    }

    /// For each row that is left.
    pub(crate) fn dominators(&self, spec: &SkylineSpec) -> Vec<usize> {
        let beats =
            |rival: usize, row: usize| spec.dominates(&self.values[rival], &self.values[row]);
        self.kept
            .iter()
            .map(|&row| self.kept.iter().filter(|&&rival| beats(rival, row)).count())
            .collect()
    }

    /// For each row that is left, from 1. A row has more dominators than any of those has.
    pub(crate) fn levels(&self, spec: &SkylineSpec) -> Vec<usize> {
        let dominators = self.dominators(spec);
        let mut levels = vec![0; self.kept.len()];
        let mut order: Vec<_> = (0..levels.len()).collect();
        order.sort_by_key(|&at| dominators[at]);
        for (done, &at) in order.iter().enumerate() {
            let beats = |&&rival: &&usize| {
                spec.dominates(&self.values[self.kept[rival]], &self.values[self.kept[at]])
            };
            levels[at] = 1 + order[..done]
                .iter()
                .filter(beats)
                .map(|&rival| levels[rival])
                .max()
                .unwrap_or(0);
        }
        levels
    }

    pub(crate) fn keep_where(&mut self, numbers: Vec<usize>, stays: impl Fn(usize) -> bool) {
        let mut numbers = numbers.into_iter();
        self.kept.retain(|_| stays(numbers.next().unwrap()));
    }

    /// Puts each value's distance to `target` in its place.
    pub(crate) fn measure(&mut self, column: usize, target: i128) {
        for row in &mut self.values {
            row[column] = match row[column] {
                Value::Integer(value) => Value::Integer((value - target).abs()),
                Value::Float(value) => Value::Float((value - target as f64).abs()),
                _ => Value::Null,
            };
        }
    }

    /// There is a tolerance for each dimension, and only integers have one above 0.
    pub(crate) fn thin(&mut self, spec: &SkylineSpec, tolerances: &[i128]) {
        let mut visit = std::mem::take(&mut self.kept);
        let values = &self.values;
        visit.sort_by(|&a, &b| {
            spec.orders(&values[a], &values[b])
                .fold(Ordering::Equal, Ordering::then)
        });
        for row in visit {
            let stands_in = |&kept: &usize| {
                let (a, b) = (&values[kept], &values[row]);
                let is_close = |dim: usize| {
                    let column = spec.dimensions[dim][0].column;
                    integer(&a[column])
                        .zip(integer(&b[column]))
                        .is_some_and(|(a, b)| (a - b).abs() <= tolerances[dim])
                };
                agree(&spec.diffs, a, b)
                    && spec.orders(a, b).any(Ordering::is_ne)
                    && spec
                        .orders(a, b)
                        .enumerate()
                        .all(|(dim, order)| order.is_le() || is_close(dim))
            };
            if !self.kept.iter().any(stands_in) {
                self.kept.push(row);
            }
        }
    }

    /// `targets` has columns of integers without NULL.
    pub(crate) fn reverse_skyline(&mut self, targets: &[(usize, i128)]) {
        let rivals = self.kept.clone();
        let eliminates = |rival: usize, row: usize| {
            let orders = || {
                targets.iter().map(|&(column, target)| {
                    let [candidate, other] =
                        [row, rival].map(|row| integer(&self.values[row][column]).unwrap());
                    (other - candidate).abs().cmp(&(target - candidate).abs())
                })
            };
            rival != row && orders().all(Ordering::is_le) && orders().any(Ordering::is_lt)
        };
        self.kept
            .retain(|&row| !rivals.iter().any(|&rival| eliminates(rival, row)));
    }

    pub(crate) fn relax(&mut self, conditions: &[Relaxed]) {
        // -1 where a condition holds, so that this ranks ahead of a miss by 0.
        let miss = |row: &[Value], condition: &Relaxed| {
            let (a, b) = (
                integer(&row[condition.left])?,
                integer(&row[condition.right])?,
            );
            let holds = match condition.operator {
                "<" => a < b,
                "<=" => a <= b,
                "=" => a == b,
                ">=" => a >= b,
                _ => a > b,
            };
            Some(if holds { -1 } else { (a - b).abs() })
        };
        let misses = |row: usize| {
            Some((
                row,
                conditions
                    .iter()
                    .map(|condition| miss(&self.values[row], condition))
                    .collect::<Option<Vec<_>>>()?,
            ))
        };
        let known: Vec<_> = self.kept.iter().copied().filter_map(misses).collect();
        let is_beaten = |candidate: &Vec<i128>| {
            known.iter().any(|(_, other)| {
                other != candidate
                    && other
                        .iter()
                        .zip(candidate)
                        .all(|(other, candidate)| other <= candidate)
            })
        };
        self.kept = known
            .iter()
            .filter(|(_, candidate)| !is_beaten(candidate))
            .map(|&(row, _)| row)
            .collect();
    }
}
