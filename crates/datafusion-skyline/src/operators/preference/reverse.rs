//! `REVERSE SKYLINE OF`.
//!
//! The *target* is the point that the query asks about, with a value for each dimension.

use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::{Distribution, PlanProperties};
use skyline_kernels::{Chunk, ReverseSkyline, Workers};

use super::Groupwise;
use super::groupwise::{GroupedRows, whole_column};
use crate::exec::batches::{row_count, value_of};
use crate::exec::{MemoryBudget, Operator, Output, Plan, Task};

const FORM: &str = "REVERSE SKYLINE OF";

/// Keeps the rows from whose point of view no competitor is nearer than the target in every
/// dimension.
///
/// The competitors are the rows of a second input, if there is one, and else the other rows.
#[derive(Debug)]
pub(crate) struct ReverseSkylineExec {
    pub(super) groups: Groupwise,
    pub(super) targets: Vec<PhysicalExprRef>,
}

impl Operator for ReverseSkylineExec {
    const NAME: &str = "ReverseSkylineExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        self.groups.details()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        self.groups.properties(inputs, inputs[0].schema())
    }

    fn distributions(&self, inputs: &[Plan]) -> Vec<Distribution> {
        self.groups.distributions(inputs)
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.targets.iter().collect()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let written = self.targets.iter().map(value_of);
        let written = written.collect::<Result<Vec<_>>>()?;
        let budget = MemoryBudget::unbounded(task);
        let batches = self.groups.buffer_rows(task, &budget, FORM).await?;
        let competitors = match task.inputs.get(1).cloned() {
            Some(plan) => {
                let input = task.execute_merged(plan)?;
                Some(self.groups.buffer(input, &budget, FORM).await?)
            }
            None => None,
        };
        let other_rows = row_count(competitors.iter().flatten());
        let choose = move |rows: GroupedRows, workers: &Workers| {
            // The targets as the query wrote them, cast to their columns' types.
            let targets = rows.targets(&written, FORM)?;
            let columns = |batches: Vec<_>| {
                (0..targets.len())
                    .map(|column| whole_column(&batches, column))
                    .collect::<Result<_>>()
            };
            let competitors = competitors
                .map(columns)
                .transpose()?
                .map(Chunk::from_columns);
            let kernel = ReverseSkyline {
                kernel: &rows.skyline.kernel,
                targets: &targets,
                competitors: competitors.as_ref(),
            };
            rows.choose(|columns, _| {
                let kept = kernel.select(&Chunk::from_columns(columns), workers)?;
                Ok(kept.set_indices_u32().collect())
            })
        };
        self.groups
            .send_chosen(batches, other_rows, task, output, choose)
            .await
    }
}
