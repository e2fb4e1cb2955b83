//! A stop over joins that may drop rows: the *aggressive* policy of Carey and Kossmann.
//!
//! All sort keys come from one input. The joins are fed a range of that input's first rows, and then
//! larger ranges until enough rows have come out. A range ends only between unequal rows, so every
//! row of a later range sorts after all of an earlier one. A range that was too small costs another
//! round, never a row.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{JoinType, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::{EmissionType, replace_children_if_necessary};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::metrics::Count;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, PlanProperties, execute_stream_partitioned};
use futures::{StreamExt, TryStreamExt};

use super::bound::{BoundStop, LimitExprs};
use super::operators::StopReduceExec;
use super::replay::Replay;
use super::selector::Selector;
use crate::exec::batches::{keep, row_count};
use crate::exec::compact::is_limited;
use crate::exec::work::kernel_error;
use crate::exec::{ChunkedReader, MemoryBudget, Operator, Output, Plan, Task, streams};

/// Its inputs are the ordered one, and then the other input of each join from the top down.
#[derive(Debug)]
pub(crate) struct StopJoinExec {
    ranking: Arc<BoundStop>,
    /// The nodes from the top down, each with the child that leads to the ordered input.
    path: Vec<(Plan, usize)>,
    /// The same order over the ordered input.
    inner: BoundStop,
}

impl StopJoinExec {
    pub(crate) fn plan(ranking: &Arc<BoundStop>, input: &Plan) -> Option<Plan> {
        let (mut path, mut keys, mut below) = (Vec::new(), ranking.keys.clone(), input);
        // Filters and projections under the last join belong to the ordered input.
        let mut last_join = None;
        while let Some((child, traced)) = step(below, &keys) {
            path.push((Arc::clone(below), child));
            let is_join = below.is::<HashJoinExec>();
            (keys, below) = (traced, below.children()[child]);
            if is_join {
                last_join = Some((path.len(), keys.clone(), below));
            }
        }
        let (len, keys, ordered) = last_join?;
        path.truncate(len);
        let joins = path.iter().filter(|(node, _)| node.is::<HashJoinExec>());
        let others = joins.map(|(join, child)| join.children()[1 - child]);
        let inputs: Vec<Plan> = [ordered].into_iter().chain(others).cloned().collect();
        let inner = BoundStop {
            keys,
            schema: ordered.schema(),
            is_sorted: false,
            ..BoundStop::clone(ranking)
        };
        Some(
            Self {
                ranking: Arc::clone(ranking),
                path,
                inner,
            }
            .over(inputs),
        )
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
        for (node, child) in self.path.iter().rev() {
            let Some((join, other)) = node
                .downcast_ref::<HashJoinExec>()
                .and_then(|join| Some((join, others.next()?)))
            else {
                rows = replace_children_if_necessary(Arc::clone(node), vec![rows])?;
                continue;
            };
            let mut inputs = vec![rows, other.read(task)?];
            inputs.swap(0, *child);
            let hashed = if count <= other.expected_rows() {
                *child
            } else {
                1 - child
            };
            inputs[hashed] = Arc::new(CoalescePartitionsExec::new(Arc::clone(&inputs[hashed])));
            let mode = PartitionMode::CollectLeft;
            let join = join
                .builder()
                .reset_state()
                .with_new_children(inputs)?
                .with_partition_mode(mode)
                .build()?;
            rows = if hashed == 0 {
                Arc::new(join)
            } else {
                join.swap_inputs(mode)?
            };
        }
        Ok(rows)
    }
}

/// The child of `node` that has the `keys`, and their positions there, if running `node` on parts of
/// that child gives the parts of its result.
fn step(node: &Plan, keys: &[usize]) -> Option<(usize, Vec<usize>)> {
    let through = |exprs: &ProjectionExprs| {
        keys.iter()
            .map(|&key| Some(exprs.as_ref()[key].expr.downcast_ref::<Column>()?.index()))
            .collect::<Option<_>>()
    };
    if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        return Some((0, through(projection.projection_expr())?));
    }
    if let Some(filter) = node.downcast_ref::<FilterExec>() {
        return (filter.projection().is_none() && filter.fetch().is_none())
            .then(|| (0, keys.to_vec()));
    }
    let join = node
        .downcast_ref::<HashJoinExec>()
        .filter(|join| !join.contains_projection() && !join.null_aware)?;
    // A key with a new value in each round would let two ranges see different partners.
    if join
        .on()
        .iter()
        .any(|(left, right)| is_volatile(left) || is_volatile(right))
    {
        return None;
    }
    let left_columns = join.left().schema().fields().len();
    let on_left = keys.iter().all(|&key| key < left_columns);
    use JoinType::*;
    match join.join_type() {
        Inner | Left | LeftSemi | LeftAnti | LeftMark if on_left => Some((0, keys.to_vec())),
        Inner | Right => Some((
            1,
            keys.iter()
                .map(|key| key.checked_sub(left_columns))
                .collect::<Option<_>>()?,
        )),
        RightSemi | RightAnti => Some((1, keys.to_vec())),
        _ => None,
    }
}

impl Operator for StopJoinExec {
    const NAME: &str = "StopJoinExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let joins = self
            .path
            .iter()
            .filter_map(|(node, _)| node.downcast_ref::<HashJoinExec>());
        let show = |join: &HashJoinExec| {
            let on: Vec<_> = join
                .on()
                .iter()
                .map(|(left, right)| format!("{left} = {right}"))
                .collect();
            (
                "join",
                format!("{}({})", join.join_type(), on.join(" AND ")),
            )
        };
        self.ranking
            .details()
            .into_iter()
            .chain(joins.map(show))
            .collect()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        self.ranking.properties(EmissionType::Final)
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let quota = self.ranking.clause.quota()?;
        let Some(needed @ 1..) = quota.end() else {
            return Ok(());
        };
        let mut inputs =
            futures::future::try_join_all(task.inputs.iter().map(|input| Replay::of(input, task)))
                .await?;
        let can_repeat = inputs.iter().all(Replay::can_repeat);
        let (ordered, others) = inputs.split_at_mut(1);
        let ordered = &mut ordered[0];
        let mut selector = Selector::new(&self.ranking, quota, task, MemoryBudget::required(task));
        let (rounds, rows_joined) = (task.counter("rounds"), task.counter("rows_joined"));

        // The first guess is that one row in three comes out.
        let mut count = ((3 * needed + 256) as f64 * self.ranking.bias).max(1.0) as usize;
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
                .absorb(task.merged(self.join(range, size, others, task)?)?)
                .await;
        }
        let (schema, mut found) = (range.schema(), 0);
        let mut loads = ChunkedReader::of_stream(task.merged(range)?, MemoryBudget::optional(task));
        while let Some(load) = loads.next(|bytes, rows| bytes + rows * ENTRY_BYTES).await? {
            loads.release();
            let rows = row_count(&load);
            let load = streams::plan_of(&schema, [streams::of_batches(&schema, load)])?;
            found += selector
                .absorb(task.merged(self.join(load, rows, others, task)?)?)
                .await?;
        }
        Ok(found)
    }

    /// `None` if there are fewer rows, or too many to find it in memory.
    async fn nth_row(&self, rows: Plan, count: usize, task: &Task) -> Result<Option<RecordBatch>> {
        let ranking = Arc::new(BoundStop {
            clause: LimitExprs::first(count),
            ..self.inner.clone()
        });
        let task = task.with_schema(&ranking.schema);
        let mut selector = Selector::new(
            &ranking,
            ranking.clause.quota()?,
            &task,
            MemoryBudget::required(&task),
        );
        let mut batches = task.merged(StopReduceExec::plan(&ranking, rows))?;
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
        let (ranking, count) = (self.inner.clone(), count.clone());
        let within = Arc::new(move |mut batch: RecordBatch| {
            for (limit, is_wanted) in [(&end, true), (&start, false)] {
                if let Some(limit) = limit {
                    let before = ranking
                        .order
                        .before(&ranking.chunk(&batch), &ranking.chunk(limit), true)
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
        streams::plan_of(&schema, partitions.into_iter().map(filtered))
    }
}
