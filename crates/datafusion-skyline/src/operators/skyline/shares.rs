//! The final phase of a large skyline, spread over a cluster's tasks.
//!
//! Every task gets the dimensions of all rows that the reducers left, and tests one *share* of the
//! rows against them. The shuffle carries those dimensions once for each task, and in return no
//! task has to test all rows. Each task still indexes all rows, so this is done only if
//! `skyline.final_tasks` asks for it.
//!
//! The *reducers* drop some dominated rows in each partition; the *final phase* drops the rest.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt32Type};
use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{
    Distribution, ExecutionPlanProperties, Partitioning, PlanProperties,
};
use futures::TryStreamExt;

use super::bound::BoundSkyline;
use crate::exec::batches::{first_columns, keep, row_count};
use crate::exec::{BufferedInput, MemoryBudget, Operator, Output, Plan, Task, unordered};

/// The column that says which share a copy of a row goes to.
pub(crate) const SHARE_COLUMN: &str = "share of row";

/// Copies each row for every share, with two more columns: the share, and whether the row is
/// assigned to it. The other shares' copies have only the dimensions.
#[derive(Debug)]
pub(crate) struct SkylineDealExec {
    pub(crate) skyline: Arc<BoundSkyline>,
    /// For each share, a value of [`SHARE_COLUMN`] that the shuffle hashes to its task.
    pub(crate) labels: Vec<u32>,
}

impl Operator for SkylineDealExec {
    const NAME: &str = "SkylineDealExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        vec![("shares", self.labels.len().to_string())]
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        let schema = inputs[0].schema();
        let nullable = |field: &Arc<Field>| Field::clone(field).with_nullable(true);
        let fields = schema.fields().iter().map(nullable).chain([
            Field::new(SHARE_COLUMN, DataType::UInt32, false),
            Field::new("is own row", DataType::Boolean, false),
        ]);
        let partitioning =
            Partitioning::UnknownPartitioning(inputs[0].output_partitioning().partition_count());
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        unordered(schema, partitioning, EmissionType::Incremental)
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let mut input = task.input()?;
        let dimensions = self.skyline.columns();
        let mut assignee = 0;
        while let Some(batch) = input.try_next().await? {
            // Fails on a NULL that the query forbids. There are no list lengths to carry over.
            self.skyline.check(&batch, &mut Vec::new())?;
            let step = batch.num_rows().div_ceil(self.labels.len()).max(1);
            for start in (0..batch.num_rows()).step_by(step) {
                let len = step.min(batch.num_rows() - start);
                let rows = batch.slice(start, len);
                assignee = (assignee + 1) % self.labels.len();
                for (share, &label) in self.labels.iter().enumerate() {
                    let column =
                        |position| match share == assignee || dimensions.contains(&position) {
                            true => Arc::clone(rows.column(position)),
                            false => new_null_array(rows.column(position).data_type(), len),
                        };
                    let mut columns: Vec<_> = (0..rows.num_columns()).map(column).collect();
                    columns.extend([
                        Arc::new(UInt32Array::from_value(label, len)) as _,
                        Arc::new(BooleanArray::from(vec![share == assignee; len])) as _,
                    ]);
                    let copy = RecordBatch::try_new(Arc::clone(&task.schema), columns)?;
                    output.send(copy).await;
                }
            }
        }
        Ok(())
    }
}

/// Keeps those rows assigned to its shares that no row at all dominates. Its input is a shuffled
/// [`SkylineDealExec`].
#[derive(Debug)]
pub(crate) struct SkylineShareExec {
    pub(crate) skyline: Arc<BoundSkyline>,
    pub(crate) schema: SchemaRef,
}

impl Operator for SkylineShareExec {
    const NAME: &str = "SkylineShareExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        self.skyline.details()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        unordered(
            Arc::clone(&self.schema),
            Partitioning::UnknownPartitioning(inputs[0].output_partitioning().partition_count()),
            EmissionType::Final,
        )
    }

    fn distributions(&self, _: &[Plan]) -> Vec<Distribution> {
        let share = Column::new(SHARE_COLUMN, self.schema.fields().len());
        vec![Distribution::KeyPartitioned(vec![Arc::new(share)])]
    }

    /// A partition may get several shares. Any one of them has the dimensions of all rows.
    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let budget = MemoryBudget::unbounded(task);
        let cost = |bytes, rows| self.skyline.cost(bytes, 2 * rows);
        let buffer = BufferedInput::read(task.input()?, &budget, cost).await?;
        let width = self.schema.fields().len();
        let mut first_share = None;
        let mut dominators = Vec::new();
        let mut assigned = Vec::new();
        for batch in buffer.or_fail("unless skyline.final_tasks is 1, the last stage")? {
            let shares = batch.column(width).as_primitive::<UInt32Type>().values();
            first_share = first_share.or(shares.first().copied());
            let is_first = shares.iter().map(|&share| Some(share) == first_share);
            dominators.push(self.skyline.keys(&keep(&batch, is_first.collect())?));
            let is_assigned = batch.column(width + 1).as_boolean().values().clone();
            assigned.push(first_columns(&keep(&batch, is_assigned)?, &self.schema)?);
        }
        let skyline = Arc::clone(&self.skyline);
        let candidates = assigned.iter().map(|rows| skyline.keys(rows)).collect();
        let values = row_count(&assigned) * skyline.values_per_row();
        let undominated = task.compute(values, move |workers| {
            skyline.undominated(dominators, candidates, workers)
        });
        for (rows, undominated) in assigned.iter().zip(undominated.await?) {
            output.send(keep(rows, undominated)?).await;
        }
        Ok(())
    }
}
