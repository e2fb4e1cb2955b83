//! What the partitions of one reducer share: their filter, and their input.
//!
//! Inputs are often uneven; a table read from one Parquet row group has all its rows in one
//! partition. So a partition that has finished its own input helps with the others'.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::TryStreamExt;
use parking_lot::Mutex;
use skyline_kernels::ScanFilter;

use crate::exec::Task;

/// Finds the team of the execution in progress.
#[derive(Debug, Default)]
pub(crate) struct Roster(Mutex<Weak<Team>>);

/// The partitions that were started here, for one execution. Those that run on other machines, or
/// in another execution of the same plan, feed another skyline and must share nothing with them.
struct Team {
    context: Arc<TaskContext>,
    filter: ScanFilter,
    size: usize,
    inputs: Mutex<Vec<(usize, Arc<Input>)>>,
}

/// `None` once it has ended.
type Input = tokio::sync::Mutex<Option<SendableRecordBatchStream>>;

impl Roster {
    pub(crate) fn join(&self, task: &Task, filter: &ScanFilter) -> Result<Member> {
        let (partition, context, input) = (task.partition, &task.context, task.input()?);
        let mut current = self.0.lock();
        let is_ours = |team: &Arc<Team>| {
            Arc::ptr_eq(&team.context, context)
                && team
                    .inputs
                    .lock()
                    .iter()
                    .all(|&(other, _)| other != partition)
        };
        let team = current.upgrade().filter(is_ours).unwrap_or_else(|| {
            Arc::new(Team {
                context: Arc::clone(context),
                filter: filter.clone(),
                size: task.partitions,
                inputs: Mutex::default(),
            })
        });
        *current = Arc::downgrade(&team);
        let input = Arc::new(Input::new(Some(input)));
        team.inputs.lock().push((partition, Arc::clone(&input)));
        Ok(Member {
            team,
            reading: Some(input),
            partition,
            helped: 0,
        })
    }
}

/// One partition's place in its team.
pub(crate) struct Member {
    team: Arc<Team>,
    reading: Option<Arc<Input>>,
    partition: usize,
    helped: usize,
}

impl Member {
    pub(crate) fn shared_filter(&self) -> ScanFilter {
        self.team.filter.clone()
    }

    pub(crate) async fn next(&mut self) -> Result<Option<RecordBatch>> {
        while let Some(input) = &self.reading {
            let mut input = input.lock().await;
            if let Some(stream) = input.as_mut()
                && let Some(batch) = stream.try_next().await?
            {
                return Ok(Some(batch));
            }
            *input = None;
            drop(input);
            self.wait_for_the_others().await;
            self.move_on();
        }
        Ok(None)
    }

    /// An empty partition ends before the others have started. They may never start here, though.
    async fn wait_for_the_others(&self) {
        const PATIENCE: Duration = Duration::from_micros(500);
        let start = Instant::now();
        while self.helped == 0
            && self.team.inputs.lock().len() < self.team.size
            && start.elapsed() < PATIENCE
        {
            tokio::task::yield_now().await;
        }
    }

    /// Goes round the team once, each member from another start.
    fn move_on(&mut self) {
        let inputs = self.team.inputs.lock();
        self.helped += 1;
        let (_, next) = &inputs[(self.partition + self.helped) % inputs.len()];
        self.reading = (self.helped <= inputs.len()).then(|| Arc::clone(next));
    }
}
