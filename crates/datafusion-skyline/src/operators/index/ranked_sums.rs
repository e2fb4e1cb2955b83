//! Finds the keys whose sums can be among the highest, after Bast, Majumdar, Schenkel, Theobald and
//! Weikum, "IO-Top-k: Index-access Optimized Top-k Query Processing".
//!
//! No sum is negative. So a key has at least what was seen of it, and at most that plus the cursor
//! of each list that has not shown it yet. Lists are read until an unseen key cannot reach the top,
//! and then for as long as that is cheaper than looking the remaining keys up. Probes come last.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, make_comparator};
use datafusion::arrow::compute::{SortOptions, cast, concat, sort};
use datafusion::arrow::datatypes::{DataType, Field, Float64Type, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::metrics::Count;
use futures::TryStreamExt;

use crate::exec::batches::{bytes_of, keep};
use crate::exec::{Groups, MemoryBudget, ONE_PARTITION, Operator, Output, Plan, Task, unordered};
use crate::index;
use crate::index::storage::{Contents, Segment};
use crate::index::sum_lists::{KEY, PARTITION, SUM};
use crate::index::{Inconclusive, List, Lists};

/// Bounds are doubles, and a sum of floats depends on its order.
const SLACK: f64 = 1e-6;
/// Beyond this, a sum of integers may have wrapped around.
const MAX_TOTAL: f64 = 9e18;

/// Any input has the sums of the files that are not in the index.
#[derive(Debug)]
pub(crate) struct RankedSumsExec {
    lists: Vec<List>,
    top: usize,
    /// A key, and a part of its sum.
    schema: SchemaRef,
}

/// What has been seen of each key.
struct ScoreBounds {
    keys: Groups,
    least: Vec<f64>,
    /// A sum that is NULL may sort first, so a key with a NULL part is always looked up.
    has_null: Vec<bool>,
    /// The entries, with the numbers of their keys, and their list unless they came from the table.
    entries: Vec<(RecordBatch, Vec<u32>, Option<usize>)>,
    budget: MemoryBudget,
}

impl ScoreBounds {
    fn add(&mut self, entries: RecordBatch, list: Option<usize>) -> Result<()> {
        self.budget
            .try_grow(2 * bytes_of(&entries) + 48 * entries.num_rows())?;
        let numbers = self.keys.number(&entries.columns()[..1])?;
        self.least.resize(self.keys.len(), 0.0);
        self.has_null.resize(self.keys.len(), false);
        for (&key, sum) in numbers
            .iter()
            .zip(cast(entries.column(1), &DataType::Float64)?.as_primitive::<Float64Type>())
        {
            match sum {
                Some(sum @ 0.0..) => self.least[key as usize] += sum,
                Some(_) => return Err(Inconclusive.into()),
                None => self.has_null[key as usize] = true,
            }
        }
        self.entries.push((entries, numbers, list));
        Ok(())
    }

    /// For each key, whether it can be among the `top`. `None` while an unseen one can.
    fn candidates(&self, cursors: &[Option<f64>], top: usize) -> Option<Vec<bool>> {
        let mut least = self.least.clone();
        let bar = match top <= least.len() {
            true => {
                *least
                    .select_nth_unstable_by(top - 1, |a, b| b.total_cmp(a))
                    .1
                    * (1.0 - SLACK)
            }
            false => 0.0,
        };
        let unseen: f64 = cursors.iter().flatten().sum();
        if unseen >= bar && cursors.iter().any(Option::is_some) {
            return None;
        }
        let mut most: Vec<f64> = self.least.iter().map(|least| least + unseen).collect();
        for (_, keys, list) in &self.entries {
            let cursor = list.and_then(|list| cursors[list]).unwrap_or(0.0);
            keys.iter().for_each(|&key| most[key as usize] -= cursor);
        }
        Some(
            most.iter()
                .zip(&self.has_null)
                .map(|(&most, &has_null)| most >= bar || has_null)
                .collect(),
        )
    }
}

/// No entry from `block` on has a higher sum. It is infinite before the NULLs, and `None` at the end.
fn cursor(list: &List, block: usize) -> Result<Option<f64>> {
    if block >= list.blocks.end {
        return Ok(None);
    }
    let sums = list
        .segment
        .statistics(SUM)
        .select(&[block], &DataType::Float64)?;
    let high = sums
        .high
        .as_primitive::<Float64Type>()
        .iter()
        .flatten()
        .next();
    Ok(Some(
        high.filter(|_| sums.nulls.iter().eq([Some(0)]))
            .unwrap_or(f64::INFINITY),
    ))
}

impl RankedSumsExec {
    pub(crate) fn new(lists: Lists, top: usize, groups: &Schema) -> Self {
        let field = |name, position: usize| {
            Field::new(
                name,
                groups.field(position).data_type().clone(),
                groups.field(position).is_nullable(),
            )
        };
        Self {
            lists: lists.lists,
            top: top.max(1),
            schema: Arc::new(Schema::new(vec![
                field(index::KEY, 0),
                field(index::SUM, 1),
            ])),
        }
    }

    fn typed(&self, columns: &[ArrayRef]) -> Result<RecordBatch> {
        let columns = columns
            .iter()
            .zip(self.schema.fields())
            .map(|(column, field)| cast(column, field.data_type()));
        Ok(RecordBatch::try_new(
            Arc::clone(&self.schema),
            columns.collect::<Result<_, _>>()?,
        )?)
    }

    async fn read(
        segment: &Arc<Segment>,
        blocks: Vec<usize>,
        task: &Task,
        rows_read: &Count,
    ) -> Result<Vec<RecordBatch>> {
        let (segment, rows) = (
            Arc::clone(segment),
            blocks.iter().map(|&block| segment.rows_in(block)).sum(),
        );
        rows_read.add(rows);
        task.compute(rows, move |_| {
            Ok(segment.read(&blocks, &[KEY, SUM, PARTITION])?)
        })
        .await
    }

    /// The lists of each segment, and the blocks of its copy by key that can hold a contender.
    fn probes(
        &self,
        tally: &ScoreBounds,
        candidates: &[bool],
    ) -> Result<Vec<(&[List], Vec<usize>)>> {
        let mut is_open = candidates.to_vec();
        let mut keys = vec![RecordBatch::new_empty(Arc::clone(&self.schema))];
        for (entries, numbers, _) in &tally.entries {
            keys.push(keep(
                entries,
                numbers
                    .iter()
                    .map(|&key| std::mem::take(&mut is_open[key as usize]))
                    .collect(),
            )?);
        }
        let keys = sort(
            &concat(&Vec::from_iter(
                keys.iter().map(|keys| keys.column(0).as_ref()),
            ))?,
            None,
        )?;
        let (nulls, positions) = (keys.logical_null_count(), Vec::from_iter(0..keys.len()));
        let mut probes = Vec::new();
        for lists in self
            .lists
            .chunk_by(|a, b| Arc::ptr_eq(&a.segment, &b.segment))
        {
            let Contents::Sums { probes: blocks, .. } = &lists[0].segment.entry.contents else {
                return Err(Inconclusive.into());
            };
            let ends = lists[0]
                .segment
                .statistics(KEY)
                .select(&Vec::from_iter(blocks.clone()), keys.data_type())?;
            // An end that is unknown is NULL, and sorts beyond every key.
            let to_low = make_comparator(&keys, &ends.low, SortOptions::new(false, true))?;
            let to_high = make_comparator(&keys, &ends.high, SortOptions::new(false, false))?;
            let can_hold = |&block: &usize| {
                let (block, known) = (block - blocks.start, &positions[nulls..]);
                let first = known.get(known.partition_point(|&key| to_low(key, block).is_lt()));
                first.is_some_and(|&key| to_high(key, block).is_le())
                    || (nulls > 0 && ends.nulls.slice(block, 1).iter().ne([Some(0)]))
            };
            probes.push((lists, blocks.clone().filter(can_hold).collect()));
        }
        Ok(probes)
    }

    async fn send_probed(
        &self,
        mut tally: ScoreBounds,
        candidates: &[bool],
        task: &Task,
        rows_read: &Count,
        output: &mut Output,
    ) -> Result<()> {
        for (lists, blocks) in self.probes(&tally, candidates)? {
            let mut partitions = Groups::default();
            for list in lists {
                partitions.number(std::slice::from_ref(&list.partition))?;
            }
            for blocks in blocks.chunks(64) {
                for batch in Self::read(&lists[0].segment, blocks.to_vec(), task, rows_read).await?
                {
                    let entries = self.typed(&batch.columns()[..2])?;
                    let (keys, partitions) = (
                        tally.keys.number(&entries.columns()[..1])?,
                        partitions.number(&batch.columns()[2..])?,
                    );
                    let is_wanted = |(key, partition): (u32, u32)| {
                        candidates.get(key as usize) == Some(&true)
                            && (partition as usize) < lists.len()
                    };
                    output
                        .send(keep(
                            &entries,
                            keys.into_iter().zip(partitions).map(is_wanted).collect(),
                        )?)
                        .await;
                }
            }
        }
        Self::send_seen(tally, candidates, false, output).await
    }

    /// The contenders' entries from the table, and perhaps those from the lists.
    async fn send_seen(
        tally: ScoreBounds,
        candidates: &[bool],
        with_lists: bool,
        output: &mut Output,
    ) -> Result<()> {
        for (entries, keys, _) in tally
            .entries
            .iter()
            .filter(|(.., list)| with_lists || list.is_none())
        {
            output
                .send(keep(
                    entries,
                    keys.iter().map(|&key| candidates[key as usize]).collect(),
                )?)
                .await;
        }
        Ok(())
    }
}

impl Operator for RankedSumsExec {
    const NAME: &str = "RankedSumsExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let blocks = self
            .lists
            .iter()
            .flat_map(|list| list.blocks.clone().map(|block| list.segment.rows_in(block)));
        [
            ("top", self.top),
            ("lists", self.lists.len()),
            ("entries", blocks.sum()),
        ]
        .map(|(name, count)| (name, count.to_string()))
        .into()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(Arc::clone(&self.schema), ONE_PARTITION, EmissionType::Final)
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let mut tally = ScoreBounds {
            keys: Groups::default(),
            least: Vec::new(),
            has_null: Vec::new(),
            entries: Vec::new(),
            budget: MemoryBudget::for_join_inputs(task),
        };
        for unindexed in &task.inputs {
            let mut sums = task.merged(Arc::clone(unindexed))?;
            while let Some(sums) = sums.try_next().await? {
                tally.add(self.typed(sums.columns())?, None)?;
            }
        }
        let rows_read = task.counter("index_rows_read");
        for depth in 0.. {
            let mut cursors = Vec::new();
            for (number, list) in self.lists.iter().enumerate() {
                if let Some(block) = list.blocks.clone().nth(depth) {
                    for batch in Self::read(&list.segment, vec![block], task, &rows_read).await? {
                        tally.add(self.typed(&batch.columns()[..2])?, Some(number))?;
                    }
                }
                cursors.push(cursor(list, list.blocks.start + depth + 1)?);
            }
            let Some(candidates) = tally.candidates(&cursors, self.top) else {
                continue;
            };
            let most = tally.least.iter().copied().fold(0.0, f64::max)
                + cursors.iter().flatten().sum::<f64>();
            if !most.is_finite()
                || (most > MAX_TOTAL && self.schema.field(1).data_type().is_integer())
            {
                return Err(Inconclusive.into());
            }
            if cursors.iter().all(Option::is_none) {
                return Self::send_seen(tally, &candidates, true, output).await;
            }
            let probes = self.probes(&tally, &candidates)?;
            let cost: usize = probes
                .iter()
                .flat_map(|(lists, blocks)| {
                    blocks.iter().map(|&block| lists[0].segment.rows_in(block))
                })
                .sum();
            let least_cost = probes
                .iter()
                .flat_map(|(lists, blocks)| {
                    blocks
                        .iter()
                        .take(self.top)
                        .map(|&block| lists[0].segment.rows_in(block))
                })
                .sum::<usize>();
            // The winners must be looked up in any case.
            if cost - least_cost <= rows_read.value() {
                return self
                    .send_probed(tally, &candidates, task, &rows_read, output)
                    .await;
            }
        }
        Ok(())
    }
}
