//! The first rows of batches that are all at hand.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::interleave_record_batch;
use datafusion::common::Result;
use skyline_kernels::{Chunk, RowAddress, Workers};

use super::bound::BoundStop;
use crate::exec::batches::{columns_at, keep_each, row_count};
use crate::exec::work::kernel_error;
use crate::exec::{Groups, Output, Task, work};
use crate::spec::Limit;

/// The room that rows take while they are selected from.
pub(crate) fn cost(stop: &BoundStop, bytes: usize, rows: usize) -> usize {
    // At worst each row is a group: a copy of its values, and an entry in a hash table.
    let groups = if stop.per.is_empty() {
        0
    } else {
        bytes + 32 * rows
    };
    bytes + groups + stop.order.working_bytes(rows)
}

/// The rows that `limit` keeps, and the last of them if there are no groups. An offset needs groups
/// or a sort.
pub(crate) fn choose(
    stop: &BoundStop,
    batches: &[RecordBatch],
    limit: &Limit,
    workers: &Workers,
) -> Result<(Vec<BooleanBuffer>, Option<RowAddress>)> {
    let mut groups = Groups::default();
    let chunk = |batch: &RecordBatch| match stop.per.is_empty() {
        true => Ok(stop.chunk(batch)),
        false => Ok(stop
            .chunk(batch)
            .with_groups(groups.intern_all(&columns_at(batch, &stop.per), workers)?)),
    };
    let chunks: Vec<Chunk> = batches.iter().map(chunk).collect::<Result<_>>()?;
    let outcome = match (stop.per.is_empty(), limit.window(row_count(batches))) {
        (true, Range { start: 0, end }) => {
            (stop
                .order
                .first(&chunks, end, limit.with_ties, stop.bias, workers))
            .map(|first| (first.rows, Some(first.last)))
        }
        _ => {
            (stop
                .order
                .in_each_group(&chunks, |rows| limit.window(rows), limit.with_ties, workers))
            .map(|masks| (masks, None))
        }
    };
    outcome.map_err(kernel_error)
}

/// Sends what `limit` keeps of `batches`, which are all the rows that matter.
pub(crate) async fn send(
    stop: &Arc<BoundStop>,
    batches: Vec<RecordBatch>,
    limit: &Limit,
    task: &Task,
    output: &mut Output,
) -> Result<()> {
    let (rows, batch_rows) = (row_count(&batches), task.batch_rows());
    let window = limit.window(rows);
    if window.is_empty() {
        return Ok(());
    }
    let (limit, skipped) = match stop.is_sorted {
        true => (
            Limit::from_window(0..window.end, limit.with_ties),
            window.start,
        ),
        false => (limit.clone(), 0),
    };
    let (stop, keeps_all) = (
        Arc::clone(stop),
        stop.per.is_empty() && limit.window(rows).len() == rows,
    );
    let chosen = task.compute(rows, move |workers| {
        let mut batches = batches;
        if !keeps_all {
            let (masks, _) = choose(&stop, &batches, &limit, workers)?;
            batches = keep_each(batches, masks, workers)?;
            batches.retain(|batch| batch.num_rows() > 0);
        }
        let chunks: Vec<Chunk> = batches.iter().map(|batch| stop.chunk(batch)).collect();
        let order = stop.is_sorted.then(|| stop.order.sort(&chunks, workers));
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
