//! The two stages of a stop over any input.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::execution_plan::{EmissionType, replace_children_if_necessary};
use datafusion::physical_plan::filter::{FilterExec, batch_filter};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{
    Distribution, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::TryStreamExt;

use super::bound::BoundStop;
use super::selector::{SMALL, Selector};
use crate::exec::{MemoryBudget, Operator, Output, Plan, Task, grouped_by, unordered};

/// Gives the exact answer: in one partition, or in one for each share of the groups.
#[derive(Debug)]
pub(crate) struct StopExec(pub(crate) Arc<BoundStop>);

impl Operator for StopExec {
    const NAME: &str = "StopExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        self.0.details()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        let properties = self.0.properties(EmissionType::Final);
        match grouped_by(self.0.per.iter().copied(), &self.0.schema) {
            Distribution::SinglePartition => properties,
            _ => properties.with_partitioning(inputs[0].output_partitioning().clone()),
        }
    }

    fn distributions(&self, _: &[Plan]) -> Vec<Distribution> {
        vec![grouped_by(self.0.per.iter().copied(), &self.0.schema)]
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let quota = self.0.clause.quota()?;
        if quota.end() == Some(0) {
            return Ok(());
        }
        let mut selector = Selector::new(&self.0, quota, task, MemoryBudget::required(task));
        task.counter("input_rows")
            .add(selector.absorb(task.input()?).await?);
        selector.finish(output).await
    }
}

/// Drops rows that are not among their partition's first. Like a skyline's reducer, it is free to
/// drop fewer, and passes rows on when the count is large or memory is short.
#[derive(Debug)]
pub(crate) struct StopReduceExec {
    pub(crate) ranking: Arc<BoundStop>,
    /// A filter whose place it took, to apply it after the cut-off, which leaves far fewer rows.
    pub(crate) condition: Option<PhysicalExprRef>,
}

impl StopReduceExec {
    pub(crate) fn plan(ranking: &Arc<BoundStop>, input: Plan) -> Plan {
        Self::in_place_of_filter(ranking, &input).unwrap_or_else(|| {
            Self {
                ranking: Arc::clone(ranking),
                condition: None,
            }
            .over([input])
        })
    }

    fn in_place_of_filter(ranking: &Arc<BoundStop>, input: &Plan) -> Option<Plan> {
        if let Some(projection) = input.downcast_ref::<ProjectionExec>() {
            let source = |&column: &usize| {
                Some(
                    projection.expr()[column]
                        .expr
                        .downcast_ref::<Column>()?
                        .index(),
                )
            };
            let sources = |columns: &[usize]| columns.iter().map(source).collect::<Option<_>>();
            let below = BoundStop {
                keys: sources(&ranking.keys)?,
                per: sources(&ranking.per)?,
                schema: projection.input().schema(),
                ..BoundStop::clone(ranking)
            };
            let reduced = Self::in_place_of_filter(&Arc::new(below), projection.input())?;
            return replace_children_if_necessary(Arc::clone(input), vec![reduced]).ok();
        }
        let filter = input
            .downcast_ref::<FilterExec>()
            .filter(|filter| filter.projection().is_none() && filter.fetch().is_none())?;
        // A file's scan wants the filter for its own pruning.
        let source = filter.input().downcast_ref::<DataSourceExec>()?;
        let local = Self {
            ranking: Arc::clone(ranking),
            condition: Some(Arc::clone(filter.predicate())),
        };
        source
            .data_source()
            .is::<MemorySourceConfig>()
            .then(|| local.over([Arc::clone(filter.input())]))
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
            .ranking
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

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let (quota, mut input, input_rows) = (
            self.ranking.clause.quota()?,
            task.input()?,
            task.counter("input_rows"),
        );
        let mut pays = quota.end().is_some_and(|end| end <= SMALL);
        let mut selector = Selector::new(&self.ranking, quota, task, MemoryBudget::optional(task));
        while let Some(batch) = input.try_next().await? {
            input_rows.add(batch.num_rows());
            let batch = self.filter(selector.sift(batch)?)?;
            let homeless = if pays {
                selector.hold(batch).await?
            } else {
                Some(batch)
            };
            pays &= !selector.is_futile();
            if homeless.is_some() || !pays {
                output
                    .send_all(selector.take().into_iter().chain(homeless))
                    .await;
            }
        }
        selector.select().await?;
        output.send_all(selector.take()).await;
        Ok(())
    }
}
