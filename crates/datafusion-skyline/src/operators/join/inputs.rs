//! Reads both inputs into memory or, failing that, feeds them to a built-in join.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::joins::SortMergeJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;

use super::SideSpec;
use super::spec::SkylineJoinSpec;
use crate::exec::{BufferedInput, MemoryBudget, Plan, Task, streams};
use crate::operators::stop::sorted_by;

/// DataFusion's built-in join holds one input where this holds both, so even an unlimited pool gets
/// a limit. The limit also keeps each side's text within what one array can address.
const MAX_BYTES: usize = 2 << 30;
/// The memory for a row's key and group numbers, and for its entries in lists of rows.
const ROW_NUMBER_BYTES: usize = 48;

/// What has been read of a join's two inputs, and the memory reserved for it.
pub(super) struct JoinInputs {
    pub(super) sides: [BufferedInput; 2],
    pub(super) budget: MemoryBudget,
}

impl JoinInputs {
    /// Reads until both have ended or memory is short. The smaller input ends first.
    pub(super) async fn read(spec: &SkylineJoinSpec, task: &Task) -> Result<Self> {
        let open = |side: usize| task.execute_merged(Arc::clone(&task.inputs[side]));
        let mut sides = [open(0)?, open(1)?].map(BufferedInput::new);
        let budget = MemoryBudget::for_join_inputs(task).at_most(MAX_BYTES);
        while !sides.iter().any(BufferedInput::has_overflowed)
            && let Some((input, side)) = (sides.iter_mut().zip(&spec.sides))
                .filter(|(input, _)| !input.is_whole())
                .min_by_key(|(input, _)| input.cost)
        {
            // The rows, one copy of them, their numbers and the kernels' working memory.
            let cost =
                |bytes, rows| 2 * bytes + ROW_NUMBER_BYTES * rows + side.kernel.working_bytes(rows);
            input.read_batch(&budget, cost).await?;
        }
        Ok(Self { sides, budget })
    }

    pub(super) fn are_whole(&self) -> bool {
        self.sides.iter().all(BufferedInput::is_whole)
    }

    /// The whole join, by DataFusion's operators: by hashing an input that is whole, or else by
    /// sorting, which can spill.
    pub(super) fn into_built_in_join(self, spec: &SkylineJoinSpec, task: &Task) -> Result<Plan> {
        let whole = self.sides.iter().position(BufferedInput::is_whole);
        let [left, right] = (self.sides)
            .map(|input| streams::into_plan(&input.schema.clone(), [input.or_stream()]));
        let mut inputs = [left?, right?];
        let join = match whole {
            Some(build) => {
                let probe = Arc::clone(&inputs[1 - build]);
                let partitioning = Partitioning::RoundRobinBatch(task.threads());
                inputs[1 - build] = Arc::new(RepartitionExec::try_new(probe, partitioning)?);
                spec.join.hash_join(inputs, build)?
            }
            None => {
                let sorted = |side: usize| {
                    let SideSpec { keys, kernel, .. } = &spec.sides[side];
                    sorted_by(keys, Arc::clone(&inputs[side]), kernel.backend)
                };
                let join = &spec.join;
                let options = vec![SortOptions::default(); join.on.len()];
                Arc::new(SortMergeJoinExec::try_new(
                    sorted(0)?,
                    sorted(1)?,
                    join.on.clone(),
                    None,
                    join.join_type,
                    options,
                    join.null_equality,
                )?)
            }
        };
        let outputs = spec.outputs.iter().cloned();
        let projection = ProjectionExec::try_new_with_schema_metadata(outputs, join, &task.schema)?;
        Ok(Arc::new(projection))
    }
}
