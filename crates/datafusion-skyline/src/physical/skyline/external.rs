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
use skyline_kernels::{Query, Slabs};

use super::criteria::{Criteria, Method};
use crate::physical::batches::{keep_each, row_count};
use crate::physical::kernel_error;
use crate::physical::operator::Task;
use crate::physical::pile::{Disk, Loads, Pile};
use crate::physical::room::Room;

pub(super) struct External<'a> {
    criteria: Arc<Criteria>,
    task: &'a Task,
    disk: &'a Disk,
}

impl<'a> External<'a> {
    pub(super) fn new(criteria: Criteria, task: &'a Task, disk: &'a Disk) -> Self {
        Self {
            criteria: Arc::new(criteria),
            task,
            disk,
        }
    }

    fn under(&self, criteria: Criteria) -> Self {
        Self::new(criteria, self.task, self.disk)
    }

    pub(super) async fn skyline(&self, pile: Pile) -> Result<Vec<Pile>> {
        let parts = self.parts_needed(&pile);
        if parts == 1 {
            return Ok(vec![self.solve_whole(&pile).await?]);
        }
        if self.criteria.diffs.is_empty() {
            return self.of_one_group(pile).await;
        }
        let diffs: Vec<usize> = self.criteria.diffs.iter().map(|diff| diff.column).collect();
        let mut fronts = Vec::new();
        for (number, part) in pile
            .split_groups(&diffs, parts, self.task)
            .await?
            .into_iter()
            .enumerate()
        {
            fronts.extend(
                match Pile::holds_equals(number) && self.parts_needed(&part) > 1 {
                    true => {
                        self.under(self.criteria.ungrouped())
                            .of_one_group(part)
                            .await?
                    }
                    false => Box::pin(self.skyline(part)).await?,
                },
            );
        }
        Ok(fronts)
    }

    async fn of_one_group(&self, pile: Pile) -> Result<Vec<Pile>> {
        if self.criteria.ranked.is_empty() {
            return Ok(vec![self.of_equal_rows(pile).await?]);
        }
        if !self.criteria.is_plain() {
            return self.by_reducing(pile).await.map(|front| vec![front]);
        }
        if !self.has_gaps(&pile).await? {
            return self.slabs(pile, 0).await;
        }
        let criteria = Arc::clone(&self.criteria);
        let has_gap = move |batch: &RecordBatch| {
            let known = criteria.without_gaps(batch);
            Ok((0..batch.num_rows())
                .map(|row| u32::from(known.as_ref().is_some_and(|known| !known.value(row))))
                .collect())
        };
        let mut parts = pile.split(self.task, has_gap).await?;
        let gapped = parts.split_off(1);
        let plain = self.slabs(parts.remove(0), 0).await?;
        let mut fronts = vec![self.unbeaten(&plain, &gapped).await?];
        let survivors = self
            .unbeaten(&gapped, &[&plain[..], &gapped].concat())
            .await?;
        fronts.extend(self.without_repeats(survivors).await?);
        Ok(fronts)
    }

    /// Slabs know neither depths nor lists, so for those the answer itself must fit.
    async fn by_reducing(&self, mut pile: Pile) -> Result<Pile> {
        let mut before = usize::MAX;
        while self.parts_needed(&pile) > 1 && pile.rows < before - before / 8 {
            before = pile.rows;
            pile = self.reduce_loads(&[pile]).await?;
        }
        self.solve_whole(&pile).await.map_err(|error| {
            error.context("LEVELS, SKYBAND, EACH and REVERSE hold each group's answer in memory")
        })
    }

    async fn has_gaps(&self, pile: &Pile) -> Result<bool> {
        let batches = pile.read()?;
        batches
            .try_any(|batch| std::future::ready(self.criteria.without_gaps(&batch).is_some()))
            .await
    }

    /// The skyline of rows without gaps that are equal in the dimensions before `dim`.
    async fn slabs(&self, pile: Pile, dim: usize) -> Result<Vec<Pile>> {
        let Some(dimension) = self.criteria.ranked.get(dim) else {
            return Ok(vec![self.of_equal_rows(pile).await?]);
        };
        let parts = self.parts_needed(&pile);
        if parts == 1 {
            return Ok(vec![self.solve_whole(&pile).await?]);
        }
        let column = dimension.column;
        let sample = pile.sample(&[column], parts).await?.remove(0);
        let slabs =
            Slabs::fit(self.criteria.query.criteria[dim], &sample, parts).map_err(kernel_error)?;
        let slab_of =
            move |batch: &RecordBatch| slabs.of(batch.column(column)).map_err(kernel_error);

        let projected = self.under(self.criteria.projected_past(dim));
        let (mut fronts, mut shadow) = (Vec::new(), Vec::new());
        for (number, slab) in pile
            .split(self.task, slab_of)
            .await?
            .into_iter()
            .enumerate()
        {
            if slab.rows == 0 {
                continue;
            }
            let own =
                Box::pin(self.slabs(slab, dim + usize::from(Pile::holds_equals(number)))).await?;
            let front = self.unbeaten(&own, &shadow).await?;
            shadow.push(front.clone());
            shadow = vec![projected.reduce_loads(&shadow).await?];
            fronts.push(front);
        }
        Ok(fronts)
    }

    /// Applies `DISTINCT` to rows of which none dominates another.
    async fn without_repeats(&self, pile: Pile) -> Result<Vec<Pile>> {
        if !self.criteria.query.distinct {
            return Ok(vec![pile]);
        }
        let parts = self.parts_needed(&pile);
        if parts == 1 {
            return Ok(vec![self.solve_whole(&pile).await?]);
        }
        let mut distinct = Vec::new();
        for (number, part) in pile
            .split_groups(&self.criteria.columns(), parts, self.task)
            .await?
            .into_iter()
            .enumerate()
        {
            match Pile::holds_equals(number) {
                true => distinct.push(self.of_equal_rows(part).await?),
                false => distinct.extend(Box::pin(self.without_repeats(part)).await?),
            }
        }
        Ok(distinct)
    }

    async fn of_equal_rows(&self, pile: Pile) -> Result<Pile> {
        if !self.criteria.query.distinct {
            return Ok(pile);
        }
        let mut first = self.disk.writer();
        first
            .write_all(
                pile.read()?
                    .try_next()
                    .await?
                    .map(|batch| batch.slice(0, 1)),
            )
            .await?;
        first.finish()
    }

    fn parts_needed(&self, pile: &Pile) -> usize {
        pile.parts_needed(
            self.criteria.cost(pile.bytes, pile.rows),
            &Room::for_answer(self.task),
        )
    }

    async fn solve_whole(&self, pile: &Pile) -> Result<Pile> {
        if pile.rows == 0 {
            return Ok(pile.clone());
        }
        let (room, mut front) = (Room::for_answer(self.task), self.disk.writer());
        room.try_grow(self.criteria.cost(pile.bytes, pile.rows))?;
        front
            .write_all(
                self.solve(pile.read()?.try_collect().await?, Query::skyline)
                    .await?,
            )
            .await?;
        front.finish()
    }

    /// Reduces each load by itself.
    async fn reduce_loads(&self, piles: &[Pile]) -> Result<Pile> {
        let room = Room::for_answer(self.task);
        let (mut loads, mut kept) = (Loads::of(piles, room), self.disk.writer());
        while let Some(load) = loads
            .next(|bytes, rows| self.criteria.cost(bytes, rows))
            .await?
        {
            kept.write_all(self.solve(load, Query::reduce).await?)
                .await?;
        }
        kept.finish()
    }

    async fn solve(&self, batches: Vec<RecordBatch>, method: Method) -> Result<Vec<RecordBatch>> {
        let criteria = Arc::clone(&self.criteria);
        let kept = self
            .task
            .compute(row_count(&batches) * criteria.len(), move |workers| {
                let masks = criteria.solve(method, &[], &batches, workers)?;
                keep_each(batches, masks, workers)
            });
        kept.await
    }

    /// The `candidates` that no row of `rivals` dominates.
    async fn unbeaten(&self, candidates: &[Pile], rivals: &[Pile]) -> Result<Pile> {
        let cost = |bytes, rows| self.criteria.cost(bytes, rows);
        let (mut candidates, mut survivors) = (
            Loads::of(candidates, Room::for_inputs(self.task)),
            self.disk.writer(),
        );
        while let Some(mut left) = candidates.next(cost).await? {
            let mut rivals = Loads::of(rivals, Room::for_saving(self.task));
            while let Some(rivals) = rivals.next(cost).await? {
                let criteria = Arc::clone(&self.criteria);
                let duel = self.task.compute(
                    row_count(left.iter().chain(&rivals)) * criteria.len(),
                    move |workers| {
                        let keys = |batches: &[RecordBatch]| {
                            batches.iter().map(|batch| criteria.keys(batch)).collect()
                        };
                        let masks = criteria.unbeaten(keys(&rivals), keys(&left), workers)?;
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
