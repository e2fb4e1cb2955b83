//! The skyline of more rows than fit in memory.
//!
//! Rows are first split by their `DIFF` (grouping) values. A group that is still too large is cut
//! into slabs across one dimension. No slab can dominate an earlier one, so each needs testing only
//! against its own rows and the *projection* of those before: their skyline in the remaining
//! dimensions, which is usually small. The rows equal to a splitter form a slab of their own, to be
//! cut across the next dimension, so cutting comes to an end.
//!
//! Rows with missing values belong to no slab. They meet all others in a block-nested loop, which
//! takes time in proportion to their number times that of the rest.
//!
//! Every step keeps equal rows in their order, so `DISTINCT` keeps the first.
//!
//! A *run* is a finished spill file, a *splitter* a sampled value at which a run is cut, and a
//! *front* a run of skyline rows. A *missing value* is a NULL that is left out of comparisons, and
//! a *complete* row has none.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::TryStreamExt;
use skyline_kernels::{RangePartitioner, SkylineKernel};

use super::bound::BoundSkyline;
use super::solve::KernelCall;
use crate::exec::batches::{keep_each, row_count};
use crate::exec::work::kernel_error;
use crate::exec::{ChunkedReader, MemoryBudget, SpilledRun, Spiller, Task};

/// Computes a skyline from spilled runs, within the task's memory budget.
pub(super) struct ExternalSkyline<'a> {
    skyline: Arc<BoundSkyline>,
    task: &'a Task,
    spiller: &'a Spiller,
}

impl<'a> ExternalSkyline<'a> {
    pub(super) fn new(skyline: BoundSkyline, task: &'a Task, spiller: &'a Spiller) -> Self {
        Self {
            skyline: Arc::new(skyline),
            task,
            spiller,
        }
    }

    fn with_skyline(&self, skyline: BoundSkyline) -> Self {
        Self::new(skyline, self.task, self.spiller)
    }

    /// The skyline of `run`, in several runs.
    pub(super) async fn skyline(&self, run: SpilledRun) -> Result<Vec<SpilledRun>> {
        let parts = self.parts_needed(&run);
        if parts == 1 {
            return Ok(vec![self.solve_whole(&run).await?]);
        }
        if self.skyline.diffs.is_empty() {
            return self.solve_group(run).await;
        }
        let diffs: Vec<usize> = self.skyline.diffs.iter().map(|diff| diff.column).collect();
        let mut fronts = Vec::new();
        let parts = run.split_groups(&diffs, parts, self.task).await?;
        for (number, part) in parts.into_iter().enumerate() {
            if SpilledRun::holds_equals(number) && self.parts_needed(&part) > 1 {
                let ungrouped = self.with_skyline(self.skyline.ungrouped());
                fronts.extend(ungrouped.solve_group(part).await?);
            } else {
                fronts.extend(Box::pin(self.skyline(part)).await?);
            }
        }
        Ok(fronts)
    }

    /// The skyline of one group that does not fit in memory.
    async fn solve_group(&self, run: SpilledRun) -> Result<Vec<SpilledRun>> {
        if self.skyline.ranked.is_empty() {
            return Ok(vec![self.solve_equal_rows(run).await?]);
        }
        if !self.skyline.is_plain() {
            return self.solve_by_reducing(run).await.map(|front| vec![front]);
        }
        if !self.has_missing_values(&run).await? {
            return self.slabs(run, 0).await;
        }
        let skyline = Arc::clone(&self.skyline);
        let is_incomplete = move |batch: &RecordBatch| {
            let known = skyline.complete_rows(batch);
            Ok((0..batch.num_rows())
                .map(|row| u32::from(known.as_ref().is_some_and(|known| !known.value(row))))
                .collect())
        };
        let mut parts = run.split(self.task, is_incomplete).await?;
        let incomplete = parts.split_off(1);
        let complete = self.slabs(parts.remove(0), 0).await?;
        let mut fronts = vec![self.undominated(&complete, &incomplete).await?];
        let all = [&complete[..], &incomplete].concat();
        let survivors = self.undominated(&incomplete, &all).await?;
        fronts.extend(self.deduplicate(survivors).await?);
        Ok(fronts)
    }

    /// Reduces `run` until it fits in memory or stops shrinking. Slabs handle neither `LEVELS`,
    /// `SKYBAND` nor lists, so for those the answer itself must fit.
    async fn solve_by_reducing(&self, mut run: SpilledRun) -> Result<SpilledRun> {
        let mut before = usize::MAX;
        // A pass that drops no more than an eighth of the rows is the last.
        while self.parts_needed(&run) > 1 && run.rows < before - before / 8 {
            before = run.rows;
            run = self.reduce_chunks(&[run]).await?;
        }
        self.solve_whole(&run).await.map_err(|error| {
            error.context("LEVELS, SKYBAND, EACH and REVERSE hold each group's answer in memory")
        })
    }

    async fn has_missing_values(&self, run: &SpilledRun) -> Result<bool> {
        let batches = run.read()?;
        batches
            .try_any(|batch| std::future::ready(self.skyline.complete_rows(&batch).is_some()))
            .await
    }

    /// The skyline of complete rows that are equal in the dimensions before `dim`.
    async fn slabs(&self, run: SpilledRun, dim: usize) -> Result<Vec<SpilledRun>> {
        let Some(dimension) = self.skyline.ranked.get(dim) else {
            return Ok(vec![self.solve_equal_rows(run).await?]);
        };
        let parts = self.parts_needed(&run);
        if parts == 1 {
            return Ok(vec![self.solve_whole(&run).await?]);
        }
        let column = dimension.column;
        let sample = run.sample(&[column], parts).await?.remove(0);
        let slabs =
            RangePartitioner::for_dimension(self.skyline.kernel.criteria[dim], &sample, parts)
                .map_err(kernel_error)?;
        let slab_of = move |batch: &RecordBatch| {
            let values = &batch.columns()[column..=column];
            slabs.ranges(values).map_err(kernel_error)
        };

        let projected = self.with_skyline(self.skyline.projected_past(dim));
        let mut fronts = Vec::new();
        let mut projection = Vec::new();
        for (number, slab) in run.split(self.task, slab_of).await?.into_iter().enumerate() {
            if slab.rows == 0 {
                continue;
            }
            let next_dim = dim + usize::from(SpilledRun::holds_equals(number));
            let in_slab = Box::pin(self.slabs(slab, next_dim)).await?;
            let front = self.undominated(&in_slab, &projection).await?;
            projection.push(front.clone());
            projection = vec![projected.reduce_chunks(&projection).await?];
            fronts.push(front);
        }
        Ok(fronts)
    }

    /// Applies `DISTINCT` to rows of which none dominates another.
    async fn deduplicate(&self, run: SpilledRun) -> Result<Vec<SpilledRun>> {
        if !self.skyline.kernel.distinct {
            return Ok(vec![run]);
        }
        let parts = self.parts_needed(&run);
        if parts == 1 {
            return Ok(vec![self.solve_whole(&run).await?]);
        }
        let mut distinct = Vec::new();
        let columns = self.skyline.columns();
        let parts = run.split_groups(&columns, parts, self.task).await?;
        for (number, part) in parts.into_iter().enumerate() {
            match SpilledRun::holds_equals(number) {
                true => distinct.push(self.solve_equal_rows(part).await?),
                false => distinct.extend(Box::pin(self.deduplicate(part)).await?),
            }
        }
        Ok(distinct)
    }

    /// The skyline of rows that are equal in all dimensions: all of them, or the first under
    /// `DISTINCT`.
    async fn solve_equal_rows(&self, run: SpilledRun) -> Result<SpilledRun> {
        if !self.skyline.kernel.distinct {
            return Ok(run);
        }
        let mut first = self.spiller.writer();
        let batch = run.read()?.try_next().await?;
        first
            .write_all(batch.map(|batch| batch.slice(0, 1)))
            .await?;
        first.finish()
    }

    fn parts_needed(&self, run: &SpilledRun) -> usize {
        let cost = self.skyline.cost(run.bytes, run.rows);
        run.parts_needed(cost, &MemoryBudget::required(self.task))
    }

    /// The skyline of `run`, computed in memory. Fails if the run does not fit.
    async fn solve_whole(&self, run: &SpilledRun) -> Result<SpilledRun> {
        if run.rows == 0 {
            return Ok(run.clone());
        }
        let budget = MemoryBudget::required(self.task);
        let mut front = self.spiller.writer();
        budget.try_grow(self.skyline.cost(run.bytes, run.rows))?;
        let batches = run.read()?.try_collect().await?;
        let winners = self.solve(batches, SkylineKernel::skyline).await?;
        front.write_all(winners).await?;
        front.finish()
    }

    /// Reduces `runs` one chunk at a time, each as large as memory allows.
    async fn reduce_chunks(&self, runs: &[SpilledRun]) -> Result<SpilledRun> {
        let budget = MemoryBudget::required(self.task);
        let mut chunks = ChunkedReader::from_runs(runs, budget);
        let mut kept = self.spiller.writer();
        let cost = |bytes, rows| self.skyline.cost(bytes, rows);
        while let Some(chunk) = chunks.next(cost).await? {
            let reduced = self.solve(chunk, SkylineKernel::reduce).await?;
            kept.write_all(reduced).await?;
        }
        kept.finish()
    }

    async fn solve(&self, batches: Vec<RecordBatch>, call: KernelCall) -> Result<Vec<RecordBatch>> {
        let skyline = Arc::clone(&self.skyline);
        let values = row_count(&batches) * skyline.values_per_row();
        let kept = self.task.compute(values, move |workers| {
            let masks = skyline.solve(call, &[], &batches, workers)?;
            keep_each(batches, masks, workers)
        });
        kept.await
    }

    /// The `candidates` that no row of `dominators` dominates.
    async fn undominated(
        &self,
        candidates: &[SpilledRun],
        dominators: &[SpilledRun],
    ) -> Result<SpilledRun> {
        let cost = |bytes, rows| self.skyline.cost(bytes, rows);
        let mut candidates =
            ChunkedReader::from_runs(candidates, MemoryBudget::for_join_inputs(self.task));
        let mut survivors = self.spiller.writer();
        while let Some(mut left) = candidates.next(cost).await? {
            let mut dominators =
                ChunkedReader::from_runs(dominators, MemoryBudget::optional(self.task));
            while let Some(dominators) = dominators.next(cost).await? {
                let skyline = Arc::clone(&self.skyline);
                let values = row_count(left.iter().chain(&dominators)) * skyline.values_per_row();
                let filtered = self.task.compute(values, move |workers| {
                    let keys = |batches: &[RecordBatch]| {
                        batches.iter().map(|batch| skyline.keys(batch)).collect()
                    };
                    let masks = skyline.undominated(keys(&dominators), keys(&left), workers)?;
                    keep_each(left, masks, workers)
                });
                left = filtered.await?;
            }
            survivors.write_all(left).await?;
        }
        survivors.finish()
    }
}
