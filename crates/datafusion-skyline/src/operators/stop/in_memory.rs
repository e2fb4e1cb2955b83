//! A stop over batches that are all in memory.
//!
//! A *stop* is a `STOP AFTER`: a top-N. Its groups are those of `PER`, each of which has its own
//! first rows.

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

/// What a group takes in a hash table, beside its values.
const GROUP_ENTRY_BYTES: usize = 32;
/// How many batches of sorted rows each thread gathers before they are sent.
const GATHERED_BATCHES_PER_THREAD: usize = 16;

/// The memory that rows take while they are selected from.
pub(crate) fn cost(stop: &BoundStop, bytes: usize, rows: usize) -> usize {
    // At worst each row is a group: a copy of its values, and an entry in a hash table.
    let groups = match stop.per.is_empty() {
        true => 0,
        false => bytes + GROUP_ENTRY_BYTES * rows,
    };
    bytes + groups + stop.order.working_bytes(rows)
}

/// For each batch, a mask of the rows that `limit` keeps. Without groups and without an offset,
/// also the last of those rows in the order.
pub(crate) fn choose(
    stop: &BoundStop,
    batches: &[RecordBatch],
    limit: &Limit,
    workers: &Workers,
) -> Result<(Vec<BooleanBuffer>, Option<RowAddress>)> {
    let mut groups = Groups::default();
    let chunk = |batch: &RecordBatch| {
        if stop.per.is_empty() {
            return Ok(stop.chunk(batch));
        }
        let numbers = groups.intern_all(&columns_at(batch, &stop.per), workers)?;
        Ok(stop.chunk(batch).with_groups(numbers))
    };
    let chunks: Vec<Chunk> = batches.iter().map(chunk).collect::<Result<_>>()?;
    let order = &stop.order;
    let outcome = match limit.window(row_count(batches)) {
        Range { start: 0, end } if stop.per.is_empty() => order
            .first(&chunks, end, limit.with_ties, stop.bias, workers)
            .map(|first| (first.rows, Some(first.last))),
        _ => order
            .in_each_group(&chunks, |rows| limit.window(rows), limit.with_ties, workers)
            .map(|masks| (masks, None)),
    };
    outcome.map_err(kernel_error)
}

/// Sends the rows that `limit` keeps of `batches`, which must hold every row that can be among
/// them.
pub(crate) async fn send(
    stop: &Arc<BoundStop>,
    batches: Vec<RecordBatch>,
    limit: &Limit,
    task: &Task,
    output: &mut Output,
) -> Result<()> {
    let rows = row_count(&batches);
    let batch_rows = task.batch_rows();
    let window = limit.window(rows);
    if window.is_empty() {
        return Ok(());
    }
    // Sorted output skips its offset after the sort.
    let skipped = if stop.is_sorted { window.start } else { 0 };
    let limit = match stop.is_sorted {
        true => Limit::from_window(0..window.end, limit.with_ties),
        false => limit.clone(),
    };
    let keeps_all = stop.per.is_empty() && limit.window(rows).len() == rows;
    let stop = Arc::clone(stop);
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
    let (batches, sorted) = chosen.await?;
    let Some(sorted) = sorted else {
        output.send_all(batches).await;
        return Ok(());
    };
    let batches = Arc::new(batches);
    let mut addresses = sorted.into_iter().flatten().skip(skipped).peekable();
    // A few batches at a time, so that the rows are not in memory twice.
    while addresses.peek().is_some() {
        let round_rows = GATHERED_BATCHES_PER_THREAD * task.threads() * batch_rows;
        let round: Vec<RowAddress> = addresses.by_ref().take(round_rows).collect();
        let batches = Arc::clone(&batches);
        let gathered = task.compute(round.len(), move |workers| {
            let sources: Vec<&RecordBatch> = batches.iter().collect();
            work::parallel(workers, round.chunks(batch_rows), |addresses| {
                Ok(interleave_record_batch(&sources, addresses)?)
            })
        });
        output.send_all(gathered.await?).await;
    }
    Ok(())
}
