//! A join under `RELAX`, without forming the pairs that cannot be among the nearest misses.
//!
//! Each side is split into boxes, by the values that the relaxed conditions read. No pair of rows
//! from two boxes falls less short than the boxes' nearest edges do: their *corner*. So once a real
//! pair dominates the corner, both boxes can forget each other. The other pairs of boxes are split
//! further, and joined when they are small. A skyline above makes the exact answer of what is sent.

mod search;
mod spec;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;

use self::search::Search;
pub(crate) use self::spec::{RelaxedJoinSpec, shortfall_in};
use crate::exec::batches::row_count;
use crate::exec::{
    BufferedInput, MemoryBudget, ONE_PARTITION, Operator, Output, Plan, StoredInput, Task,
    unordered,
};

#[derive(Debug)]
pub(crate) struct NearPairsExec {
    pub(crate) spec: Arc<RelaxedJoinSpec>,
}

impl NearPairsExec {
    /// The rows, a copy of them, and for each value its rank and its share of the boxes.
    fn cost(&self, bytes: usize, rows: usize) -> usize {
        2 * bytes + rows * (24 + 24 * self.spec.terms.len())
    }

    async fn store(&self, side: usize, task: &Task) -> Result<StoredInput> {
        let input = task.execute_merged(Arc::clone(&task.inputs[side]))?;
        let budget = MemoryBudget::optional(task);
        let buffer = BufferedInput::read(input, &budget, |bytes, rows| self.cost(bytes, rows));
        buffer.await?.or_spill(budget, task).await
    }
}

impl Operator for NearPairsExec {
    const NAME: &str = "NearPairsExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let filter = self
            .spec
            .filter
            .iter()
            .map(|filter| ("filter", filter.to_string()));
        [("on", self.spec.join.show_keys())]
            .into_iter()
            .chain(filter)
            .chain(self.spec.skyline.details())
            .collect()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(
            Arc::clone(&self.spec.schema),
            ONE_PARTITION,
            EmissionType::Final,
        )
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.spec.join.expressions().collect()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let (left, right) = (self.store(0, task).await?, self.store(1, task).await?);
        let (formed, mut best) = (task.counter("pairs_formed"), Vec::new());
        let cost = |bytes, rows| self.cost(bytes, rows);
        let mut lefts = left.chunks(task);
        while let Some(left) = lefts.next(cost).await? {
            let mut rights = right.chunks(task);
            while let Some(right) = rights.next(cost).await? {
                let (spec, sides, formed) = (
                    Arc::clone(&self.spec),
                    [left.clone(), right],
                    formed.clone(),
                );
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
