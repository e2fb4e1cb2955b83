//! An input that `StopJoinExec` may need in more than one round.
//!
//! That operator is a top-N over joins, and in each *round* it joins a further range of rows.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{StatisticsArgs, StatisticsContext};

use crate::datasource::TextScanExec;
use crate::exec::batches::row_count;
use crate::exec::{BufferedInput, Exec, MemoryBudget, Plan, Task, streams};

/// Beyond this, buffering an input costs more than the chance of reading it again.
const MAX_BUFFERED_BYTES: usize = 512 << 20;

/// An input that can be read repeatedly: from memory if it fits, and otherwise by running its plan
/// again, provided that gives the same rows.
pub(crate) struct ReplayableInput {
    plan: Plan,
    /// `None` once an input that did not fit has been read for the first time.
    buffer: Option<BufferedInput>,
    /// The average width of the buffered rows.
    row_bytes: usize,
    budget: MemoryBudget,
}

impl ReplayableInput {
    pub(crate) async fn try_new(plan: &Plan, task: &Task) -> Result<Self> {
        let budget = MemoryBudget::optional(task).at_most(MAX_BUFFERED_BYTES);
        let input = task.execute_merged(Arc::clone(plan))?;
        let buffer = BufferedInput::read(input, &budget, |bytes, _| bytes).await?;
        Ok(Self {
            plan: Arc::clone(plan),
            row_bytes: buffer.cost / row_count(&buffer.batches).max(1),
            buffer: Some(buffer),
            budget,
        })
    }

    /// The whole input, if it fits in memory.
    fn buffered(&self) -> Option<&[RecordBatch]> {
        let whole = self.buffer.as_ref().filter(|buffer| buffer.is_whole());
        whole.map(|buffer| &buffer.batches[..])
    }

    /// The exact number of rows, if it is known.
    pub(crate) fn rows(&self) -> Option<usize> {
        self.buffered().map(row_count)
    }

    /// The exact number of rows, or else the estimate of the statistics.
    pub(crate) fn expected_rows(&self) -> usize {
        let estimate = || {
            let statistics = StatisticsContext::new()
                .compute(&*self.plan, &StatisticsArgs::new())
                .ok()?;
            statistics.num_rows.get_value().copied()
        };
        self.rows().or_else(estimate).unwrap_or(usize::MAX)
    }

    pub(crate) fn expected_bytes(&self) -> usize {
        self.expected_rows().saturating_mul(self.row_bytes)
    }

    /// Whether every reading gives the same rows.
    pub(crate) fn can_repeat(&self) -> bool {
        self.buffered().is_some() || is_repeatable(&self.plan)
    }

    /// A plan for one more reading.
    pub(crate) fn read(&mut self, task: &Task) -> Result<Plan> {
        let schema = self.plan.schema();
        if let Some(batches) = self.buffered() {
            let partitions = batches.chunks(batches.len().div_ceil(task.threads()).max(1));
            // An empty input still needs one partition.
            let partitions = partitions.chain(batches.is_empty().then_some(batches));
            let stream = |partition: &[_]| streams::from_batches(&schema, partition.to_vec());
            return streams::into_plan(&schema, partitions.map(stream));
        }
        match self.buffer.take() {
            Some(buffer) => {
                self.budget.shrink_to(0);
                streams::into_plan(&schema, [buffer.or_stream()])
            }
            None => {
                task.counter("inputs_read_again").add(1);
                reset_plan_states(Arc::clone(&self.plan))
            }
        }
    }
}

/// Whether `plan` only reads tables in memory or files, and computes nothing volatile.
fn is_repeatable(plan: &Plan) -> bool {
    let may_vary = |node: &Plan| {
        let volatility = node.apply_expressions(&mut |expr| match is_volatile(expr) {
            true => Ok(TreeNodeRecursion::Stop),
            false => Ok(TreeNodeRecursion::Continue),
        })?;
        let is_known = node.is::<DataSourceExec>()
            || node.is::<Exec<TextScanExec>>()
            || node.is::<CoalescePartitionsExec>()
            || node.is::<CooperativeExec>()
            || node.is::<FilterExec>()
            || node.is::<ProjectionExec>()
            || node.is::<RepartitionExec>();
        Ok(!is_known || node.fetch().is_some() || volatility == TreeNodeRecursion::Stop)
    };
    plan.exists(may_vary).is_ok_and(|found| !found)
}
