//! Both phases of a skyline, for an operator that produces its own input piece by piece.
//!
//! In each partition a *reducer* drops some dominated rows. The *accumulator* holds the rest, and
//! computes the exact answer.

use std::sync::Arc;

use datafusion::common::Result;

use super::accumulator::FinalAccumulator;
use super::bound::BoundSkyline;
use super::reducer::{ReducerContext, SkylineReduceExec};
use crate::exec::{Operator, Plan, Task};

/// Reducers and a final accumulator, fed by one plan after another.
pub(crate) struct TwoPhaseSkyline<'a> {
    pub(crate) accumulator: FinalAccumulator<'a>,
    skyline: Arc<BoundSkyline>,
    context: ReducerContext,
    task: &'a Task,
}

impl<'a> TwoPhaseSkyline<'a> {
    pub(crate) fn new(skyline: BoundSkyline, task: &'a Task) -> Self {
        let skyline = Arc::new(skyline);
        Self {
            accumulator: FinalAccumulator::new(&skyline, task),
            context: ReducerContext::new(&skyline, task),
            skyline,
            task,
        }
    }

    /// Runs `rows` through a reducer in each partition, and into the accumulator.
    pub(crate) async fn absorb(&mut self, rows: Plan) -> Result<()> {
        let reducer = SkylineReduceExec::new(Arc::clone(&self.skyline)).with_context(&self.context);
        let reduced = self.task.execute_merged(reducer.over([rows]))?;
        self.accumulator.absorb(reduced, None).await
    }
}
