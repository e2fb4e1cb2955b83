//! Both stages of a skyline, for an operator that produces its own input piece by piece.

use std::sync::Arc;

use datafusion::common::Result;

use super::accumulator::FinalAccumulator;
use super::bound::BoundSkyline;
use super::reducer::{Host, SkylineReduceExec};
use crate::exec::{Operator, Plan, Task};

pub(crate) struct TwoPhaseSkyline<'a> {
    pub(crate) accumulator: FinalAccumulator<'a>,
    skyline: Arc<BoundSkyline>,
    host: Host,
    task: &'a Task,
}

impl<'a> TwoPhaseSkyline<'a> {
    pub(crate) fn new(skyline: BoundSkyline, task: &'a Task) -> Self {
        let skyline = Arc::new(skyline);
        Self {
            accumulator: FinalAccumulator::new(&skyline, task),
            host: Host::new(&skyline, task),
            skyline,
            task,
        }
    }

    /// Runs `rows` through a reducer in each partition, and into the collector.
    pub(crate) async fn absorb(&mut self, rows: Plan) -> Result<()> {
        let reducer = SkylineReduceExec::new(Arc::clone(&self.skyline)).within(&self.host);
        self.accumulator
            .absorb(self.task.execute_merged(reducer.over([rows]))?, None)
            .await
    }
}
