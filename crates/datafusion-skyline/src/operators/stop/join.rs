//! A stop over joins that may drop rows: the *aggressive* policy of Carey and Kossmann.
//!
//! All sort keys come from one input. The joins are fed a range of that input's first rows, and then
//! larger ranges until enough rows have come out. A range ends only between unequal rows, so every
//! row of a later range sorts after all of an earlier one. A range that was too small costs another
//! round, never a row.
//!
//! A *stop* is a `STOP AFTER`: a top-N.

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
use super::replay::ReplayableInput;
use super::selector::Selector;
use super::two_phase::StopReduceExec;
use crate::exec::batches::{keep, row_count};
use crate::exec::compact::is_limited;
use crate::exec::{ChunkedReader, JoinSpec, MemoryBudget, Operator, Output, Plan, Task, streams};
use crate::spec::StopSpec;

/// Added to the first range, so that a small count seldom needs a second round.
const SPARE_ROWS: usize = 256;

/// A stop that runs the joins below it on growing ranges of the *ordered input*, which has the sort
/// keys. Its children are that input, and then the other input of each join from the top down.
#[derive(Debug)]
pub(crate) struct StopJoinExec {
    pub(crate) stop: Arc<BoundStop>,
    /// What lies between the stop and the ordered input, from the top down.
    pub(crate) path: Vec<PathStep>,
    /// The stop, with its keys as positions in the ordered input.
    pub(crate) ordered_stop: BoundStop,
}

/// A plan node between the stop and the ordered input. Its results over disjoint ranges of that
/// input add up to its whole result.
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

    /// The plan of the joins over `rows`, of which there are about `count`. Each hashes its smaller
    /// side.
    fn join(
        &self,
        mut rows: Plan,
        count: usize,
        others: &mut [ReplayableInput],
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
                    // Puts `rows` on the side that the ordered input had.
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
        let join_expressions = self.joins().flat_map(JoinSpec::expressions);
        join_expressions.chain(self.stop.expressions()).collect()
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
        let buffer = |input| ReplayableInput::try_new(input, task);
        let mut inputs = futures::future::try_join_all(task.inputs.iter().map(buffer)).await?;
        let can_repeat = inputs.iter().all(ReplayableInput::can_repeat);
        let (ordered, others) = inputs.split_at_mut(1);
        let ordered = &mut ordered[0];
        let mut selector = Selector::new(&self.stop, limit, task, MemoryBudget::required(task));
        let rounds = task.counter("rounds");
        let rows_joined = task.counter("rows_joined");

        // The first guess is that one row in three comes out.
        let mut count = ((3 * needed + SPARE_ROWS) as f64 * self.stop.bias).max(1.0) as usize;
        let mut found = 0;
        let mut previous_end = None::<RecordBatch>;
        loop {
            rounds.add(1);
            let mut range = ordered.read(task)?;
            let mut end = None;
            // The last range has no end. It is taken once a range would hold half of the input.
            if can_repeat && ordered.rows().is_none_or(|rows| count < rows / 2) {
                end = self.nth_row(range, count, task).await?;
                range = ordered.read(task)?;
            }
            let size = match end {
                Some(_) => count,
                None => ordered.expected_rows(),
            };
            let range = self.between(range, previous_end, end.clone(), &rows_joined, task)?;
            found += self
                .absorb_joins(range, size, others, &mut selector, task)
                .await?;
            if found >= needed || end.is_none() {
                return selector.finish(output).await;
            }
            previous_end = end;
            // Aim at twice the rows that are needed, and grow faster while none has come out.
            let growth = (2 * needed / found.max(1)).clamp(4, 256);
            count = count.saturating_mul(if found == 0 { 16 * growth } else { growth });
        }
    }
}

impl StopJoinExec {
    /// Gives `selector` the joins over `range`, which has about `size` rows. Returns how many came
    /// out.
    ///
    /// If memory is limited and another input is too large to buffer, that input may not fit a hash
    /// table either, and nor may the range. Then the range is hashed a chunk at a time.
    async fn absorb_joins(
        &self,
        range: Plan,
        size: usize,
        others: &mut [ReplayableInput],
        selector: &mut Selector<'_>,
        task: &Task,
    ) -> Result<usize> {
        /// What a row takes in a hash table, beside its values.
        const ENTRY_BYTES: usize = 48;
        let budget = MemoryBudget::for_join_inputs(task);
        let fits = |other: &ReplayableInput| {
            let entries = other.expected_rows().saturating_mul(ENTRY_BYTES);
            let cost = other.expected_bytes().saturating_add(entries);
            other.expected_rows() < size && budget.available(cost) == cost
        };
        if !is_limited(task.context.memory_pool())
            || others.iter().all(fits)
            || !others.iter().all(ReplayableInput::can_repeat)
        {
            let joined = self.join(range, size, others, task)?;
            return selector.absorb(task.execute_merged(joined)?).await;
        }
        let schema = range.schema();
        let range = task.execute_merged(range)?;
        let mut chunks = ChunkedReader::from_stream(range, MemoryBudget::optional(task));
        let mut found = 0;
        while let Some(chunk) = chunks
            .next(|bytes, rows| bytes + rows * ENTRY_BYTES)
            .await?
        {
            // The hash join reserves the chunk itself.
            chunks.release();
            let rows = row_count(&chunk);
            let chunk = streams::into_plan(&schema, [streams::from_batches(&schema, chunk)])?;
            let joined = self.join(chunk, rows, others, task)?;
            found += selector.absorb(task.execute_merged(joined)?).await?;
        }
        Ok(found)
    }

    /// The row at position `count` of the order. `None` if there are fewer rows, or too many to
    /// find it in memory.
    async fn nth_row(&self, rows: Plan, count: usize, task: &Task) -> Result<Option<RecordBatch>> {
        let stop = Arc::new(BoundStop {
            spec: StopSpec::first(count),
            ..self.ordered_stop.clone()
        });
        let task = task.with_schema(&stop.schema);
        let limit = stop.spec.evaluate()?;
        let mut selector = Selector::new(&stop, limit, &task, MemoryBudget::required(&task));
        let mut batches = task.execute_merged(StopReduceExec::without_filter(&stop, rows))?;
        while let Some(batch) = batches.try_next().await? {
            if selector.offer(batch).await?.is_some() {
                return Ok(None);
            }
        }
        selector.select().await?;
        Ok(selector.cutoff().cloned())
    }

    /// The rows after `start`, up to and including those equal to `end`. Their number is added to
    /// `count`.
    fn between(
        &self,
        rows: Plan,
        start: Option<RecordBatch>,
        end: Option<RecordBatch>,
        count: &Count,
        task: &Task,
    ) -> Result<Plan> {
        let stop = self.ordered_stop.clone();
        let count = count.clone();
        let within = Arc::new(move |mut batch: RecordBatch| {
            // `true`: rows that tie with the boundary count as before it.
            if let Some(end) = &end {
                batch = keep(&batch, stop.rows_before(&batch, end, true)?)?;
            }
            if let Some(start) = &start {
                batch = keep(&batch, !&stop.rows_before(&batch, start, true)?)?;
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
