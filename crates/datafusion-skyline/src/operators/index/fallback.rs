//! Holds back the answer from an index until it is whole, and reads the table if the index fails.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result};
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{Distribution, PlanProperties};

use crate::exec::{BufferedInput, MemoryBudget, Operator, Output, Plan, Task};
use crate::index::storage::Corruption;
use crate::spec::{Listener, NoticeKind};

/// Answers from its first input, which reads an index. If that fails, it runs its second, which
/// reads the table.
#[derive(Debug)]
pub(crate) struct IndexOrTableExec {
    /// The indexes' names, for EXPLAIN and for warnings.
    pub(crate) names: String,
}

impl IndexOrTableExec {
    /// The whole answer from the index.
    async fn attempt(task: &Task, budget: &MemoryBudget) -> Result<Vec<RecordBatch>> {
        let buffer = BufferedInput::read(task.input()?, budget, |bytes, _| bytes).await?;
        buffer.or_fail("an index")
    }
}

impl Operator for IndexOrTableExec {
    const NAME: &str = "IndexOrTableExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        vec![("index", self.names.clone())]
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        PlanProperties::clone(inputs[0].properties()).with_emission_type(EmissionType::Final)
    }

    fn distributions(&self, _: &[Plan]) -> Vec<Distribution> {
        vec![Distribution::SinglePartition; 2]
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let budget = MemoryBudget::optional(task);
        let fallbacks = task.counter("index_fallbacks");
        let error = match Self::attempt(task, &budget).await {
            Ok(batches) => {
                output.send_all(batches).await;
                return Ok(());
            }
            Err(error) => error,
        };
        // No error is raised here: if the query itself is at fault, the second input raises it
        // again.
        if let DataFusionError::External(cause) = error.find_root()
            && let Some(corruption) = cause.downcast_ref::<Corruption>()
            && let Some(listener) = Listener::from_config(task.context.session_config())
        {
            listener.warn(NoticeKind::UnusableIndex, corruption.warning(&self.names));
        }
        drop(budget);
        fallbacks.add(1);
        output
            .forward(task.execute_merged(task.inputs[1].clone())?)
            .await
    }
}
