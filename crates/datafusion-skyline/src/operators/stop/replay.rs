//! An input that may be needed more than once.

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

/// Beyond this, holding an input costs more than the chance of reading it again.
const MAX_HELD_BYTES: usize = 512 << 20;

/// An input is kept if it fits. If not, it is read again, provided that gives the same rows.
pub(crate) struct Replay {
    plan: Plan,
    /// `None` once an input that did not fit has been read for the first time.
    buffer: Option<BufferedInput>,
    /// The average of the first rows.
    row_bytes: usize,
    budget: MemoryBudget,
}

impl Replay {
    pub(crate) async fn of(plan: &Plan, task: &Task) -> Result<Self> {
        let budget = MemoryBudget::optional(task).at_most(MAX_HELD_BYTES);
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
    fn held(&self) -> Option<&[RecordBatch]> {
        let whole = self.buffer.as_ref().filter(|buffer| buffer.is_whole());
        whole.map(|buffer| &buffer.batches[..])
    }

    /// The exact number of rows, if it is known.
    pub(crate) fn rows(&self) -> Option<usize> {
        self.held().map(row_count)
    }

    /// The rows that there are, or else those that the statistics expect.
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

    pub(crate) fn can_repeat(&self) -> bool {
        self.held().is_some() || is_repeatable(&self.plan)
    }

    /// A plan for one more reading.
    pub(crate) fn read(&mut self, task: &Task) -> Result<Plan> {
        let schema = self.plan.schema();
        if let Some(batches) = self.held() {
            let shares = batches.chunks(batches.len().div_ceil(task.threads()).max(1));
            let shares = shares.chain(batches.is_empty().then_some(batches));
            let stream = |share: &[_]| streams::from_batches(&schema, share.to_vec());
            return streams::into_plan(&schema, shares.map(stream));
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
    let is_suspect = |node: &Plan| {
        let volatility = node.apply_expressions(&mut |expr| {
            Ok(if is_volatile(expr) {
                TreeNodeRecursion::Stop
            } else {
                TreeNodeRecursion::Continue
            })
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
    plan.exists(is_suspect).is_ok_and(|found| !found)
}
