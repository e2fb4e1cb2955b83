//! Reads both inputs into memory or, failing that, feeds them to a stock join.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::SortOptions;
use datafusion::common::{JoinType, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode, SortMergeJoinExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use futures::TryStreamExt;

use super::spec::SkylineJoinSpec;
use crate::exec::batches::bytes_of;
use crate::exec::{MemoryBudget, Plan, Task, streams};
use crate::operators::stop;

/// A stock join holds one input where we hold both, so even an unlimited pool gets a limit. It
/// also keeps each side's text within what one array can address.
const MAX_BYTES: usize = 2 << 30;

/// One input, as far as it has been read.
pub(super) struct Input {
    pub(super) batches: Vec<RecordBatch>,
    bytes: usize,
    rest: SendableRecordBatchStream,
    has_ended: bool,
}

pub(super) struct Inputs {
    pub(super) sides: [Input; 2],
    pub(super) budget: MemoryBudget,
}

impl Inputs {
    /// Reads until both have ended or memory is short. The smaller input ends first.
    pub(super) async fn read(spec: &SkylineJoinSpec, task: &Task) -> Result<Self> {
        let open = |side: usize| {
            let rest = task.merged(Arc::clone(&task.inputs[side]))?;
            Result::<_>::Ok(Input {
                batches: Vec::new(),
                bytes: 0,
                rest,
                has_ended: false,
            })
        };
        let (mut sides, budget) = ([open(0)?, open(1)?], MemoryBudget::for_join_inputs(task));
        while let Some((input, spec)) = (sides.iter_mut().zip(&spec.sides))
            .filter(|(input, _)| !input.has_ended)
            .min_by_key(|(input, _)| input.bytes)
        {
            let Some(batch) = input.rest.try_next().await? else {
                input.has_ended = true;
                continue;
            };
            // The rows, one copy of them, their numbers and the kernels' room.
            let bytes = 2 * bytes_of(&batch)
                + 48 * batch.num_rows()
                + spec.query.working_bytes(batch.num_rows());
            input.bytes += bytes;
            input.batches.push(batch);
            if budget.size() + bytes > MAX_BYTES || budget.try_grow(bytes).is_err() {
                break;
            }
        }
        Ok(Self { sides, budget })
    }

    pub(super) fn are_whole(&self) -> bool {
        self.sides.iter().all(|input| input.has_ended)
    }

    /// The plain join: by hashing an input that is whole, or else by sorting, which can spill.
    pub(super) fn into_stock_join(self, spec: &SkylineJoinSpec, task: &Task) -> Result<Plan> {
        let is_whole = self.sides.each_ref().map(|input| input.has_ended);
        let [left, right] = self.sides.map(|input| {
            let schema = input.rest.schema();
            let rows = match input.has_ended {
                true => streams::of_batches(&schema, input.batches),
                false => streams::after(input.batches, input.rest),
            };
            streams::plan_of(&schema, [rows])
        });
        let (left, right) = (left?, right?);
        let spread = |probe: Plan| {
            RepartitionExec::try_new(probe, Partitioning::RoundRobinBatch(task.threads()))
                .map(Arc::new)
        };
        let hash_join = |left: Plan, right: Plan| {
            let mode = PartitionMode::CollectLeft;
            HashJoinExec::try_new(
                left,
                right,
                spec.on(),
                None,
                &JoinType::Inner,
                None,
                mode,
                spec.null_equality,
                false,
            )
        };
        let join: Plan = match is_whole {
            [true, _] => Arc::new(hash_join(left, spread(right)?)?),
            [false, true] => {
                hash_join(spread(left)?, right)?.swap_inputs(PartitionMode::CollectLeft)?
            }
            [false, false] => {
                let sorted = |side: usize, input: Plan| {
                    stop::sorted_by(
                        &spec.sides[side].keys,
                        input,
                        spec.sides[side].query.backend,
                    )
                };
                let options = vec![SortOptions::default(); spec.sides[0].keys.len()];
                let (left, right) = (sorted(0, left)?, sorted(1, right)?);
                Arc::new(SortMergeJoinExec::try_new(
                    left,
                    right,
                    spec.on(),
                    None,
                    JoinType::Inner,
                    options,
                    spec.null_equality,
                )?)
            }
        };
        let outputs = spec.outputs.iter().cloned();
        Ok(Arc::new(ProjectionExec::try_new_with_schema_metadata(
            outputs,
            join,
            &task.schema,
        )?))
    }
}
