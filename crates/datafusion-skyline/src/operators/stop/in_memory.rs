//! The first rows of batches that are all at hand.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::interleave_record_batch;
use datafusion::common::Result;
use skyline_kernels::{Chunk, RowAddress, Workers};

use super::bound::{BoundStop, Limit};
use crate::exec::batches::{columns_at, keep_each, row_count};
use crate::exec::work::kernel_error;
use crate::exec::{Groups, Output, Task, work};

/// The room that rows take while they are selected from.
pub(crate) fn cost(ranking: &BoundStop, bytes: usize, rows: usize) -> usize {
    // At worst each row is a group: a copy of its values, and an entry in a hash table.
    let groups = if ranking.per.is_empty() {
        0
    } else {
        bytes + 32 * rows
    };
    bytes + groups + ranking.order.working_bytes(rows)
}

/// The rows that `quota` keeps, and the last of them if there are no groups. An offset needs groups
/// or a sort.
pub(crate) fn choose(
    ranking: &BoundStop,
    batches: &[RecordBatch],
    quota: &Limit,
    workers: &Workers,
) -> Result<(Vec<BooleanBuffer>, Option<RowAddress>)> {
    let mut groups = Groups::default();
    let chunk = |batch: &RecordBatch| match ranking.per.is_empty() {
        true => Ok(ranking.chunk(batch)),
        false => Ok(ranking
            .chunk(batch)
            .with_groups(groups.number_all(&columns_at(batch, &ranking.per), workers)?)),
    };
    let chunks: Vec<Chunk> = batches.iter().map(chunk).collect::<Result<_>>()?;
    let outcome = match (ranking.per.is_empty(), quota.window(row_count(batches))) {
        (true, Range { start: 0, end }) => {
            (ranking
                .order
                .first(&chunks, end, quota.with_ties, ranking.bias, workers))
            .map(|first| (first.rows, Some(first.last)))
        }
        _ => (ranking.order.in_each_group(
            &chunks,
            |rows| quota.window(rows),
            quota.with_ties,
            workers,
        ))
        .map(|masks| (masks, None)),
    };
    outcome.map_err(kernel_error)
}

/// Sends what `quota` keeps of `batches`, which are all the rows that matter.
pub(crate) async fn send(
    ranking: &Arc<BoundStop>,
    batches: Vec<RecordBatch>,
    quota: &Limit,
    task: &Task,
    output: &mut Output,
) -> Result<()> {
    let (rows, batch_rows) = (row_count(&batches), task.batch_rows());
    let window = quota.window(rows);
    if window.is_empty() {
        return Ok(());
    }
    let (quota, skipped) = match ranking.is_sorted {
        true => (Limit::of(0..window.end, quota.with_ties), window.start),
        false => (quota.clone(), 0),
    };
    let (ranking, keeps_all) = (
        Arc::clone(ranking),
        ranking.per.is_empty() && quota.window(rows).len() == rows,
    );
    let chosen = task.compute(rows, move |workers| {
        let mut batches = batches;
        if !keeps_all {
            let (masks, _) = choose(&ranking, &batches, &quota, workers)?;
            batches = keep_each(batches, masks, workers)?;
            batches.retain(|batch| batch.num_rows() > 0);
        }
        let chunks: Vec<Chunk> = batches.iter().map(|batch| ranking.chunk(batch)).collect();
        let order = ranking
            .is_sorted
            .then(|| ranking.order.sort(&chunks, workers));
        Ok((batches, order.transpose().map_err(kernel_error)?))
    });
    match chosen.await? {
        (batches, None) => output.send_all(batches).await,
        (batches, Some(stretches)) => {
            let (batches, mut places) = (
                Arc::new(batches),
                stretches.into_iter().flatten().skip(skipped).peekable(),
            );
            // A few batches at a time, so that the rows are not held twice.
            while places.peek().is_some() {
                let round: Vec<RowAddress> = places
                    .by_ref()
                    .take(16 * task.threads() * batch_rows)
                    .collect();
                let batches = Arc::clone(&batches);
                let gathered = task.compute(round.len(), move |workers| {
                    let sources: Vec<&RecordBatch> = batches.iter().collect();
                    work::parallel(workers, round.chunks(batch_rows), |places| {
                        Ok(interleave_record_batch(&sources, places)?)
                    })
                });
                output.send_all(gathered.await?).await;
            }
        }
    }
    Ok(())
}
