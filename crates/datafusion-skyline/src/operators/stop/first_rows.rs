//! The stop of an input that comes in the right order, or needs none: it just stops reading.
//!
//! A *stop* is a `STOP AFTER`: a top-N.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::physical_expr::{LexOrdering, PhysicalExprRef};
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{Distribution, PlanProperties};
use futures::TryStreamExt;

use super::bound::BoundStop;
use crate::exec::{Operator, Output, Plan, Task};

/// A stop that reads only a prefix of its input. It serves neither a percentage nor `PER`.
#[derive(Debug)]
pub(crate) struct FirstRowsExec {
    pub(crate) stop: Arc<BoundStop>,
}

impl Operator for FirstRowsExec {
    const NAME: &str = "FirstRowsExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        self.stop.details()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        self.stop.properties(EmissionType::Incremental)
    }

    fn distributions(&self, _: &[Plan]) -> Vec<Distribution> {
        vec![Distribution::SinglePartition]
    }

    fn ordering(&self) -> Option<LexOrdering> {
        self.stop.ordering()
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.stop.expressions()
    }

    fn estimated_rows(&self, input_rows: Option<usize>) -> Option<usize> {
        self.stop.estimated_rows(input_rows)
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let stop = &self.stop;
        let limit = stop.spec.evaluate()?;
        // The positions still to be sent, counted from the start of the next batch.
        let mut wanted = limit.offset..limit.end().unwrap_or(0);
        if wanted.is_empty() {
            return Ok(());
        }
        let mut input = task.input()?;
        let mut nth_row = None::<RecordBatch>;
        while let Some(batch) = input.try_next().await? {
            let rows = batch.num_rows();
            let start = wanted.start.min(rows);
            let mut end = wanted.end.min(rows);
            wanted = wanted.start - start..wanted.end - end;
            if wanted.end == 0 && limit.with_ties {
                let nth_row = nth_row.get_or_insert_with(|| batch.slice(end - 1, 1));
                // `true`: the rows that tie with the n-th are counted too.
                end = stop.rows_before(&batch, nth_row, true)?.count_set_bits();
            }
            output.send(batch.slice(start, end - start)).await;
            if wanted.end == 0 && (end < rows || !limit.with_ties) {
                break;
            }
        }
        Ok(())
    }
}
