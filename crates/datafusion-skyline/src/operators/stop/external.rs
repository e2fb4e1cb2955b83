//! A stop over more rows than fit in memory, by range partitioning on disk.
//!
//! The rows are split into ranges by sampled splitters, and only the ranges that hold wanted rows
//! are read into memory. The rows equal to a splitter form a separate range. That range needs no
//! memory however large it is, and it makes every other range smaller than the whole, so the
//! recursion ends.
//!
//! A *stop* is a `STOP AFTER`: a top-N. A *run* is a finished spill file, and a *splitter* a value
//! at which two ranges meet.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::TryStreamExt;
use skyline_kernels::RangePartitioner;

use super::bound::BoundStop;
use super::in_memory;
use crate::exec::batches::columns_at;
use crate::exec::work::kernel_error;
use crate::exec::{MemoryBudget, Output, SpilledRun, Task};
use crate::spec::Limit;

/// Sends the rows of `run` that `limit` keeps.
pub(crate) async fn send(
    stop: &Arc<BoundStop>,
    run: SpilledRun,
    limit: &Limit,
    task: &Task,
    output: &mut Output,
) -> Result<()> {
    let window = limit.window(run.rows);
    if window.is_empty() {
        return Ok(());
    }
    if stop.per.is_empty()
        && (stop.keys.is_empty() || (!stop.is_sorted && window.len() == run.rows))
    {
        return send_as_stored(&run, limit, output).await;
    }
    let budget = MemoryBudget::required(task);
    let cost = in_memory::cost(stop, run.bytes, run.rows);
    let parts = run.parts_needed(cost, &budget);
    if parts == 1 {
        budget.try_grow(cost)?;
        let batches = run.read()?.try_collect().await?;
        return in_memory::send(stop, batches, limit, task, output).await;
    }
    if !stop.per.is_empty() {
        let one_group = Arc::new(BoundStop {
            per: Vec::new(),
            ..BoundStop::clone(stop)
        });
        let parts = run.split_groups(&stop.per, parts, task).await?;
        for (number, part) in parts.into_iter().enumerate() {
            let is_one_group = SpilledRun::holds_equals(number);
            let stop = if is_one_group { &one_group } else { stop };
            Box::pin(send(stop, part, limit, task, output)).await?;
        }
        return Ok(());
    }

    let sample = run.sample(&stop.keys, parts).await?;
    let partitioner =
        RangePartitioner::for_sort(&stop.order.keys, &sample, parts).map_err(kernel_error)?;
    let shared = Arc::clone(stop);
    let range_of = move |batch: &RecordBatch| {
        partitioner
            .ranges(&columns_at(batch, &shared.keys))
            .map_err(kernel_error)
    };
    let mut start = 0;
    for (number, range) in run.split(task, range_of).await?.into_iter().enumerate() {
        // Equal rows share a range, so only the last one that is wanted can have ties.
        let wanted = window.start.saturating_sub(start)..window.end.saturating_sub(start);
        let limit = Limit::from_window(wanted, limit.with_ties);
        start += range.rows;
        match SpilledRun::holds_equals(number) {
            true => send_as_stored(&range, &limit, output).await?,
            false => Box::pin(send(stop, range, &limit, task, output)).await?,
        }
    }
    Ok(())
}

/// [`send`] without comparing rows, for a run whose rows are all equal or all wanted.
async fn send_as_stored(run: &SpilledRun, limit: &Limit, output: &mut Output) -> Result<()> {
    let mut window = limit.window(run.rows);
    if window.is_empty() {
        return Ok(());
    }
    if limit.with_ties {
        window.end = run.rows;
    }
    let mut batches = run.read()?;
    while let Some(batch) = batches.try_next().await?.filter(|_| window.end > 0) {
        let rows = batch.num_rows();
        let start = window.start.min(rows);
        let end = window.end.min(rows);
        output.send(batch.slice(start, end - start)).await;
        window = window.start - start..window.end - end;
    }
    Ok(())
}
