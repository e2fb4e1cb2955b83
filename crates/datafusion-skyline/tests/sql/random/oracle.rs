//! The definitions of our clauses, as plain loops. Plain DataFusion evaluates all the rest.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{Int64Array, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_record_batch};
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::prelude::{SessionConfig, SessionContext};

use super::values::{self, Value};

/// A plain DataFusion context, which runs the twin of each query.
pub(crate) struct Oracle(SessionContext);

impl Oracle {
    pub(crate) fn new() -> Self {
        // These rules confuse columns of the same name, and lose rows.
        let mut rules = PhysicalOptimizer::new().rules;
        rules.retain(|rule| !rule.name().starts_with("FilterPushdown"));
        let state = SessionStateBuilder::new_with_default_features()
            .with_config(SessionConfig::new().with_target_partitions(1))
            .with_physical_optimizer_rules(rules);
        Self(SessionContext::new_with_state(state.build()))
    }

    pub(crate) fn register(&self, name: &str, rows: RecordBatch) {
        self.0.register_batch(name, rows).unwrap();
    }

    pub(crate) async fn run(&self, sql: &str) -> RecordBatch {
        let run = async {
            let plan = self.0.sql(sql).await?.create_physical_plan().await?;
            let schema = plan.schema();
            let batches = datafusion::physical_plan::collect(plan, self.0.task_ctx()).await?;
            datafusion::error::Result::<_>::Ok(concat_batches(&schema, &batches)?)
        };
        run.await
            .unwrap_or_else(|error| panic!("the oracle failed: {error}\n{sql}"))
    }
}

/// The treatment of NULL in a dimension or a sort key.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Nulls {
    Ignore,
    First,
    Last,
}

/// A dimension or a sort key: a column of the rows, and what comes first in it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Preference {
    pub column: usize,
    pub larger_first: bool,
    pub nulls: Nulls,
}

impl Preference {
    /// `Less` if `a` comes first. `values` orders two that are not NULL.
    pub(super) fn order(
        self,
        a: &[Value],
        b: &[Value],
        values: fn(&Value, &Value, bool) -> Ordering,
    ) -> Ordering {
        let (a, b) = (&a[self.column], &b[self.column]);
        match (*a == Value::Null, *b == Value::Null, self.nulls) {
            (false, false, _) => values(a, b, self.larger_first),
            (_, _, Nulls::Ignore) => Ordering::Equal,
            (a, b, Nulls::First) => b.cmp(&a),
            (a, b, Nulls::Last) => a.cmp(&b),
        }
    }
}

pub(super) fn in_sort(a: &Value, b: &Value, larger_first: bool) -> Ordering {
    if larger_first {
        b.sort_order(a)
    } else {
        a.sort_order(b)
    }
}

pub(super) fn agree(columns: &[usize], a: &[Value], b: &[Value]) -> bool {
    columns
        .iter()
        .all(|&column| a[column].groups_with(&b[column]))
}

/// The parameters of a `STOP AFTER`.
#[derive(Debug)]
pub(crate) struct Stop {
    pub offset: usize,
    pub count: usize,
    pub is_percent: bool,
    pub with_ties: bool,
    pub per: Vec<usize>,
}

/// Some of a batch's rows, in some order.
pub(crate) struct RowSelection {
    batch: RecordBatch,
    pub(super) values: Vec<Vec<Value>>,
    pub(super) kept: Vec<usize>,
}

impl RowSelection {
    pub(crate) fn new(batch: RecordBatch) -> Self {
        let columns: Vec<_> = batch.columns().iter().map(values::column).collect();
        let row = |row: usize| columns.iter().map(|column| column[row].clone()).collect();
        Self {
            values: (0..batch.num_rows()).map(row).collect(),
            kept: (0..batch.num_rows()).collect(),
            batch,
        }
    }

    /// Gives the rows that are left these values in a column of type BIGINT.
    pub(super) fn overwrite(&mut self, column: usize, numbers: &[usize]) {
        let mut all = vec![0; self.values.len()];
        for (&row, &number) in self.kept.iter().zip(numbers) {
            (all[row], self.values[row][column]) = (number as i64, Value::Integer(number as i128));
        }
        let mut columns = self.batch.columns().to_vec();
        columns[column] = Arc::new(Int64Array::from(all));
        self.batch = RecordBatch::try_new(self.batch.schema(), columns).unwrap();
    }

    pub(crate) fn distinct(&mut self, columns: &[usize]) {
        let mut firsts: Vec<usize> = Vec::new();
        for &row in &self.kept {
            if !firsts
                .iter()
                .any(|&first| agree(columns, &self.values[first], &self.values[row]))
            {
                firsts.push(row);
            }
        }
        self.kept = firsts;
    }

    pub(crate) fn sort(&mut self, keys: &[Preference]) {
        self.kept.sort_by(|&a, &b| {
            let orders = keys
                .iter()
                .map(|key| key.order(&self.values[a], &self.values[b], in_sort));
            orders.fold(Ordering::Equal, Ordering::then)
        });
    }

    /// The rows are sorted by `keys`.
    pub(crate) fn stop_after(&mut self, stop: &Stop, keys: &[Preference]) {
        let mut groups: Vec<Vec<usize>> = Vec::new();
        for &row in &self.kept {
            match groups
                .iter_mut()
                .find(|group| agree(&stop.per, &self.values[group[0]], &self.values[row]))
            {
                Some(group) => group.push(row),
                None => groups.push(vec![row]),
            }
        }
        let mut stays = vec![false; self.values.len()];
        for group in groups {
            let count = if stop.is_percent {
                (group.len() * stop.count).div_ceil(100)
            } else {
                stop.count
            };
            let after_offset = &group[stop.offset.min(group.len())..];
            let (first, later) = after_offset.split_at(count.min(after_offset.len()));
            let is_tied = |row: &&usize| {
                let equals = |last: &usize| {
                    keys.iter().all(|key| {
                        key.order(&self.values[*last], &self.values[**row], in_sort)
                            .is_eq()
                    })
                };
                stop.with_ties && first.last().is_some_and(equals)
            };
            first
                .iter()
                .chain(later.iter().filter(is_tied))
                .for_each(|&row| stays[row] = true);
        }
        self.kept.retain(|&row| stays[row]);
    }

    /// The rows that are left, with their first `columns` columns.
    pub(crate) fn finish(self, columns: usize) -> RecordBatch {
        let kept = UInt32Array::from_iter_values(self.kept.iter().map(|&row| row as u32));
        let batch = self
            .batch
            .project(&(0..columns).collect::<Vec<_>>())
            .unwrap();
        take_record_batch(&batch, &kept).unwrap()
    }
}
