//! `skyline_level()` and `skyline_dominators()`.
//!
//! A row's *depth* is its level (1 on the skyline, 2 on the skyline of the rest, and so on), or its
//! number of dominators.

use std::sync::Arc;

use datafusion::arrow::array::{Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, SchemaBuilder};
use datafusion::common::Result;
use datafusion::physical_plan::{Distribution, PlanProperties};
use skyline_kernels::SkylineVariant;

use super::Groupwise;
use crate::exec::batches::row_count;
use crate::exec::{MemoryBudget, Operator, Output, Plan, Task};
use crate::spec::Depth;

/// Passes on all rows, each with its depth in one more column.
#[derive(Debug)]
pub(crate) struct SkylineDepthExec {
    pub(super) groups: Groupwise,
    pub(super) depth: Depth,
    /// The name of the added column.
    pub(super) name: String,
}

impl Operator for SkylineDepthExec {
    const NAME: &str = "SkylineDepthExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        self.groups.details()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        let mut schema = SchemaBuilder::from(inputs[0].schema().as_ref());
        schema.push(Field::new(&self.name, DataType::Int64, false));
        self.groups.properties(inputs, Arc::new(schema.finish()))
    }

    fn distributions(&self, inputs: &[Plan]) -> Vec<Distribution> {
        self.groups.distributions(inputs)
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let budget = MemoryBudget::unbounded(task);
        let form = format!("{}()", self.depth.function());
        let batches = self.groups.buffer_rows(task, &budget, &form).await?;
        let variant = match self.depth {
            Depth::Level => SkylineVariant::ALL_LEVELS,
            Depth::Dominators => SkylineVariant::Band(u32::MAX),
        };
        let skyline = Arc::clone(&self.groups.skyline);
        let rows = batches.clone();
        let values = row_count(&rows) * skyline.values_per_row();
        let depths = task.compute(values, move |workers| {
            skyline.depths(variant, &rows, workers)
        });
        // The kernel counts from 0, and levels count from 1.
        let mut depths =
            (depths.await?.into_iter()).map(|depth| i64::from(depth) + self.depth.in_skyline());
        for batch in batches {
            let mut columns = batch.columns().to_vec();
            let added = Vec::from_iter(depths.by_ref().take(batch.num_rows()));
            columns.push(Arc::new(Int64Array::from(added)));
            let batch = RecordBatch::try_new(Arc::clone(&task.schema), columns)?;
            output.send(batch).await;
        }
        Ok(())
    }
}
