//! Joins arriving rows to a table that is held in memory, and keeps their order.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take, take_arrays};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{JoinSide, JoinType, NullEquality, Result};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::joins::utils::JoinFilter;
use skyline_kernels::EncodedRows;

use super::steps::{Traced, holds};
use crate::exec::batches::evaluate;
use crate::exec::work::kernel_error;
use crate::exec::{BufferedInput, JoinSpec, MemoryBudget, Plan, Task};

#[derive(Debug)]
pub(super) struct Lookup {
    /// That of the arriving rows.
    side: JoinSide,
    kind: Kind,
    own_keys: Vec<PhysicalExprRef>,
    table_keys: Vec<PhysicalExprRef>,
    nulls: NullEquality,
    filter: Option<JoinFilter>,
    schema: SchemaRef,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Inner,
    Outer,
    Semi,
    Anti,
}

pub(super) struct Table {
    rows: RecordBatch,
    by_key: HashMap<Vec<u8>, Vec<u32>>,
}

impl Table {
    pub(super) fn most_partners(&self) -> usize {
        self.by_key.values().map(Vec::len).max().unwrap_or(1)
    }
}

impl Lookup {
    /// `None` unless `plan` is a join that gives nothing for a row of the other side alone.
    pub(super) fn of(plan: &Plan, side: usize) -> Option<Self> {
        let JoinSpec {
            join_type: kind,
            on,
            filter,
            null_equality: nulls,
            ..
        } = JoinSpec::try_from_plan(plan)?;
        let kind = match (kind, side) {
            (JoinType::Inner, _) => Kind::Inner,
            (JoinType::Left, 0) | (JoinType::Right, 1) => Kind::Outer,
            (JoinType::LeftSemi, 0) | (JoinType::RightSemi, 1) => Kind::Semi,
            (JoinType::LeftAnti, 0) | (JoinType::RightAnti, 1) => Kind::Anti,
            _ => return None,
        };
        let (left, right) = on.iter().cloned().unzip();
        let (side, own_keys, table_keys) = if side == 0 {
            (JoinSide::Left, left, right)
        } else {
            (JoinSide::Right, right, left)
        };
        Some(Self {
            side,
            kind,
            own_keys,
            table_keys,
            nulls,
            filter,
            schema: plan.schema(),
        })
    }

    pub(super) async fn read(
        &self,
        table: &Plan,
        task: &Task,
        budget: &MemoryBudget,
    ) -> Result<Table> {
        let input = task.execute_merged(Arc::clone(table))?;
        let buffer = BufferedInput::read(input, budget, |bytes, rows| 2 * bytes + 64 * rows);
        let batches = buffer.await?.or_fail("a join under EMIT CHANGES")?;
        let (rows, mut by_key) = (
            concat_batches(&table.schema(), &batches)?,
            HashMap::<_, Vec<_>>::new(),
        );
        let keys = evaluate(&self.table_keys, &rows)?;
        let (encoded, nulls) = (
            EncodedRows::groups(&keys).map_err(kernel_error)?,
            Vec::from_iter(keys.iter().filter_map(|key| key.logical_nulls())),
        );
        let can_match = |&row: &usize| {
            self.nulls == NullEquality::NullEqualsNull
                || nulls.iter().all(|nulls| nulls.is_valid(row))
        };
        (0..rows.num_rows()).filter(can_match).for_each(|row| {
            by_key
                .entry(encoded.row(row).to_vec())
                .or_default()
                .push(row as u32)
        });
        Ok(Table { rows, by_key })
    }

    pub(super) fn join(&self, Traced { rows, origins }: Traced, table: &Table) -> Result<Traced> {
        let (mut own, mut partners) = self.matches(&rows, table)?;
        if self.kind != Kind::Inner {
            let mut matches = own
                .values()
                .iter()
                .copied()
                .zip(partners.values().iter().copied())
                .peekable();
            let mut pairs = Vec::new();
            for row in 0..rows.num_rows() as u32 {
                let found = Vec::from_iter(std::iter::from_fn(|| {
                    matches.next_if(|&(own, _)| own == row)
                }));
                match (self.kind, found.is_empty()) {
                    (Kind::Outer, false) => {
                        pairs.extend(found.into_iter().map(|(own, partner)| (own, Some(partner))))
                    }
                    (Kind::Outer | Kind::Anti, true) | (Kind::Semi, false) => {
                        pairs.push((row, None))
                    }
                    _ => {}
                }
            }
            (own, partners) = (
                pairs.iter().map(|pair| pair.0).collect(),
                pairs.iter().map(|pair| pair.1).collect(),
            );
        }
        let mut sides = [take_arrays(rows.columns(), &own, None)?, Vec::new()];
        if matches!(self.kind, Kind::Inner | Kind::Outer) {
            sides[1] = take_arrays(table.rows.columns(), &partners, None)?;
        }
        sides.rotate_left(usize::from(self.side == JoinSide::Right));
        let count = RecordBatchOptions::new().with_row_count(Some(own.len()));
        Ok(Traced {
            rows: RecordBatch::try_new_with_options(
                Arc::clone(&self.schema),
                sides.concat(),
                &count,
            )?,
            origins: take(&origins, &own, None)?.as_primitive().clone(),
        })
    }

    /// The pairs that meet the condition, as positions in `rows` and in `table`.
    fn matches(&self, rows: &RecordBatch, table: &Table) -> Result<(UInt32Array, UInt32Array)> {
        let (keys, mut own, mut partners) = (
            EncodedRows::groups(&evaluate(&self.own_keys, rows)?).map_err(kernel_error)?,
            Vec::new(),
            Vec::new(),
        );
        for row in 0..rows.num_rows() {
            partners.extend_from_slice(
                table
                    .by_key
                    .get(keys.row(row))
                    .map_or(&[][..], Vec::as_slice),
            );
            own.resize(partners.len(), row as u32);
        }
        let (own, partners) = (UInt32Array::from(own), UInt32Array::from(partners));
        let Some(filter) = &self.filter else {
            return Ok((own, partners));
        };
        let columns = filter
            .column_indices()
            .iter()
            .map(|column| match column.side == self.side {
                true => take(rows.column(column.index), &own, None),
                false => take(table.rows.column(column.index), &partners, None),
            });
        let count = RecordBatchOptions::new().with_row_count(Some(own.len()));
        let kept = holds(
            filter.expression(),
            &RecordBatch::try_new_with_options(
                Arc::clone(filter.schema()),
                columns.collect::<Result<_, _>>()?,
                &count,
            )?,
        )?;
        let kept = |positions: &UInt32Array| {
            datafusion::arrow::compute::filter(positions, &kept)
                .map(|kept| kept.as_primitive().clone())
        };
        Ok((kept(&own)?, kept(&partners)?))
    }
}
