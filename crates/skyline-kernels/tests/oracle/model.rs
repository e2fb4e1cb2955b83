//! The oracle: dominance as it is defined, on plain values.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use skyline_kernels::{Criterion, Nulls};

/// A value of any type, in a form that is plain to compare.
#[derive(Debug, Clone)]
pub(crate) enum Value {
    Null,
    Int(i128),
    /// The high and the low half of a 256-bit integer.
    Wide(i128, u128),
    Float(f64),
    Bytes(Vec<u8>),
    /// A list's elements, or a struct's fields.
    Nested(Vec<Value>),
}

impl Value {
    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    fn is_nan(&self) -> bool {
        matches!(self, Self::Float(value) if value.is_nan())
    }

    /// Ascending order, with NaN and then NULL at the end.
    pub(crate) fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => a.cmp(b),
            (Self::Wide(a, b), Self::Wide(c, d)) => (a, b).cmp(&(c, d)),
            (Self::Float(a), Self::Float(b)) => {
                a.partial_cmp(b).unwrap_or(a.is_nan().cmp(&b.is_nan()))
            }
            (Self::Bytes(a), Self::Bytes(b)) => a.cmp(b),
            (Self::Nested(a), Self::Nested(b)) => order_of_lists(a, b),
            _ => self.is_null().cmp(&other.is_null()),
        }
    }
}

fn order_of_lists(a: &[Value], b: &[Value]) -> Ordering {
    let mut orders = a.iter().zip(b).map(|(a, b)| a.order(b));
    orders
        .find(|order| order.is_ne())
        .unwrap_or(a.len().cmp(&b.len()))
}

/// A row, with its `DIFF` group.
#[derive(Debug, Clone)]
pub(crate) struct Row {
    pub(crate) group: u32,
    pub(crate) values: Vec<Value>,
}

impl Row {
    /// A total order in which only equal rows tie.
    pub(crate) fn order(&self, other: &Self) -> Ordering {
        let by_values = || order_of_lists(&self.values, &other.values);
        self.group.cmp(&other.group).then_with(by_values)
    }
}

/// `Less` when `a` is better.
fn preference(criterion: Criterion, a: &Value, b: &Value) -> Ordering {
    if a.is_null() || b.is_null() {
        match criterion.nulls {
            Nulls::Ignore => Ordering::Equal,
            Nulls::First => b.is_null().cmp(&a.is_null()),
            Nulls::Last => a.is_null().cmp(&b.is_null()),
        }
    } else if criterion.maximize && !a.is_nan() && !b.is_nan() {
        b.order(a)
    } else {
        a.order(b)
    }
}

fn dominates(criteria: &[Criterion], a: &Row, b: &Row) -> bool {
    let mut better = false;
    for ((&criterion, a), b) in criteria.iter().zip(&a.values).zip(&b.values) {
        match preference(criterion, a, b) {
            Ordering::Less => better = true,
            Ordering::Equal => {}
            Ordering::Greater => return false,
        }
    }
    better
}

/// Whether each row is dominated by no row of its group.
pub(crate) fn skyline(criteria: &[Criterion], rows: &[Row]) -> Vec<bool> {
    undominated(criteria, rows, |row| row.group)
}

/// Whether each row is dominated by no row of its group that has the same NULL pattern.
pub(crate) fn reduce(criteria: &[Criterion], rows: &[Row]) -> Vec<bool> {
    undominated(criteria, rows, |row| {
        let cells = criteria.iter().zip(&row.values);
        let pattern =
            cells.map(|(criterion, value)| criterion.nulls == Nulls::Ignore && value.is_null());
        (row.group, pattern.collect::<Vec<_>>())
    })
}

fn undominated<C: Ord>(
    criteria: &[Criterion],
    rows: &[Row],
    class: impl Fn(&Row) -> C,
) -> Vec<bool> {
    let mut classes: BTreeMap<C, Vec<&Row>> = BTreeMap::new();
    for row in rows {
        classes.entry(class(row)).or_default().push(row);
    }
    // Equal dominators give equal verdicts.
    for dominators in classes.values_mut() {
        dominators.sort_by(|a, b| a.order(b));
        dominators.dedup_by(|a, b| a.order(b).is_eq());
    }
    let stays = |row| {
        let dominators = classes.get_mut(&class(row)).unwrap();
        let winner = dominators
            .iter()
            .position(|dominator| dominates(criteria, dominator, row));
        // A dominator that has won is likely to win again, so it moves forward.
        winner.inspect(|&at| dominators.swap(at, at / 8)).is_none()
    };
    rows.iter().map(stays).collect()
}
