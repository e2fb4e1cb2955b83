//! A stop over joins that may drop rows: the *aggressive* policy of Carey and Kossmann.
//!
//! All sort keys come from one input. The joins are fed a range of that input's first rows, and then
//! larger ranges until enough rows have come out. A range ends only between unequal rows, so every
//! row of a later range sorts after all of an earlier one. A range that was too small costs another
//! round, never a row.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::execution_plan::{EmissionType, replace_children_if_necessary};
use datafusion::physical_plan::metrics::Count;
use datafusion::physical_plan::{PlanProperties, execute_stream_partitioned};
use futures::{StreamExt, TryStreamExt};

use super::bound::BoundStop;
use super::operators::StopReduceExec;
use super::replay::Replay;
use super::selector::Selector;
use crate::exec::batches::{keep, row_count};
use crate::exec::compact::is_limited;
use crate::exec::work::kernel_error;
use crate::exec::{ChunkedReader, JoinSpec, MemoryBudget, Operator, Output, Plan, Task, streams};
use crate::spec::StopSpec;

/// Its inputs are the ordered one, and then the other input of each join from the top down.
#[derive(Debug)]
pub(crate) struct StopJoinExec {
    pub(crate) stop: Arc<BoundStop>,
    /// What lies between the stop and the ordered input, from the top down.
    pub(crate) path: Vec<PathStep>,
    /// The same order over the ordered input.
    pub(crate) inner: BoundStop,
}

/// A node above the ordered input. Run on parts of that input, it gives the parts of its result.
#[derive(Debug)]
pub(crate) enum PathStep {
    /// A filter or a projection, whose input is replaced in each round.
    RowWise(Plan),
    /// A join, whose side `ordered` leads to the ordered input.
    Join { join: JoinSpec, ordered: usize },
}

impl StopJoinExec {
    fn joins(&self) -> impl Iterator<Item = &JoinSpec> {
        self.path.iter().filter_map(|step| match step {
            PathStep::Join { join, .. } => Some(join),
            PathStep::RowWise(_) => None,
        })
    }

    /// The joins over `rows`, of which there are about `count`.
    fn join(
        &self,
        mut rows: Plan,
        count: usize,
        others: &mut [Replay],
        task: &Task,
    ) -> Result<Plan> {
        let mut others = others.iter_mut().rev();
        for step in self.path.iter().rev() {
            rows = match step {
                PathStep::RowWise(node) => {
                    replace_children_if_necessary(Arc::clone(node), vec![rows])?
                }
                PathStep::Join { join, ordered } => {
                    let lost = || internal_datafusion_err!("a join has lost an input");
                    let other = others.next().ok_or_else(lost)?;
                    let mut inputs = [rows, other.read(task)?];
                    inputs.swap(0, *ordered);
                    let is_smaller = count <= other.expected_rows();
                    join.hash_join(inputs, if is_smaller { *ordered } else { 1 - ordered })?
                }
            };
        }
        Ok(rows)
    }
}

impl Operator for StopJoinExec {
    const NAME: &str = "StopJoinExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let show = |join: &JoinSpec| {
            let on = join
                .on
                .iter()
                .map(|(left, right)| format!("{left} = {right}"));
            let on = Vec::from_iter(on).join(" AND ");
            ("join", format!("{}({on})", join.join_type))
        };
        let details = self.stop.details().into_iter();
        details.chain(self.joins().map(show)).collect()
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        let of_joins = self.joins().flat_map(JoinSpec::expressions);
        of_joins.chain(self.stop.expressions()).collect()
    }

    fn estimated_rows(&self, _: Option<usize>) -> Option<usize> {
        self.stop.estimated_rows(None)
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        self.stop.properties(EmissionType::Final)
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let limit = self.stop.spec.evaluate()?;
        let Some(needed @ 1..) = limit.end() else {
            return Ok(());
        };
        let mut inputs =
            futures::future::try_join_all(task.inputs.iter().map(|input| Replay::of(input, task)))
                .await?;
        let can_repeat = inputs.iter().all(Replay::can_repeat);
        let (ordered, others) = inputs.split_at_mut(1);
        let ordered = &mut ordered[0];
        let mut selector = Selector::new(&self.stop, limit, task, MemoryBudget::required(task));
        let (rounds, rows_joined) = (task.counter("rounds"), task.counter("rows_joined"));

        // The first guess is that one row in three comes out.
        let mut count = ((3 * needed + 256) as f64 * self.stop.bias).max(1.0) as usize;
        let (mut found, mut done) = (0, None::<RecordBatch>);
        loop {
            rounds.add(1);
            let mut range = ordered.read(task)?;
            let mut end = None;
            if can_repeat && ordered.rows().is_none_or(|rows| count < rows / 2) {
                end = self.nth_row(range, count, task).await?;
                range = ordered.read(task)?;
            }
            let size = if end.is_some() {
                count
            } else {
                ordered.expected_rows()
            };
            let range = self.between(range, done, end.clone(), &rows_joined, task)?;
            found += self
                .absorb_joins(range, size, others, &mut selector, task)
                .await?;
            if found >= needed || end.is_none() {
                return selector.finish(output).await;
            }
            done = end;
            count = count.saturating_mul(
                (2 * needed / found.max(1)).clamp(4, 256) * if found == 0 { 16 } else { 1 },
            );
        }
    }
}

impl StopJoinExec {
    /// Gives `selector` the joins over `range`, which has about `size` rows. Returns how many came out.
    ///
    /// If memory is limited and another input is too large to hold, that input may not fit a hash
    /// table either, and nor may the range. Then the range is hashed a load at a time.
    async fn absorb_joins(
        &self,
        range: Plan,
        size: usize,
        others: &mut [Replay],
        selector: &mut Selector<'_>,
        task: &Task,
    ) -> Result<usize> {
        /// For each row of a hash table, beside its values.
        const ENTRY_BYTES: usize = 48;
        let budget = MemoryBudget::for_join_inputs(task);
        let fits = |other: &Replay| {
            let cost = other
                .expected_bytes()
                .saturating_add(other.expected_rows().saturating_mul(ENTRY_BYTES));
            other.expected_rows() < size && budget.available(cost) == cost
        };
        if !is_limited(task.context.memory_pool())
            || others.iter().all(fits)
            || !others.iter().all(Replay::can_repeat)
        {
            return selector
                .absorb(task.execute_merged(self.join(range, size, others, task)?)?)
                .await;
        }
        let (schema, mut found) = (range.schema(), 0);
        let mut loads =
            ChunkedReader::from_stream(task.execute_merged(range)?, MemoryBudget::optional(task));
        while let Some(load) = loads.next(|bytes, rows| bytes + rows * ENTRY_BYTES).await? {
            loads.release();
            let rows = row_count(&load);
            let load = streams::into_plan(&schema, [streams::from_batches(&schema, load)])?;
            found += selector
                .absorb(task.execute_merged(self.join(load, rows, others, task)?)?)
                .await?;
        }
        Ok(found)
    }

    /// `None` if there are fewer rows, or too many to find it in memory.
    async fn nth_row(&self, rows: Plan, count: usize, task: &Task) -> Result<Option<RecordBatch>> {
        let stop = Arc::new(BoundStop {
            spec: StopSpec::first(count),
            ..self.inner.clone()
        });
        let task = task.with_schema(&stop.schema);
        let mut selector = Selector::new(
            &stop,
            stop.spec.evaluate()?,
            &task,
            MemoryBudget::required(&task),
        );
        let mut batches = task.execute_merged(StopReduceExec::thinning(&stop, rows))?;
        while let Some(batch) = batches.try_next().await? {
            if selector.offer(batch).await?.is_some() {
                return Ok(None);
            }
        }
        selector.select().await?;
        Ok(selector.cutoff().cloned())
    }

    /// The rows after `start`, up to and with those equal to `end`.
    fn between(
        &self,
        rows: Plan,
        start: Option<RecordBatch>,
        end: Option<RecordBatch>,
        count: &Count,
        task: &Task,
    ) -> Result<Plan> {
        let (stop, count) = (self.inner.clone(), count.clone());
        let within = Arc::new(move |mut batch: RecordBatch| {
            for (boundary, is_wanted) in [(&end, true), (&start, false)] {
                if let Some(boundary) = boundary {
                    let before = stop
                        .order
                        .before(&stop.chunk(&batch), &stop.chunk(boundary), true)
                        .map_err(kernel_error)?;
                    batch = keep(&batch, if is_wanted { before } else { !&before })?;
                }
            }
            count.add(batch.num_rows());
            Ok(batch)
        });
        let schema = rows.schema();
        let filtered = |partition: SendableRecordBatchStream| {
            let within = Arc::clone(&within);
            streams::typed(&schema, partition.map(move |batch| within(batch?)))
        };
        let partitions = execute_stream_partitioned(rows, Arc::clone(&task.context))?;
        streams::into_plan(&schema, partitions.into_iter().map(filtered))
    }
}
