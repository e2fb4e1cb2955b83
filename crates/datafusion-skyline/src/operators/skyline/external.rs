//! The skyline of more rows than fit in memory.
//!
//! Rows are first split by `DIFF` group. A group that is still too large is cut into slabs across
//! one dimension. No slab can beat an earlier one, so each needs testing only against its own rows
//! and the *shadow* of those before: their skyline in the remaining dimensions, which is usually
//! small. The rows equal to a splitter form a slab of their own, to be cut across the next
//! dimension, so cutting comes to an end.
//!
//! Rows with gaps have no place among slabs. They meet all others load by load, which takes time
//! in proportion to their number times that of the rest.
//!
//! Every step keeps equal rows in their order, so `DISTINCT` keeps the first.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::TryStreamExt;
use skyline_kernels::{RangePartitioner, SkylineKernel};

use super::bound::{BoundSkyline, Method};
use crate::exec::batches::{keep_each, row_count};
use crate::exec::work::kernel_error;
use crate::exec::{ChunkedReader, MemoryBudget, SpilledRun, Spiller, Task};

pub(crate) struct External<'a> {
    skyline: Arc<BoundSkyline>,
    task: &'a Task,
    spiller: &'a Spiller,
}

impl<'a> External<'a> {
    pub(crate) fn new(skyline: BoundSkyline, task: &'a Task, spiller: &'a Spiller) -> Self {
        Self {
            skyline: Arc::new(skyline),
            task,
            spiller,
        }
    }

    fn under(&self, skyline: BoundSkyline) -> Self {
        Self::new(skyline, self.task, self.spiller)
    }

    pub(crate) async fn skyline(&self, run: SpilledRun) -> Result<Vec<SpilledRun>> {
        let parts = self.parts_needed(&run);
        if parts == 1 {
            return Ok(vec![self.solve_whole(&run).await?]);
        }
        if self.skyline.diffs.is_empty() {
            return self.of_one_group(run).await;
        }
        let diffs: Vec<usize> = self.skyline.diffs.iter().map(|diff| diff.column).collect();
        let mut fronts = Vec::new();
        for (number, part) in run
            .split_groups(&diffs, parts, self.task)
            .await?
            .into_iter()
            .enumerate()
        {
            fronts.extend(
                match SpilledRun::holds_equals(number) && self.parts_needed(&part) > 1 {
                    true => {
                        self.under(self.skyline.ungrouped())
                            .of_one_group(part)
                            .await?
                    }
                    false => Box::pin(self.skyline(part)).await?,
                },
            );
        }
        Ok(fronts)
    }

    async fn of_one_group(&self, run: SpilledRun) -> Result<Vec<SpilledRun>> {
        if self.skyline.ranked.is_empty() {
            return Ok(vec![self.of_equal_rows(run).await?]);
        }
        if !self.skyline.is_plain() {
            return self.by_reducing(run).await.map(|front| vec![front]);
        }
        if !self.has_gaps(&run).await? {
            return self.slabs(run, 0).await;
        }
        let skyline = Arc::clone(&self.skyline);
        let has_gap = move |batch: &RecordBatch| {
            let known = skyline.complete_rows(batch);
            Ok((0..batch.num_rows())
                .map(|row| u32::from(known.as_ref().is_some_and(|known| !known.value(row))))
                .collect())
        };
        let mut parts = run.split(self.task, has_gap).await?;
        let gapped = parts.split_off(1);
        let plain = self.slabs(parts.remove(0), 0).await?;
        let mut fronts = vec![self.undominated(&plain, &gapped).await?];
        let survivors = self
            .undominated(&gapped, &[&plain[..], &gapped].concat())
            .await?;
        fronts.extend(self.without_repeats(survivors).await?);
        Ok(fronts)
    }

    /// Slabs know neither depths nor lists, so for those the answer itself must fit.
    async fn by_reducing(&self, mut run: SpilledRun) -> Result<SpilledRun> {
        let mut before = usize::MAX;
        while self.parts_needed(&run) > 1 && run.rows < before - before / 8 {
            before = run.rows;
            run = self.reduce_loads(&[run]).await?;
        }
        self.solve_whole(&run).await.map_err(|error| {
            error.context("LEVELS, SKYBAND, EACH and REVERSE hold each group's answer in memory")
        })
    }

    async fn has_gaps(&self, run: &SpilledRun) -> Result<bool> {
        let batches = run.read()?;
        batches
            .try_any(|batch| std::future::ready(self.skyline.complete_rows(&batch).is_some()))
            .await
    }

    /// The skyline of rows without gaps that are equal in the dimensions before `dim`.
    async fn slabs(&self, run: SpilledRun, dim: usize) -> Result<Vec<SpilledRun>> {
        let Some(dimension) = self.skyline.ranked.get(dim) else {
            return Ok(vec![self.of_equal_rows(run).await?]);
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
            slabs
                .ranges(&batch.columns()[column..=column])
                .map_err(kernel_error)
        };

        let projected = self.under(self.skyline.projected_past(dim));
        let (mut fronts, mut shadow) = (Vec::new(), Vec::new());
        for (number, slab) in run.split(self.task, slab_of).await?.into_iter().enumerate() {
            if slab.rows == 0 {
                continue;
            }
            let own =
                Box::pin(self.slabs(slab, dim + usize::from(SpilledRun::holds_equals(number))))
                    .await?;
            let front = self.undominated(&own, &shadow).await?;
            shadow.push(front.clone());
            shadow = vec![projected.reduce_loads(&shadow).await?];
            fronts.push(front);
        }
        Ok(fronts)
    }

    /// Applies `DISTINCT` to rows of which none dominates another.
    async fn without_repeats(&self, run: SpilledRun) -> Result<Vec<SpilledRun>> {
        if !self.skyline.kernel.distinct {
            return Ok(vec![run]);
        }
        let parts = self.parts_needed(&run);
        if parts == 1 {
            return Ok(vec![self.solve_whole(&run).await?]);
        }
        let mut distinct = Vec::new();
        for (number, part) in run
            .split_groups(&self.skyline.columns(), parts, self.task)
            .await?
            .into_iter()
            .enumerate()
        {
            match SpilledRun::holds_equals(number) {
                true => distinct.push(self.of_equal_rows(part).await?),
                false => distinct.extend(Box::pin(self.without_repeats(part)).await?),
            }
        }
        Ok(distinct)
    }

    async fn of_equal_rows(&self, run: SpilledRun) -> Result<SpilledRun> {
        if !self.skyline.kernel.distinct {
            return Ok(run);
        }
        let mut first = self.spiller.writer();
        first
            .write_all(run.read()?.try_next().await?.map(|batch| batch.slice(0, 1)))
            .await?;
        first.finish()
    }

    fn parts_needed(&self, run: &SpilledRun) -> usize {
        run.parts_needed(
            self.skyline.cost(run.bytes, run.rows),
            &MemoryBudget::required(self.task),
        )
    }

    async fn solve_whole(&self, run: &SpilledRun) -> Result<SpilledRun> {
        if run.rows == 0 {
            return Ok(run.clone());
        }
        let (budget, mut front) = (MemoryBudget::required(self.task), self.spiller.writer());
        budget.try_grow(self.skyline.cost(run.bytes, run.rows))?;
        front
            .write_all(
                self.solve(run.read()?.try_collect().await?, SkylineKernel::skyline)
                    .await?,
            )
            .await?;
        front.finish()
    }

    /// Reduces each load by itself.
    async fn reduce_loads(&self, runs: &[SpilledRun]) -> Result<SpilledRun> {
        let budget = MemoryBudget::required(self.task);
        let (mut loads, mut kept) = (
            ChunkedReader::from_runs(runs, budget),
            self.spiller.writer(),
        );
        while let Some(load) = loads
            .next(|bytes, rows| self.skyline.cost(bytes, rows))
            .await?
        {
            kept.write_all(self.solve(load, SkylineKernel::reduce).await?)
                .await?;
        }
        kept.finish()
    }

    async fn solve(&self, batches: Vec<RecordBatch>, method: Method) -> Result<Vec<RecordBatch>> {
        let skyline = Arc::clone(&self.skyline);
        let kept = self.task.compute(
            row_count(&batches) * skyline.values_per_row(),
            move |workers| {
                let masks = skyline.solve(method, &[], &batches, workers)?;
                keep_each(batches, masks, workers)
            },
        );
        kept.await
    }

    /// The `candidates` that no row of `rivals` dominates.
    async fn undominated(
        &self,
        candidates: &[SpilledRun],
        rivals: &[SpilledRun],
    ) -> Result<SpilledRun> {
        let cost = |bytes, rows| self.skyline.cost(bytes, rows);
        let (mut candidates, mut survivors) = (
            ChunkedReader::from_runs(candidates, MemoryBudget::for_join_inputs(self.task)),
            self.spiller.writer(),
        );
        while let Some(mut left) = candidates.next(cost).await? {
            let mut rivals = ChunkedReader::from_runs(rivals, MemoryBudget::optional(self.task));
            while let Some(rivals) = rivals.next(cost).await? {
                let skyline = Arc::clone(&self.skyline);
                let duel = self.task.compute(
                    row_count(left.iter().chain(&rivals)) * skyline.values_per_row(),
                    move |workers| {
                        let keys = |batches: &[RecordBatch]| {
                            batches.iter().map(|batch| skyline.keys(batch)).collect()
                        };
                        let masks = skyline.undominated(keys(&rivals), keys(&left), workers)?;
                        keep_each(left, masks, workers)
                    },
                );
                left = duel.await?;
            }
            survivors.write_all(left).await?;
        }
        survivors.finish()
    }
}
