//! A stop over any input, in two phases: a reducer in each partition, and then the exact operator.
//!
//! A *stop* is a `STOP AFTER`, a top-N, and its *cut-off* is the N-th row so far.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::filter::batch_filter;
use datafusion::physical_plan::{Distribution, ExecutionPlanProperties, PlanProperties};
use futures::TryStreamExt;

use super::bound::BoundStop;
use super::selector::{MAX_SMALL_COUNT, Selector};
use crate::exec::{MemoryBudget, Operator, Output, Plan, Task, grouped_by, unordered};

/// The exact stop. It runs in one partition, or with `PER` in one for each hash partition of the
/// groups.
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

/// The first phase of a stop, which drops rows that are not among their partition's first. It is
/// free to drop fewer, and passes rows on when the count is large or memory is short.
#[derive(Debug)]
pub(crate) struct StopReduceExec {
    pub(crate) stop: Arc<BoundStop>,
    /// The predicate of a filter that this operator has replaced. It is applied after the cut-off,
    /// which leaves far fewer rows to test.
    pub(crate) condition: Option<PhysicalExprRef>,
}

impl StopReduceExec {
    /// A plan that reduces each partition of `input`.
    pub(crate) fn without_filter(stop: &Arc<BoundStop>, input: Plan) -> Plan {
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
        let mut details = self.stop.details();
        details.retain(|(name, _)| *name != "sorted");
        details.extend((self.condition.iter()).map(|condition| ("filter", condition.to_string())));
        details
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        let partitioning = inputs[0].output_partitioning().clone();
        unordered(inputs[0].schema(), partitioning, EmissionType::Final)
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        let numbers = self.stop.expressions().into_iter();
        numbers.chain(&self.condition).collect()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let limit = self.stop.spec.evaluate()?;
        let mut input = task.input()?;
        let input_rows = task.counter("input_rows");
        let mut is_reducing = limit.end().is_some_and(|end| end <= MAX_SMALL_COUNT);
        let mut selector = Selector::new(&self.stop, limit, task, MemoryBudget::optional(task));
        while let Some(batch) = input.try_next().await? {
            input_rows.add(batch.num_rows());
            let batch = self.filter(selector.filter_by_cutoff(batch)?)?;
            let overflow = match is_reducing {
                true => selector.buffer(batch).await?,
                false => Some(batch),
            };
            is_reducing &= !selector.keeps_too_many();
            if overflow.is_some() || !is_reducing {
                let passed_on = selector.take().into_iter().chain(overflow);
                output.send_all(passed_on).await;
            }
        }
        selector.select().await?;
        output.send_all(selector.take()).await;
        Ok(())
    }
}
