//! A join under `RELAX`, without forming the pairs that cannot be among the nearest misses.
//!
//! Each side is split into boxes, by the values that the relaxed conditions read. No pair of rows
//! from two boxes falls less short than the boxes' nearest edges do: their *corner*. So once a real
//! pair dominates the corner, both boxes can forget each other. The other pairs of boxes are split
//! further, and joined when they are small. A skyline above makes the exact answer of what is sent.

mod search;
mod spec;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;
use futures::TryStreamExt;

use self::search::Search;
use self::spec::RelaxedJoinSpec;
use crate::exec::batches::{bytes_of, row_count};
use crate::exec::{
    ChunkedReader, MemoryBudget, ONE_PARTITION, Operator, Output, Plan, SpillWriter, SpilledRun,
    Spiller, Task, unordered,
};
use crate::operators::skyline::BoundSkyline;
use crate::spec::{JoinStrategy, SkylineOptions};

#[derive(Debug)]
pub(crate) struct NearPairsExec(Arc<RelaxedJoinSpec>);

/// One input, whole.
enum Held {
    InMemory(
        Vec<RecordBatch>,
        #[expect(dead_code, reason = "it is held")] MemoryBudget,
    ),
    OnDisk(SpilledRun),
}

/// One pass over an input.
enum Pass {
    Once(Option<Vec<RecordBatch>>),
    ChunkedReader(ChunkedReader),
}

impl NearPairsExec {
    /// A plan for some of the rows of `input`, which has the same skyline.
    pub(crate) fn plan(
        criteria: &BoundSkyline,
        input: &Plan,
        options: &SkylineOptions,
    ) -> Result<Option<Plan>> {
        let spec = RelaxedJoinSpec::of(input, criteria)?
            .filter(|_| options.join_strategy != JoinStrategy::JoinFirst);
        Ok(spec.map(|(spec, inputs)| Self(Arc::new(spec)).over(inputs)))
    }

    /// The rows, a copy of them, and for each value its rank and its share of the boxes.
    fn cost(&self, bytes: usize, rows: usize) -> usize {
        2 * bytes + rows * (24 + 24 * self.0.terms.len())
    }

    async fn hold(&self, side: usize, task: &Task) -> Result<Held> {
        let (mut input, budget) = (
            task.merged(Arc::clone(&task.inputs[side]))?,
            MemoryBudget::optional(task),
        );
        let (mut batches, mut spill) = (Vec::new(), None::<SpillWriter>);
        while let Some(batch) = input.try_next().await? {
            let cost = self.cost(bytes_of(&batch), batch.num_rows());
            batches.push(batch);
            if spill.is_some() || budget.try_grow(cost).is_err() {
                let spill = spill.get_or_insert_with(|| {
                    Spiller::of(&task.with_schema(&input.schema())).writer()
                });
                spill.write_all(batches.drain(..)).await?;
                budget.shrink_to(0);
            }
        }
        Ok(match spill {
            Some(spill) => Held::OnDisk(spill.finish()?),
            None => Held::InMemory(batches, budget),
        })
    }

    async fn next(&self, pass: &mut Pass) -> Result<Option<Vec<RecordBatch>>> {
        match pass {
            Pass::Once(batches) => Ok(batches.take().filter(|batches| row_count(batches) > 0)),
            Pass::ChunkedReader(loads) => loads.next(|bytes, rows| self.cost(bytes, rows)).await,
        }
    }
}

impl Held {
    fn pass(&self, task: &Task) -> Pass {
        match self {
            Self::InMemory(batches, _) => Pass::Once(Some(batches.clone())),
            Self::OnDisk(run) => Pass::ChunkedReader(ChunkedReader::of(
                std::slice::from_ref(run),
                MemoryBudget::optional(task),
            )),
        }
    }
}

impl Operator for NearPairsExec {
    const NAME: &str = "NearPairsExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let on: Vec<_> = self
            .0
            .on
            .iter()
            .map(|(left, right)| format!("({left}, {right})"))
            .collect();
        let filter = self
            .0
            .filter
            .iter()
            .map(|filter| ("filter", filter.to_string()));
        [("on", format!("[{}]", on.join(", ")))]
            .into_iter()
            .chain(filter)
            .chain(self.0.criteria.details())
            .collect()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(
            Arc::clone(&self.0.schema),
            ONE_PARTITION,
            EmissionType::Final,
        )
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let (left, right) = (self.hold(0, task).await?, self.hold(1, task).await?);
        let (formed, mut best) = (task.counter("pairs_formed"), Vec::new());
        let mut lefts = left.pass(task);
        while let Some(left) = self.next(&mut lefts).await? {
            let mut rights = right.pass(task);
            while let Some(right) = self.next(&mut rights).await? {
                let (spec, sides, formed) =
                    (Arc::clone(&self.0), [left.clone(), right], formed.clone());
                let values = row_count(sides.iter().flatten()) * spec.terms.len();
                let mut search = task
                    .compute(values, move |workers| {
                        Search::new(spec, sides, best, formed, workers)
                    })
                    .await?;
                while !search.is_done() {
                    let pairs;
                    (pairs, search) = task
                        .compute(values * values, move |workers| {
                            Ok((search.step(workers)?, search))
                        })
                        .await?;
                    output.send_all(pairs).await;
                }
                best = search.best;
            }
        }
        Ok(())
    }
}
