//! The first rows by a weighted sum, from views that are ranked by other weights.
//!
//! A *ranked view* is an index that holds a table's rows in the order of a weighted sum. A *stop*
//! is a `STOP AFTER`, a top-N, and its *cut-off* is the N-th row so far.

use std::sync::Arc;

use datafusion::arrow::array::Float64Array;
use datafusion::arrow::compute::cast;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;

use super::bound::BoundStop;
use super::selector::Selector;
use crate::exec::{Operator, Output, Plan, Task, streams};
use crate::index::RankedViews;

/// A stop that reads ranked views until no unread row can score well enough to pass its cut-off.
#[derive(Debug)]
pub(crate) struct StopViewsExec {
    pub(crate) stop: Arc<BoundStop>,
    pub(crate) views: RankedViews,
}

impl Operator for StopViewsExec {
    const NAME: &str = "StopViewsExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        [self.stop.details(), self.views.details()].concat()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        self.stop.properties(EmissionType::Final)
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.stop.expressions()
    }

    fn estimated_rows(&self, _: Option<usize>) -> Option<usize> {
        self.stop.estimated_rows(None)
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let Some(mut selector) = Selector::unless_empty(&self.stop, task)? else {
            return Ok(());
        };
        if let Some(rest) = self.views.unindexed_rows(task)? {
            selector.absorb_plan(rest).await?;
        }
        let mut reading = self.views.start(task);
        let key = task.schema.field(self.stop.keys[0]);
        while let Some(rows) = reading.next().await? {
            let rows = streams::from_batches(&task.schema, rows);
            selector.absorb(rows).await?;
            selector.select().await?;
            let best = Float64Array::from(vec![reading.best_unseen()]);
            // The cast rounds to a value of the key's type, and so never past a key that occurs.
            let best = cast(&best, key.data_type())?;
            if best.null_count() == 0
                && selector
                    .may_admit(vec![best])?
                    .is_some_and(|admitted| !admitted.value(0))
            {
                break;
            }
        }
        selector.finish(output).await
    }
}
