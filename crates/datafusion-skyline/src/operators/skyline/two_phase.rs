//! Both stages of a skyline, for an operator that produces its own input piece by piece.

use std::sync::Arc;

use datafusion::common::Result;

use super::accumulator::FinalAccumulator;
use super::bound::BoundSkyline;
use super::reducer::{Host, SkylineReduceExec};
use crate::exec::{Operator, Plan, Task};

pub(crate) struct TwoPhaseSkyline<'a> {
    pub(crate) accumulator: FinalAccumulator<'a>,
    criteria: Arc<BoundSkyline>,
    host: Host,
    task: &'a Task,
}

impl<'a> TwoPhaseSkyline<'a> {
    pub(crate) fn new(criteria: BoundSkyline, task: &'a Task) -> Self {
        let criteria = Arc::new(criteria);
        Self {
            accumulator: FinalAccumulator::new(&criteria, task),
            host: Host::new(&criteria, task),
            criteria,
            task,
        }
    }

    /// Runs `rows` through a reducer in each partition, and into the collector.
    pub(crate) async fn absorb(&mut self, rows: Plan) -> Result<()> {
        let reducer = SkylineReduceExec::new(Arc::clone(&self.criteria)).within(&self.host);
        self.accumulator
            .absorb(self.task.execute_merged(reducer.over([rows]))?, None)
            .await
    }
}
