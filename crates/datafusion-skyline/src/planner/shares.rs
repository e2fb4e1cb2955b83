//! Spreads the final phase of a skyline over several of a cluster's tasks.
//!
//! The *final phase* computes the exact answer from the rows that the partitions have kept. Each
//! task gets the dimensions of all those rows, and tests its *share* of the rows against them.

use std::sync::Arc;

use datafusion::arrow::array::{Array, UInt32Array};
use datafusion::common::Result;
use datafusion::common::hash_utils::create_hashes;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::repartition::{REPARTITION_RANDOM_STATE, RepartitionExec};

use crate::exec::{Operator, Plan};
use crate::operators::skyline::{BoundSkyline, SHARE_COLUMN, SkylineDealExec, SkylineShareExec};

/// The exact skyline of `reduced`, of which each of `tasks` tasks tests a share.
pub(super) fn plan(skyline: Arc<BoundSkyline>, tasks: usize, reduced: Plan) -> Result<Plan> {
    let schema = reduced.schema();
    let deal = SkylineDealExec {
        skyline: Arc::clone(&skyline),
        labels: labels(tasks)?,
    };
    let share = Column::new(SHARE_COLUMN, schema.fields().len());
    let by_share = Partitioning::Hash(vec![Arc::new(share)], tasks);
    let shuffled: Plan = Arc::new(RepartitionExec::try_new(deal.over([reduced]), by_share)?);
    Ok(SkylineShareExec { skyline, schema }.over([shuffled]))
}

/// For each task, a value that the shuffle hashes to it. A task for which none is found gets no
/// share.
fn labels(tasks: usize) -> Result<Vec<u32>> {
    const TRIES_PER_TASK: usize = 64;
    let values = UInt32Array::from_iter_values(0..(TRIES_PER_TASK * tasks) as u32);
    let mut hashes = vec![0; values.len()];
    let state = REPARTITION_RANDOM_STATE;
    create_hashes([&values as &dyn Array], state.random_state(), &mut hashes)?;
    let label = |task| hashes.iter().position(|&hash| hash % tasks as u64 == task);
    let labels = (0..tasks as u64).filter_map(label);
    Ok(labels.map(|label| label as u32).collect())
}
