//! Changes the rows of a table in memory, all at once or not at all, and keeps their order.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch, UInt64Array};
use datafusion::arrow::compute::interleave_record_batch;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt64Type};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, TableReference, internal_datafusion_err, internal_err};
use datafusion::datasource::{MemTable, provider_as_source, source_as_provider};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, WriteOp};
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;
use futures::TryStreamExt;

use crate::exec::batches::{first_columns, keep, row_count};
use crate::exec::{ONE_PARTITION, Operator, Output, Plan, Task, unordered};
use crate::logical::columns_of;

/// The column that numbers the table's rows.
const ROW: &str = "row of table";

/// The batches of each partition of a table in memory.
type Partitions = Vec<Vec<RecordBatch>>;

/// Runs a `DELETE` or an `UPDATE` as a query of a snapshot, and swaps the result in. It starts
/// again if another statement has changed the rows meanwhile.
#[derive(Debug)]
pub(super) struct ModifyExec {
    pub(super) table: TableReference,
    pub(super) op: WriteOp,
    /// A chain of nodes over a scan of the table.
    pub(super) rows: LogicalPlan,
    pub(super) schema: SchemaRef,
    pub(super) state: SessionState,
}

impl Operator for ModifyExec {
    const NAME: &str = "ModifyExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        vec![
            ("op", self.op.to_string()),
            ("table", self.table.to_string()),
        ]
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(Arc::clone(&self.schema), ONE_PARTITION, EmissionType::Final)
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let mut scan = &self.rows;
        while let [input] = scan.inputs()[..] {
            scan = input;
        }
        let LogicalPlan::TableScan(scan) = scan else {
            return internal_err!("{} does not read its table", self.op);
        };
        let provider = source_as_provider(&scan.source)?;
        let table = (provider.downcast_ref::<MemTable>())
            .ok_or_else(|| internal_datafusion_err!("{} is not in memory", self.table))?;

        // No lock is held while the query runs: its subqueries may read the table.
        let count = loop {
            let mut before = Partitions::new();
            for partition in &table.batches {
                before.push(partition.read().await.clone());
            }
            let plan = self.hits_among(numbered(&provider.schema(), &before)?)?;
            let plan = self.state.create_physical_plan(&plan).await?;
            let hits: Vec<_> = task.execute_merged(plan)?.try_collect().await?;
            let after = self.modified(&provider.schema(), &before, &hits)?;
            if replace(table, &before, after).await {
                break row_count(&hits) as u64;
            }
        };
        let count = Arc::new(UInt64Array::from(vec![count]));
        output
            .send(RecordBatch::try_new(Arc::clone(&self.schema), vec![count])?)
            .await;
        Ok(())
    }
}

impl ModifyExec {
    /// The statement as a query of `rows`. It gives any new values, and then the row's number.
    fn hits_among(&self, rows: MemTable) -> Result<LogicalPlan> {
        let source = provider_as_source(Arc::new(rows));
        let number_in = |plan: &LogicalPlan| columns_of(plan.schema()).pop();
        let with_numbers = self.rows.clone().transform_up(|plan| {
            let plan = match plan {
                LogicalPlan::TableScan(scan) => {
                    LogicalPlanBuilder::scan(scan.table_name, Arc::clone(&source), None)?.build()
                }
                LogicalPlan::Projection(mut select) => {
                    select.expr.extend(number_in(&select.input));
                    LogicalPlanBuilder::from(select.input)
                        .project(select.expr)?
                        .build()
                }
                other => other.recompute_schema(),
            };
            plan.map(Transformed::yes)
        })?;
        let plan = with_numbers.data;
        let columns: Vec<Expr> = match self.op {
            WriteOp::Delete => Vec::from_iter(number_in(&plan)),
            _ => columns_of(plan.schema()),
        };
        LogicalPlanBuilder::from(plan).project(columns)?.build()
    }

    /// The partitions `before`, with the rows in `hits` deleted or updated.
    fn modified(
        &self,
        schema: &SchemaRef,
        before: &Partitions,
        hits: &[RecordBatch],
    ) -> Result<Partitions> {
        // For each row that is hit, in order: its number, and its place among the hits.
        let mut positions = Vec::new();
        for (batch, hits) in hits.iter().enumerate() {
            let numbers = hits
                .column(hits.num_columns() - 1)
                .as_primitive::<UInt64Type>();
            let numbers = numbers.values().iter().enumerate();
            positions.extend(numbers.map(|(row, &number)| (number as usize, (batch, row))));
        }
        positions.sort_unstable();
        let new_values = (hits.iter().filter(|_| self.op == WriteOp::Update))
            .map(|hits| first_columns(hits, schema))
            .collect::<Result<Vec<_>>>()?;

        let mut positions = positions.into_iter().peekable();
        let mut end = 0;
        let mut modify = |old: &RecordBatch| {
            let start = end;
            end += old.num_rows();
            if positions.peek().is_none_or(|&(number, _)| number >= end) {
                return Ok(old.clone());
            }
            let hits = (start..end).map(|row| positions.next_if(|&(number, _)| number == row));
            if self.op == WriteOp::Delete {
                return keep(old, hits.map(|hit| hit.is_none()).collect());
            }
            let position =
                |(row, hit): (_, Option<(_, _)>)| hit.map_or((new_values.len(), row), |hit| hit.1);
            let sources = Vec::from_iter(new_values.iter().chain([old]));
            Ok(interleave_record_batch(
                &sources,
                &Vec::from_iter(hits.enumerate().map(position)),
            )?)
        };
        (before.iter())
            .map(|batches| batches.iter().map(&mut modify).collect())
            .collect()
    }
}

/// A table of `partitions`, with one more column that numbers the rows across all of them.
fn numbered(schema: &Schema, partitions: &Partitions) -> Result<MemTable> {
    let number = Arc::new(Field::new(ROW, DataType::UInt64, false));
    let fields = Vec::from_iter(schema.fields().iter().cloned().chain([number]));
    let schema = Arc::new(Schema::new(fields));
    let mut end = 0;
    let mut with_numbers = |batch: &RecordBatch| {
        let start = end;
        end += batch.num_rows() as u64;
        let mut columns = batch.columns().to_vec();
        columns.push(Arc::new(UInt64Array::from_iter_values(start..end)));
        RecordBatch::try_new(Arc::clone(&schema), columns)
    };
    let partitions = (partitions.iter())
        .map(|batches| batches.iter().map(&mut with_numbers).collect())
        .collect::<Result<_, _>>()?;
    MemTable::try_new(schema, partitions)
}

/// Puts `after` in the place of `before`, unless another statement has changed those rows.
/// Rows that were inserted meanwhile stay.
async fn replace(table: &MemTable, before: &Partitions, after: Partitions) -> bool {
    let is_same = |(now, then): (&RecordBatch, &RecordBatch)| {
        now.num_rows() == then.num_rows()
            && (now.columns().iter().zip(then.columns())).all(|(now, then)| Arc::ptr_eq(now, then))
    };
    let mut locked = Vec::new();
    for (partition, before) in table.batches.iter().zip(before) {
        let now = partition.write().await;
        if now.len() < before.len() || !now.iter().zip(before).all(is_same) {
            return false;
        }
        locked.push(now);
    }
    table.sort_order.lock().clear();
    for ((now, before), after) in locked.iter_mut().zip(before).zip(after) {
        let left = after.into_iter().filter(|batch| batch.num_rows() > 0);
        now.splice(..before.len(), left);
    }
    true
}
