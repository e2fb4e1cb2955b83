//! Spreads the last phase of a skyline over several of a cluster's tasks.

use std::sync::Arc;

use datafusion::arrow::array::UInt32Array;
use datafusion::common::Result;
use datafusion::common::hash_utils::create_hashes;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::repartition::{REPARTITION_RANDOM_STATE, RepartitionExec};

use crate::exec::{Operator, Plan};
use crate::operators::skyline::{BoundSkyline, SHARE_COLUMN, SkylineDealExec, SkylineShareExec};

/// The exact skyline of `reduced`, of which each of `tasks` tasks verifies a share.
pub(super) fn plan(skyline: Arc<BoundSkyline>, tasks: usize, reduced: Plan) -> Result<Plan> {
    // A shuffle goes by hash, so each task needs a label that hashes to it.
    let (labels, mut hashes) = (
        UInt32Array::from_iter_values(0..64 * tasks as u32),
        vec![0; 64 * tasks],
    );
    create_hashes(
        [&labels as &dyn datafusion::arrow::array::Array],
        REPARTITION_RANDOM_STATE.random_state(),
        &mut hashes,
    )?;
    let label = |task| {
        hashes
            .iter()
            .position(|&hash| hash % tasks as u64 == task)
            .map(|label| label as u32)
    };
    let (schema, labels) = (
        reduced.schema(),
        (0..tasks as u64).filter_map(label).collect(),
    );
    let dealt = SkylineDealExec {
        skyline: Arc::clone(&skyline),
        labels,
    }
    .over([reduced]);
    let by_share = Partitioning::Hash(
        vec![Arc::new(Column::new(SHARE_COLUMN, schema.fields().len()))],
        tasks,
    );
    Ok(SkylineShareExec { skyline, schema }
        .over([Arc::new(RepartitionExec::try_new(dealt, by_share)?) as Plan]))
}
