//! What the preference operators share: they hold all rows of each `DIFF` group in memory.
//!
//! `DIFF` dimensions group the rows, and the others are *ranked*. A `form` is the name of the
//! operator's feature, for error messages. A *kernel* is a synchronous algorithm over Arrow arrays.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat, interleave_record_batch, take_arrays};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{
    Distribution, ExecutionPlanProperties, Partitioning, PlanProperties,
};
use skyline_kernels::Workers;

use crate::exec::batches::row_count;
use crate::exec::work::kernel_error;
use crate::exec::{BufferedInput, Groups, MemoryBudget, Output, Plan, Task, unordered, work};
use crate::functions::Distance;
use crate::operators::skyline::BoundSkyline;

/// The dimensions and groups that an operator works on.
#[derive(Debug, Clone)]
pub(crate) struct Groupwise {
    pub(crate) skyline: Arc<BoundSkyline>,
    /// The clause as EXPLAIN shows it.
    pub(crate) shown: String,
}

impl Groupwise {
    pub(super) fn details(&self) -> Vec<(&'static str, String)> {
        vec![("of", format!("[{}]", self.shown))]
    }

    /// A second input is needed whole, so then both are in one partition.
    pub(super) fn distributions(&self, inputs: &[Plan]) -> Vec<Distribution> {
        match inputs {
            [rows] => vec![self.skyline.distribution(&rows.schema())],
            _ => vec![Distribution::SinglePartition; inputs.len()],
        }
    }

    pub(super) fn properties(&self, inputs: &[Plan], schema: SchemaRef) -> PlanProperties {
        let partitions = match self.distributions(inputs)[0] {
            Distribution::SinglePartition => 1,
            _ => inputs[0].output_partitioning().partition_count(),
        };
        let partitioning = Partitioning::UnknownPartitioning(partitions);
        unordered(schema, partitioning, EmissionType::Final)
    }

    /// All of `input`, in one batch at least, from which an empty input's types can be taken.
    pub(super) async fn buffer(
        &self,
        input: SendableRecordBatchStream,
        budget: &MemoryBudget,
        form: &str,
    ) -> Result<Vec<RecordBatch>> {
        let empty = RecordBatch::new_empty(input.schema());
        let cost = |bytes, rows| bytes + self.skyline.cost(bytes, 2 * rows);
        let mut batches = BufferedInput::read(input, budget, cost)
            .await?
            .or_fail(form)?;
        batches.push(empty);
        Ok(batches)
    }

    /// [`Self::buffer`] for the first input, whose NULLs and lists are checked.
    pub(super) async fn buffer_rows(
        &self,
        task: &Task,
        budget: &MemoryBudget,
        form: &str,
    ) -> Result<Vec<RecordBatch>> {
        let batches = self.buffer(task.input()?, budget, form).await?;
        let mut list_lengths = Vec::new();
        for batch in &batches {
            self.skyline.check(batch, &mut list_lengths)?;
        }
        Ok(batches)
    }

    /// Sends the rows of the first input whose positions `choose` gives. For the estimate of its
    /// work, `choose` also reads `other_rows` rows.
    pub(super) async fn send_chosen(
        &self,
        batches: Vec<RecordBatch>,
        other_rows: usize,
        task: &Task,
        output: &mut Output,
        choose: impl FnOnce(GroupedRows, &Workers) -> Result<Vec<u32>> + Send + 'static,
    ) -> Result<()> {
        let values = (row_count(&batches) + other_rows) * self.skyline.values_per_row();
        let skyline = Arc::clone(&self.skyline);
        let rows = batches.clone();
        // A choice can compare every pair of rows, so that even a few take long.
        let chosen = task.compute(values.saturating_mul(values), move |workers| {
            choose(GroupedRows::try_new(skyline, rows, workers)?, workers)
        });
        let mut starts = vec![0];
        for batch in &batches {
            starts.push(starts[starts.len() - 1] + batch.num_rows());
        }
        let locate = |&row: &u32| {
            let batch = starts.partition_point(|&start| start <= row as usize) - 1;
            (batch, row as usize - starts[batch])
        };
        let batches = Vec::from_iter(&batches);
        for rows in chosen.await?.chunks(task.batch_rows()) {
            let rows = Vec::from_iter(rows.iter().map(locate));
            output.send(interleave_record_batch(&batches, &rows)?).await;
        }
        Ok(())
    }
}

/// A buffered input as the kernels read it: whole columns, and the rows of each `DIFF` group.
pub(super) struct GroupedRows {
    pub(super) skyline: Arc<BoundSkyline>,
    pub(super) batches: Vec<RecordBatch>,
    /// A column for each dimension but the `DIFF` ones.
    pub(super) columns: Vec<ArrayRef>,
    /// `None` without `DIFF`.
    groups: Option<Vec<Vec<u32>>>,
}

impl GroupedRows {
    fn try_new(
        skyline: Arc<BoundSkyline>,
        batches: Vec<RecordBatch>,
        workers: &Workers,
    ) -> Result<Self> {
        let keys = Vec::from_iter(skyline.key_columns()).into_iter();
        let mut columns = work::parallel(workers, keys, |column| whole_column(&batches, column))?;
        let diffs = columns.split_off(skyline.ranked.len());
        let groups = (!diffs.is_empty())
            .then(|| rows_by_group(&diffs, workers))
            .transpose()?;
        Ok(Self {
            skyline,
            batches,
            columns,
            groups,
        })
    }

    /// Each of [`Self::columns`], after the name under which messages show it.
    pub(super) fn labelled(&self) -> impl Iterator<Item = (&str, &ArrayRef)> {
        let ranked = self.skyline.ranked.iter();
        let labels = ranked.map(|dimension| &*dimension.spec.label);
        labels.zip(&self.columns)
    }

    /// The targets, as `written` in the query, in the columns' types. It also checks that every
    /// value has a distance to its target.
    pub(super) fn targets(&self, written: &[ScalarValue], form: &str) -> Result<Vec<ArrayRef>> {
        for (label, column) in self.labelled() {
            Distance::check_finite(&format!("{form} {label}"), column)?;
        }
        let typed =
            |(column, target): (&ArrayRef, _)| Ok(Distance::target(column.data_type(), target)?.1);
        self.columns.iter().zip(written).map(typed).collect()
    }

    /// The positions among all rows of those that `kernel` chooses in each group.
    ///
    /// `kernel` is given a group's columns, and a map from its positions to those among all rows.
    pub(super) fn choose(
        &self,
        kernel: impl Fn(Vec<ArrayRef>, &dyn Fn(usize) -> usize) -> skyline_kernels::Result<Vec<u32>>,
    ) -> Result<Vec<u32>> {
        let Some(groups) = &self.groups else {
            return kernel(self.columns.clone(), &|row| row).map_err(kernel_error);
        };
        let mut chosen = Vec::new();
        for rows in groups {
            let columns = take_arrays(&self.columns, &UInt32Array::from(rows.clone()), None)?;
            let in_group = kernel(columns, &|row| rows[row] as usize).map_err(kernel_error)?;
            chosen.extend(in_group.into_iter().map(|row| rows[row as usize]));
        }
        Ok(chosen)
    }
}

/// One column of all `batches`, as one array.
pub(super) fn whole_column(batches: &[RecordBatch], column: usize) -> Result<ArrayRef> {
    let parts = batches.iter().map(|batch| batch.column(column).as_ref());
    Ok(concat(&Vec::from_iter(parts))?)
}

fn rows_by_group(diffs: &[ArrayRef], workers: &Workers) -> Result<Vec<Vec<u32>>> {
    let mut table = Groups::default();
    let numbers = table.intern_all(diffs, workers)?;
    let mut groups = vec![Vec::new(); table.len()];
    for (row, number) in (0..).zip(numbers) {
        groups[number as usize].push(row);
    }
    Ok(groups)
}
