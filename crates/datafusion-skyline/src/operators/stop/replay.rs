//! An input that may be needed more than once.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::{StatisticsArgs, StatisticsContext};
use futures::TryStreamExt;

use crate::datasource::TextScanExec;
use crate::exec::batches::{bytes_of, row_count};
use crate::exec::{Exec, MemoryBudget, Plan, Task, streams};

/// Beyond this, holding an input costs more than the chance of reading it again.
const MAX_HELD_BYTES: usize = 512 << 20;

/// An input is kept if it fits. If not, it is read again, provided that gives the same rows.
pub(crate) struct Replay {
    plan: Plan,
    batches: Vec<RecordBatch>,
    /// What did not fit, until it has been read.
    rest: Option<parking_lot::Mutex<SendableRecordBatchStream>>,
    is_held: bool,
    /// The average of the first rows.
    row_bytes: usize,
    budget: MemoryBudget,
}

impl Replay {
    pub(crate) async fn of(plan: &Plan, task: &Task) -> Result<Self> {
        let (budget, mut batches, mut input) = (
            MemoryBudget::optional(task),
            Vec::new(),
            task.merged(Arc::clone(plan))?,
        );
        let mut is_held = true;
        while is_held && let Some(batch) = input.try_next().await? {
            is_held = budget.size() < MAX_HELD_BYTES && budget.try_grow(bytes_of(&batch)).is_ok();
            batches.push(batch);
        }
        Ok(Self {
            plan: Arc::clone(plan),
            row_bytes: batches.iter().map(bytes_of).sum::<usize>() / row_count(&batches).max(1),
            batches,
            rest: (!is_held).then(|| input.into()),
            is_held,
            budget,
        })
    }

    pub(crate) fn rows(&self) -> Option<usize> {
        self.is_held.then(|| row_count(&self.batches))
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
        self.is_held || is_repeatable(&self.plan)
    }

    /// A plan for one more reading.
    pub(crate) fn read(&mut self, task: &Task) -> Result<Plan> {
        let schema = self.plan.schema();
        if self.is_held {
            let shares = self
                .batches
                .chunks(self.batches.len().div_ceil(task.threads()).max(1));
            let shares = shares.chain(self.batches.is_empty().then_some(&[][..]));
            return streams::plan_of(
                &schema,
                shares.map(|share| streams::of_batches(&schema, share.to_vec())),
            );
        }
        match self.rest.take() {
            Some(rest) => {
                self.budget.shrink_to(0);
                streams::plan_of(
                    &schema,
                    [streams::after(
                        std::mem::take(&mut self.batches),
                        rest.into_inner(),
                    )],
                )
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
    const STEPS: [&str; 5] = [
        "CoalescePartitionsExec",
        "CooperativeExec",
        "FilterExec",
        "ProjectionExec",
        "RepartitionExec",
    ];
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
            || STEPS.contains(&node.name());
        Ok(!is_known || node.fetch().is_some() || volatility == TreeNodeRecursion::Stop)
    };
    plan.exists(is_suspect).is_ok_and(|found| !found)
}
