//! The two stages of a stop over any input.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::filter::batch_filter;
use datafusion::physical_plan::{Distribution, ExecutionPlanProperties, PlanProperties};
use futures::TryStreamExt;

use super::bound::BoundStop;
use super::selector::{SMALL, Selector};
use crate::exec::{MemoryBudget, Operator, Output, Plan, Task, grouped_by, unordered};

/// Gives the exact answer: in one partition, or in one for each share of the groups.
#[derive(Debug)]
pub(crate) struct StopExec {
    pub(crate) stop: Arc<BoundStop>,
}

impl StopExec {
    pub(crate) fn new(stop: BoundStop) -> Self {
        Self {
            stop: Arc::new(stop),
        }
    }
}

impl Operator for StopExec {
    const NAME: &str = "StopExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        self.stop.details()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        let properties = self.stop.properties(EmissionType::Final);
        match grouped_by(self.stop.per.iter().copied(), &self.stop.schema) {
            Distribution::SinglePartition => properties,
            _ => properties.with_partitioning(inputs[0].output_partitioning().clone()),
        }
    }

    fn distributions(&self, _: &[Plan]) -> Vec<Distribution> {
        vec![grouped_by(self.stop.per.iter().copied(), &self.stop.schema)]
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.stop.expressions()
    }

    fn estimated_rows(&self, input_rows: Option<usize>) -> Option<usize> {
        self.stop.estimated_rows(input_rows)
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let Some(mut selector) = Selector::unless_empty(&self.stop, task)? else {
            return Ok(());
        };
        task.counter("input_rows")
            .add(selector.absorb(task.input()?).await?);
        selector.finish(output).await
    }
}

/// Drops rows that are not among their partition's first. Like a skyline's reducer, it is free to
/// drop fewer, and passes rows on when the count is large or memory is short.
#[derive(Debug)]
pub(crate) struct StopReduceExec {
    pub(crate) stop: Arc<BoundStop>,
    /// A filter whose place it took, to apply it after the cut-off, which leaves far fewer rows.
    pub(crate) condition: Option<PhysicalExprRef>,
}

impl StopReduceExec {
    /// Thins each partition of `input`.
    pub(crate) fn thinning(stop: &Arc<BoundStop>, input: Plan) -> Plan {
        let stop = Arc::clone(stop);
        Self {
            stop,
            condition: None,
        }
        .over([input])
    }

    fn filter(&self, batch: RecordBatch) -> Result<RecordBatch> {
        match &self.condition {
            Some(condition) if batch.num_rows() > 0 => batch_filter(&batch, condition),
            _ => Ok(batch),
        }
    }
}

impl Operator for StopReduceExec {
    const NAME: &str = "StopReduceExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let own = self
            .stop
            .details()
            .into_iter()
            .filter(|(name, _)| *name != "sorted");
        own.chain(
            self.condition
                .iter()
                .map(|condition| ("filter", condition.to_string())),
        )
        .collect()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        unordered(
            inputs[0].schema(),
            inputs[0].output_partitioning().clone(),
            EmissionType::Final,
        )
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.stop
            .expressions()
            .into_iter()
            .chain(&self.condition)
            .collect()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let (limit, mut input, input_rows) = (
            self.stop.spec.evaluate()?,
            task.input()?,
            task.counter("input_rows"),
        );
        let mut pays = limit.end().is_some_and(|end| end <= SMALL);
        let mut selector = Selector::new(&self.stop, limit, task, MemoryBudget::optional(task));
        while let Some(batch) = input.try_next().await? {
            input_rows.add(batch.num_rows());
            let batch = self.filter(selector.sift(batch)?)?;
            let overflow = if pays {
                selector.hold(batch).await?
            } else {
                Some(batch)
            };
            pays &= !selector.is_futile();
            if overflow.is_some() || !pays {
                output
                    .send_all(selector.take().into_iter().chain(overflow))
                    .await;
            }
        }
        selector.select().await?;
        output.send_all(selector.take()).await;
        Ok(())
    }
}
