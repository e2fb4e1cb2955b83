//! Joins arriving rows to a table that is held in memory, and keeps their order.
//!
//! `EMIT CHANGES` keeps an answer up to date over a stream, and an *arrival* is a row of that stream.
//! A joined row's *origin* is the position, in its batch, of the arrival that it came from.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take, take_arrays};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{JoinSide, JoinType, NullEquality, Result};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::joins::utils::JoinFilter;
use skyline_kernels::EncodedRows;

use super::pipeline::{TracedRows, holds};
use crate::exec::batches::evaluate;
use crate::exec::work::kernel_error;
use crate::exec::{BufferedInput, JoinSpec, MemoryBudget, Plan, Task};

const HASH_BYTES_PER_ROW: usize = 64;

/// A hash join that arriving rows probe.
#[derive(Debug)]
pub(crate) struct LookupJoin {
    /// The side of the arriving rows.
    side: JoinSide,
    kind: LookupKind,
    probe_keys: Vec<PhysicalExprRef>,
    table_keys: Vec<PhysicalExprRef>,
    nulls: NullEquality,
    filter: Option<JoinFilter>,
    schema: SchemaRef,
}

/// A join's type, as seen from the side of the arriving rows.
#[derive(Debug, Clone, Copy, PartialEq)]
enum LookupKind {
    Inner,
    Outer,
    Semi,
    Anti,
}

/// The build side of a [`LookupJoin`]: its rows, and their positions by encoded key.
pub(super) struct LookupTable {
    rows: RecordBatch,
    by_key: HashMap<Vec<u8>, Vec<u32>>,
}

impl LookupTable {
    /// The most rows that one arrival can match.
    pub(super) fn most_partners(&self) -> usize {
        self.by_key.values().map(Vec::len).max().unwrap_or(1)
    }
}

impl LookupJoin {
    /// `None` unless `plan` is a join whose every output row comes from a row of `side`.
    pub(crate) fn try_from_plan(plan: &Plan, side: JoinSide) -> Option<Self> {
        use JoinType::*;
        let join = JoinSpec::try_from_plan(plan)?;
        let kind = match (join.join_type, side) {
            (Inner, _) => LookupKind::Inner,
            (Left, JoinSide::Left) | (Right, JoinSide::Right) => LookupKind::Outer,
            (LeftSemi, JoinSide::Left) | (RightSemi, JoinSide::Right) => LookupKind::Semi,
            (LeftAnti, JoinSide::Left) | (RightAnti, JoinSide::Right) => LookupKind::Anti,
            _ => return None,
        };
        let (mut probe_keys, mut table_keys) = join.on.iter().cloned().unzip();
        if side == JoinSide::Right {
            std::mem::swap(&mut probe_keys, &mut table_keys);
        }
        Some(Self {
            side,
            kind,
            probe_keys,
            table_keys,
            nulls: join.null_equality,
            filter: join.filter,
            schema: plan.schema(),
        })
    }

    pub(super) async fn read(
        &self,
        table: &Plan,
        task: &Task,
        budget: &MemoryBudget,
    ) -> Result<LookupTable> {
        let input = task.execute_merged(Arc::clone(table))?;
        // The bytes count twice, since the batches are copied into one.
        let cost = |bytes, rows| 2 * bytes + HASH_BYTES_PER_ROW * rows;
        let buffer = BufferedInput::read(input, budget, cost);
        let batches = buffer.await?.or_fail("a join under EMIT CHANGES")?;
        let rows = concat_batches(&table.schema(), &batches)?;
        let keys = evaluate(&self.table_keys, &rows)?;
        // Keys are encoded as grouping values are: equal ones get equal bytes.
        let encoded = EncodedRows::groups(&keys).map_err(kernel_error)?;
        let nulls = Vec::from_iter(keys.iter().filter_map(|key| key.logical_nulls()));
        let can_match = |&row: &usize| {
            self.nulls == NullEquality::NullEqualsNull
                || nulls.iter().all(|nulls| nulls.is_valid(row))
        };
        let mut by_key = HashMap::<_, Vec<_>>::new();
        for row in (0..rows.num_rows()).filter(can_match) {
            let key = encoded.row(row).to_vec();
            by_key.entry(key).or_default().push(row as u32);
        }
        Ok(LookupTable { rows, by_key })
    }

    pub(super) fn join(
        &self,
        TracedRows { rows, origins }: TracedRows,
        table: &LookupTable,
    ) -> Result<TracedRows> {
        let (mut probe, mut partners) = self.matches(&rows, table)?;
        if self.kind != LookupKind::Inner {
            let mut matches = probe
                .values()
                .iter()
                .copied()
                .zip(partners.values().iter().copied())
                .peekable();
            let mut pairs = Vec::new();
            for row in 0..rows.num_rows() as u32 {
                let found = Vec::from_iter(std::iter::from_fn(|| {
                    matches.next_if(|&(probe, _)| probe == row)
                }));
                match (self.kind, found.is_empty()) {
                    (LookupKind::Outer, false) => pairs.extend(
                        found
                            .into_iter()
                            .map(|(probe, partner)| (probe, Some(partner))),
                    ),
                    (LookupKind::Outer | LookupKind::Anti, true) | (LookupKind::Semi, false) => {
                        pairs.push((row, None))
                    }
                    _ => {}
                }
            }
            probe = pairs.iter().map(|&(row, _)| row).collect();
            partners = pairs.iter().map(|&(_, partner)| partner).collect();
        }
        let mut sides = [take_arrays(rows.columns(), &probe, None)?, Vec::new()];
        if matches!(self.kind, LookupKind::Inner | LookupKind::Outer) {
            sides[1] = take_arrays(table.rows.columns(), &partners, None)?;
        }
        sides.rotate_left(usize::from(self.side == JoinSide::Right));
        let count = RecordBatchOptions::new().with_row_count(Some(probe.len()));
        Ok(TracedRows {
            rows: RecordBatch::try_new_with_options(
                Arc::clone(&self.schema),
                sides.concat(),
                &count,
            )?,
            origins: take(&origins, &probe, None)?.as_primitive().clone(),
        })
    }

    /// The pairs that meet the condition, as positions in `rows` and in `table`.
    fn matches(
        &self,
        rows: &RecordBatch,
        table: &LookupTable,
    ) -> Result<(UInt32Array, UInt32Array)> {
        let keys = EncodedRows::groups(&evaluate(&self.probe_keys, rows)?).map_err(kernel_error)?;
        let mut probe = Vec::new();
        let mut partners = Vec::new();
        for row in 0..rows.num_rows() {
            if let Some(found) = table.by_key.get(keys.row(row)) {
                partners.extend_from_slice(found);
                probe.resize(partners.len(), row as u32);
            }
        }
        let probe = UInt32Array::from(probe);
        let partners = UInt32Array::from(partners);
        let Some(filter) = &self.filter else {
            return Ok((probe, partners));
        };
        let columns = filter
            .column_indices()
            .iter()
            .map(|column| match column.side == self.side {
                true => take(rows.column(column.index), &probe, None),
                false => take(table.rows.column(column.index), &partners, None),
            });
        let count = RecordBatchOptions::new().with_row_count(Some(probe.len()));
        let columns = columns.collect::<Result<_, _>>()?;
        let pairs =
            RecordBatch::try_new_with_options(Arc::clone(filter.schema()), columns, &count)?;
        let kept = holds(filter.expression(), &pairs)?;
        let kept = |positions: &UInt32Array| {
            datafusion::arrow::compute::filter(positions, &kept)
                .map(|kept| kept.as_primitive().clone())
        };
        Ok((kept(&probe)?, kept(&partners)?))
    }
}
