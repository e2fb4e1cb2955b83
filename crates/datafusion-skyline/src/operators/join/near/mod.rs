//! A join under `RELAX`, without forming the pairs that cannot be among the nearest misses.
//!
//! Each side is split into the boxes of a k-d tree, by the values that the relaxed conditions read.
//! For two boxes, the shortfalls between their nearest edges are a lower bound for every pair of
//! their rows: their *corner*. Once a real pair dominates the corner, that pair of boxes is pruned.
//! The others are split further, and joined when they are small (`search`).
//!
//! `RELAX` ranks a pair by its *shortfalls*, the distances by which it fails the conditions. `spec`
//! is what the planner tells the operator about the join.

mod search;
mod spec;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;

use self::search::BoxSearch;
pub(crate) use self::spec::{RelaxedJoinSpec, shortfall_in};
use crate::exec::batches::row_count;
use crate::exec::{
    BufferedInput, MemoryBudget, ONE_PARTITION, Operator, Output, Plan, StoredInput, Task,
    unordered,
};

/// Gives a superset of the joined rows that are on the skyline. A skyline above makes the exact
/// answer.
#[derive(Debug)]
pub(crate) struct NearPairsExec {
    pub(crate) spec: Arc<RelaxedJoinSpec>,
}

impl NearPairsExec {
    /// The memory for the rows, a copy of them, and each row's and term's part of the k-d tree.
    fn cost(&self, bytes: usize, rows: usize) -> usize {
        const ROW_BYTES: usize = 24;
        const TERM_BYTES: usize = 24;
        2 * bytes + rows * (ROW_BYTES + TERM_BYTES * self.spec.terms.len())
    }

    /// All of one input, in memory or spilled.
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
        let mut details = vec![("on", self.spec.join.show_keys())];
        let filter = self.spec.filter.as_ref();
        details.extend(filter.map(|filter| ("filter", filter.to_string())));
        [details, self.spec.skyline.details()].concat()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        let schema = Arc::clone(&self.spec.schema);
        unordered(schema, ONE_PARTITION, EmissionType::Final)
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.spec.join.expressions().collect()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let left = self.store(0, task).await?;
        let right = self.store(1, task).await?;
        let formed = task.counter("pairs_formed");
        let mut best = Vec::new();
        let cost = |bytes, rows| self.cost(bytes, rows);
        let mut lefts = left.chunks(task);
        while let Some(left) = lefts.next(cost).await? {
            let mut rights = right.chunks(task);
            while let Some(right) = rights.next(cost).await? {
                let spec = Arc::clone(&self.spec);
                let sides = [left.clone(), right];
                let formed = formed.clone();
                let values = row_count(sides.iter().flatten()) * spec.terms.len();
                let mut search = task
                    .compute(values, move |workers| {
                        BoxSearch::new(spec, sides, best, formed, workers)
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
