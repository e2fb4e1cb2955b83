//! Reads whole rows, given where they are stored.
//!
//! A *narrowed* scan reads only the columns that a clause needs, and then each row's file and row
//! number.

use std::collections::BTreeMap;

use datafusion::arrow::array::{AsArray, BooleanArray, BooleanBufferBuilder, RecordBatch};
use datafusion::arrow::datatypes::{Int64Type, UInt64Type};
use datafusion::common::{Result, exec_err, internal_err};
use datafusion::datasource::physical_plan::parquet::RowGroupAccess;
use datafusion::parquet::arrow::arrow_reader::RowSelection;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{Distribution, ExecutionPlanProperties, PlanProperties};
use futures::{FutureExt, TryStreamExt};

use crate::exec::{ONE_PARTITION, Operator, Output, Plan, Task, unordered};
use crate::scan::ParquetScan;

/// Late materialisation: given some rows of [`ParquetScan::narrowed`], it reads the same rows of the scan
/// itself.
#[derive(Debug)]
pub(crate) struct FetchRowsExec(pub(crate) ParquetScan);

/// Up to this many rows leave whole pages unread, and are small enough to read at once.
const FEW_ROWS: usize = 2048;

/// For each row group, a mask of the rows to read.
type RowMasks = BTreeMap<usize, BooleanBufferBuilder>;

impl Operator for FetchRowsExec {
    const NAME: &str = "FetchRowsExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        vec![self.0.output_detail()]
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        unordered(
            self.0.schema.clone(),
            ONE_PARTITION,
            inputs[0].pipeline_behavior(),
        )
    }

    fn distributions(&self, _: &[Plan]) -> Vec<Distribution> {
        vec![Distribution::SinglePartition]
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.0.expressions()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        // Every round decodes pages again, so rows wait for each other unless they trickle in.
        let trickles = task.inputs[0].pipeline_behavior() != EmissionType::Final;
        let mut input = task.input()?;
        let mut wanted = RowMasks::new();
        loop {
            let next = match input.try_next().now_or_never() {
                Some(next) => next,
                None => {
                    if trickles {
                        self.read(&mut wanted, task, output).await?;
                    }
                    input.try_next().await
                }
            };
            match next? {
                Some(batch) => self.mark(&batch, &mut wanted)?,
                None => break,
            }
        }
        drop(input);
        self.read(&mut wanted, task, output).await
    }
}

impl FetchRowsExec {
    /// Sets in `wanted` the bit of each row that `batch` names in its last two columns.
    fn mark(&self, batch: &RecordBatch, wanted: &mut RowMasks) -> Result<()> {
        let groups = &self.0.row_groups;
        let [.., files, rows] = batch.columns() else {
            return internal_err!("the rows to fetch do not say where they are stored");
        };
        let files = files.as_primitive::<UInt64Type>().values();
        for (&file, &row) in files.iter().zip(rows.as_primitive::<Int64Type>().values()) {
            let file = file as usize;
            let row = row as usize;
            let number = groups
                .partition_point(|group| (group.file, group.first_row + group.rows) <= (file, row));
            let Some(group) = groups
                .get(number)
                .filter(|group| group.file == file && group.first_row <= row)
            else {
                return exec_err!("a Parquet file changed while it was being read");
            };
            let mask = wanted.entry(number).or_insert_with(|| {
                let mut mask = BooleanBufferBuilder::new(group.rows);
                mask.append_n(group.rows, false);
                mask
            });
            mask.set_bit(row - group.first_row, true);
        }
        Ok(())
    }

    /// Reads and sends the `wanted` rows, and leaves `wanted` empty.
    async fn read(&self, wanted: &mut RowMasks, task: &Task, output: &mut Output) -> Result<()> {
        if wanted.is_empty() {
            return Ok(());
        }
        let selection = |(group, mut mask): (usize, BooleanBufferBuilder)| {
            let rows = RowSelection::from_filters(&[BooleanArray::new(mask.finish(), None)]);
            (group, rows)
        };
        let selections: Vec<_> = std::mem::take(wanted).into_iter().map(selection).collect();
        let rows: usize = selections.iter().map(|(_, rows)| rows.row_count()).sum();
        // A few rows of local files are read directly, without a plan.
        if rows <= FEW_ROWS
            && let Some(local) = self.0.local_selections(&selections)
        {
            let scan = self.0.clone();
            // `usize::MAX` values: the reads block, so they must never run on the async thread.
            let batches = task.compute(usize::MAX, move |workers| {
                scan.read_selections(&local, workers)
            });
            output.send_all(batches.await?).await;
            return Ok(());
        }
        let selections = selections
            .into_iter()
            .map(|(group, rows)| (group, RowGroupAccess::Selection(rows)))
            .collect();
        output
            .forward(task.execute_merged(self.0.plan_selections(selections, task.threads())?)?)
            .await
    }
}
