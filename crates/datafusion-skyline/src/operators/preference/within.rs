//! `WITHIN`: the ε-skyline.
//!
//! A dimension's *tolerance* is the distance that follows its `WITHIN`: by that much, a row that
//! stays may be worse than one that it stands for.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::{Distribution, PlanProperties};
use skyline_kernels::{Chunk, Workers};

use super::groupwise::GroupedRows;
use super::{Groupwise, tolerance};
use crate::exec::batches::value_of;
use crate::exec::{MemoryBudget, Operator, Output, Plan, Task};

/// Thins a skyline, so that each row that goes is within the tolerances of one that stays.
#[derive(Debug)]
pub(crate) struct SkylineWithinExec {
    pub(super) groups: Groupwise,
    /// An entry for each dimension but the `DIFF` (grouping) ones.
    pub(super) tolerances: Vec<Option<PhysicalExprRef>>,
}

impl Operator for SkylineWithinExec {
    const NAME: &str = "SkylineWithinExec";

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
        self.tolerances.iter().flatten().collect()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let value = |tolerance: &Option<_>| tolerance.as_ref().map(value_of).transpose();
        let written = self.tolerances.iter().map(value);
        let written = written.collect::<Result<Vec<_>>>()?;
        let budget = MemoryBudget::unbounded(task);
        let batches = self.groups.buffer_rows(task, &budget, "WITHIN").await?;
        let choose = move |rows, workers: &Workers| thin_groups(rows, &written, workers);
        self.groups
            .send_chosen(batches, 0, task, output, choose)
            .await
    }
}

/// The positions of the rows that stay.
fn thin_groups(
    mut rows: GroupedRows,
    written: &[Option<ScalarValue>],
    workers: &Workers,
) -> Result<Vec<u32>> {
    let mut typed = Vec::new();
    for ((label, column), written) in rows.labelled().zip(written) {
        let in_unit = |written| tolerance::in_unit_of(column.data_type(), written, label);
        typed.push(written.as_ref().map(in_unit).transpose()?);
    }
    // Each element of an `EACH` list has the list's tolerance.
    let keys = vec![std::mem::take(&mut rows.columns)];
    let mut unrolled = rows.skyline.unrolled(keys, workers)?;
    rows.columns = unrolled.keys.remove(0);
    // The Boolean constant that stands for an empty list has no distances, and needs none.
    let tolerance = |(&dimension, column): (&usize, &ArrayRef)| {
        typed[dimension]
            .clone()
            .filter(|_| *column.data_type() != DataType::Boolean)
    };
    let tolerances = Vec::from_iter(unrolled.origins.iter().zip(&rows.columns).map(tolerance));
    rows.choose(|columns, _| {
        let kept = skyline_kernels::epsilon_skyline(
            &unrolled.kernel,
            &Chunk::from_columns(columns),
            &tolerances,
            workers,
        )?;
        Ok(kept.set_indices_u32().collect())
    })
}
