//! The final phase of a skyline, as an operator.
//!
//! The first phase only drops some dominated rows in each partition. `DIFF` dimensions group the
//! rows, and each group has its own skyline.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{Distribution, ExecutionPlanProperties, PlanProperties};

use super::accumulator::FinalAccumulator;
use super::bound::BoundSkyline;
use crate::exec::{ONE_PARTITION, Operator, Output, Plan, Task, unordered};

/// Computes the exact skyline of its input. With `DIFF`, each partition solves its own groups.
#[derive(Debug)]
pub(crate) struct SkylineExec {
    pub(crate) skyline: Arc<BoundSkyline>,
}

impl Operator for SkylineExec {
    const NAME: &str = "SkylineExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        self.skyline.details()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        let partitioning = match self.skyline.distribution(&inputs[0].schema()) {
            Distribution::SinglePartition => ONE_PARTITION,
            _ => inputs[0].output_partitioning().clone(),
        };
        unordered(inputs[0].schema(), partitioning, EmissionType::Final)
    }

    fn distributions(&self, inputs: &[Plan]) -> Vec<Distribution> {
        vec![self.skyline.distribution(&inputs[0].schema())]
    }

    fn estimated_rows(&self, input_rows: Option<usize>) -> Option<usize> {
        input_rows.map(|rows| self.skyline.estimated_rows(rows))
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let mut accumulator = FinalAccumulator::new(&self.skyline, task);
        accumulator
            .absorb(task.input()?, Some(&task.counter("input_rows")))
            .await?;
        accumulator.finish(output).await
    }
}
