//! Partitions a spilled run into smaller runs, called parts, that each fit in memory.
//!
//! A *run* is a finished spill file. *Splitters* are sampled values at which its rows are divided.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::{BatchCoalescer, interleave_record_batch};
use datafusion::common::Result;
use futures::TryStreamExt;
use skyline_kernels::{RangePartitioner, Workers, canonical_floats};

use super::{SpillWriter, SpilledRun, Spiller};
use crate::exec::batches::{bytes_of, columns_at, every_nth};
use crate::exec::work::kernel_error;
use crate::exec::{MemoryBudget, Task, work};

/// More parts at once would mean small writes and many open files.
const MAX_SPLITTERS: usize = 48;
const SAMPLE_ROWS_PER_SPLITTER: usize = 32;

/// Rows are partitioned in chunks of about this size, so that each part is written in whole batches.
const CHUNK_BYTES: usize = 8 << 20;
/// What a row takes while it is partitioned: its part's number, and its address in the chunk.
const ROUTING_BYTES_PER_ROW: usize = 20;

impl SpilledRun {
    /// How many parts the run must be split into for each to fit, if it needs `cost` bytes whole. A
    /// run of one batch is never split: reserving its memory then gives the pool's error.
    pub(crate) fn parts_needed(&self, cost: usize, budget: &MemoryBudget) -> usize {
        match budget.available(cost) {
            available if available == cost || self.rows <= self.spiller.batch_rows => 1,
            available => (2 * cost.div_ceil(available.max(1))).min(MAX_SPLITTERS),
        }
    }

    /// Evenly spaced rows of `columns`, enough to choose the splitters of `parts` parts from.
    pub(crate) async fn sample(&self, columns: &[usize], parts: usize) -> Result<Vec<ArrayRef>> {
        let wanted = parts * SAMPLE_ROWS_PER_SPLITTER;
        let stride = self.rows.div_ceil(wanted).max(1);
        let schema = Arc::new(self.spiller.schema().project(columns)?);
        // The coalescer copies the values out, so that the sample keeps no batch alive.
        let mut sample = BatchCoalescer::new(schema, wanted + 1);
        let mut batches = self.read()?;
        let mut seen = 0;
        while let Some(batch) = batches.try_next().await? {
            sample.push_batch(every_nth(&batch.project(columns)?, stride, &mut seen)?)?;
        }
        sample.finish_buffered_batch()?;
        Ok(sample
            .next_completed_batch()
            .map_or(Vec::new(), |sample| sample.columns().to_vec()))
    }

    /// Splits the run by ranges of `columns`, so that rows with equal values share a part.
    pub(crate) async fn split_groups(
        self,
        columns: &[usize],
        parts: usize,
        task: &Task,
    ) -> Result<Vec<Self>> {
        // All NaNs become one value, and so do both zeros, so that they share a part.
        let canonical = |columns: &[ArrayRef]| -> Result<Vec<_>, _> {
            columns.iter().map(canonical_floats).collect()
        };
        let order = vec![Default::default(); columns.len()];
        let sample = canonical(&self.sample(columns, parts).await?);
        let partitioner = sample
            .and_then(|sample| RangePartitioner::for_sort(&order, &sample, parts))
            .map_err(kernel_error)?;
        let columns = columns.to_vec();
        let part_of = move |batch: &RecordBatch| {
            canonical(&columns_at(batch, &columns))
                .and_then(|rows| partitioner.ranges(&rows))
                .map_err(kernel_error)
        };
        self.split(task, part_of).await
    }

    /// Whether all rows of this part equal one splitter. [`RangePartitioner`] gives those parts the
    /// odd numbers, and the ranges between splitters the even ones.
    pub(crate) fn holds_equals(part: usize) -> bool {
        part % 2 == 1
    }

    /// Splits the run into one for each number that `part_of` gives its rows, up to the highest.
    pub(crate) async fn split(
        self,
        task: &Task,
        part_of: impl Fn(&RecordBatch) -> Result<Vec<u32>> + Send + Sync + 'static,
    ) -> Result<Vec<Self>> {
        let budget = MemoryBudget::optional(task);
        let part_of = Arc::new(part_of);
        let mut writers = Vec::new();
        let mut batches = self.read()?;
        loop {
            let mut chunk = Vec::new();
            while let Some(batch) = batches.try_next().await? {
                // The rows are copied once on their way to the parts.
                let cost = 2 * bytes_of(&batch) + ROUTING_BYTES_PER_ROW * batch.num_rows();
                let fits = budget.try_grow(cost).is_ok();
                chunk.push(batch);
                if !fits || budget.size() > 3 * CHUNK_BYTES {
                    break;
                }
            }
            if chunk.is_empty() {
                return writers.into_iter().map(SpillWriter::finish).collect();
            }
            let spiller = self.spiller.clone();
            let part_of = Arc::clone(&part_of);
            // `usize::MAX` values: the writes block, so they must never run on the async thread.
            writers = task
                .compute(usize::MAX, move |workers| {
                    write_to_parts(&chunk, &*part_of, &spiller, writers, workers)
                })
                .await?;
            budget.shrink_to(0);
        }
    }
}

/// Appends each row of `chunk` to the writer of its part. Writers are added as parts appear.
fn write_to_parts(
    chunk: &[RecordBatch],
    part_of: &(impl Fn(&RecordBatch) -> Result<Vec<u32>> + Sync),
    spiller: &Spiller,
    mut writers: Vec<SpillWriter>,
    workers: &Workers,
) -> Result<Vec<SpillWriter>> {
    let parts_by_batch = work::parallel(workers, chunk.iter(), part_of)?;
    let mut rows_by_part: Vec<Vec<(usize, usize)>> = vec![Vec::new(); writers.len()];
    for (batch, parts) in parts_by_batch.into_iter().enumerate() {
        for (row, part) in parts.into_iter().enumerate() {
            if rows_by_part.len() <= part as usize {
                rows_by_part.resize(part as usize + 1, Vec::new());
            }
            rows_by_part[part as usize].push((batch, row));
        }
    }
    writers.resize_with(rows_by_part.len(), || spiller.writer());
    let chunk: Vec<&RecordBatch> = chunk.iter().collect();
    let parts = writers.iter_mut().zip(rows_by_part);
    work::parallel(workers, parts, |(writer, rows)| {
        rows.chunks(spiller.batch_rows)
            .try_for_each(|rows| writer.write(&interleave_record_batch(&chunk, rows)?))
    })?;
    Ok(writers)
}
