//! Finds the keys whose sums can be among the highest, after Bast, Majumdar, Schenkel, Theobald and
//! Weikum, "IO-Top-k: Index-access Optimized Top-k Query Processing".
//!
//! No sum is negative. So a key has at least what was seen of it, and at most that plus the cursor
//! of each list that has not shown it yet. Lists are read until an unseen key cannot reach the top,
//! and then for as long as that is cheaper than looking the remaining keys up. Probes come last.
//!
//! A *segment* is one file of the index, read in *blocks* of rows. A *list* has one partition's
//! sums in one segment, NULL first and then descending, and its *cursor* is its highest unread sum.
//! A *probe* looks keys up in the segment's second copy of the sums, which is ordered by key.
//! `Inconclusive` is the error that makes the query read the table instead.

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
use crate::index::storage::SumsColumn::{Key, Partition, Sum};
use crate::index::storage::{Segment, SegmentContents};
use crate::index::{Inconclusive, SumList, SumLists};

/// The share by which the threshold is lowered. Bounds are doubles, and a sum of floats depends on
/// its order.
const SLACK: f64 = 1e-6;
/// Just under `i64::MAX`. Beyond this, a sum of integers may have wrapped around.
const MAX_TOTAL: f64 = 9e18;
/// The memory for the bounds of one key.
const KEY_BYTES: usize = 48;
const PROBED_BLOCKS_AT_ONCE: usize = 64;

/// Emits the partial sums of a few keys, among which are all that can be in the `top`.
///
/// Its input, if it has one, gives the sums of the files that are not in the index.
#[derive(Debug)]
pub(crate) struct RankedSumsExec {
    lists: Vec<SumList>,
    top: usize,
    /// A key, and a part of its sum.
    schema: SchemaRef,
}

/// The entries that have been read, and the lower bound that they give for each key.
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
            .try_grow(2 * bytes_of(&entries) + KEY_BYTES * entries.num_rows())?;
        let numbers = self.keys.intern(&entries.columns()[..1])?;
        self.least.resize(self.keys.len(), 0.0);
        self.has_null.resize(self.keys.len(), false);
        let sums = cast(entries.column(1), &DataType::Float64)?;
        for (&key, sum) in numbers.iter().zip(sums.as_primitive::<Float64Type>()) {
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
        let mut threshold = 0.0;
        if top <= least.len() {
            let (_, nth, _) = least.select_nth_unstable_by(top - 1, |a, b| b.total_cmp(a));
            threshold = *nth * (1.0 - SLACK);
        }
        let unseen: f64 = cursors.iter().flatten().sum();
        if unseen >= threshold && cursors.iter().any(Option::is_some) {
            return None;
        }
        let mut most: Vec<f64> = self.least.iter().map(|least| least + unseen).collect();
        for (_, keys, list) in &self.entries {
            let cursor = list.and_then(|list| cursors[list]).unwrap_or(0.0);
            keys.iter().for_each(|&key| most[key as usize] -= cursor);
        }
        let can_win = |(&most, &has_null): (&f64, &bool)| most >= threshold || has_null;
        Some(most.iter().zip(&self.has_null).map(can_win).collect())
    }
}

/// The highest sum in `list` from `block` on. It is infinite before the NULLs, and `None` at the
/// end.
fn cursor(list: &SumList, block: usize) -> Result<Option<f64>> {
    if block >= list.blocks.end {
        return Ok(None);
    }
    let sums = list.sum_statistics(block..block + 1)?;
    let mut highs = sums.high.as_primitive::<Float64Type>().iter().flatten();
    let high = highs.next().filter(|_| sums.nulls.iter().eq([Some(0)]));
    Ok(Some(high.unwrap_or(f64::INFINITY)))
}

impl RankedSumsExec {
    pub(crate) fn new(lists: SumLists, top: usize, groups: &Schema) -> Self {
        let fields = [Key, Sum]
            .into_iter()
            .zip(groups.fields())
            .map(|(column, field)| {
                Field::new(
                    column.name(),
                    field.data_type().clone(),
                    field.is_nullable(),
                )
            });
        Self {
            lists: lists.lists,
            top: top.max(1),
            schema: Arc::new(Schema::new(Vec::from_iter(fields))),
        }
    }

    /// A batch of keys and sums, cast to the query's types.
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

    /// The key, the sum and the partition of the entries in `blocks`.
    async fn read(
        segment: &Arc<Segment>,
        blocks: Vec<usize>,
        task: &Task,
        rows_read: &Count,
    ) -> Result<Vec<RecordBatch>> {
        let segment = Arc::clone(segment);
        let rows = blocks.iter().map(|&block| segment.rows_in(block)).sum();
        let columns = [Key, Sum, Partition].map(|column| column.position());
        rows_read.add(rows);
        task.compute(rows, move |_| Ok(segment.read(&blocks, &columns)?))
            .await
    }

    /// The lists of each segment, and the blocks of its copy by key that can hold a candidate.
    fn probes(
        &self,
        bounds: &ScoreBounds,
        candidates: &[bool],
    ) -> Result<Vec<(&[SumList], Vec<usize>)>> {
        let mut is_open = candidates.to_vec();
        let mut keys = vec![RecordBatch::new_empty(Arc::clone(&self.schema))];
        for (entries, numbers, _) in &bounds.entries {
            let is_first = |&key: &u32| std::mem::take(&mut is_open[key as usize]);
            keys.push(keep(entries, numbers.iter().map(is_first).collect())?);
        }
        let keys = Vec::from_iter(keys.iter().map(|keys| keys.column(0).as_ref()));
        let keys = sort(&concat(&keys)?, None)?;
        let nulls = keys.logical_null_count();
        let positions = Vec::from_iter(0..keys.len());
        let mut probes = Vec::new();
        for lists in self
            .lists
            .chunk_by(|a, b| Arc::ptr_eq(&a.segment, &b.segment))
        {
            let SegmentContents::Sums { probes: blocks, .. } = &lists[0].segment.entry.contents
            else {
                return Err(Inconclusive.into());
            };
            // Each block's *ends*: its lowest and its highest key.
            let ends = lists[0]
                .segment
                .statistics(Key.position())
                .select(&Vec::from_iter(blocks.clone()), keys.data_type())?;
            // An end that is unknown is NULL, and sorts beyond every key.
            let to_low = make_comparator(&keys, &ends.low, SortOptions::new(false, true))?;
            let to_high = make_comparator(&keys, &ends.high, SortOptions::new(false, false))?;
            let can_hold = |&block: &usize| {
                let block = block - blocks.start;
                let known = &positions[nulls..];
                let first = known.get(known.partition_point(|&key| to_low(key, block).is_lt()));
                first.is_some_and(|&key| to_high(key, block).is_le())
                    || (nulls > 0 && ends.nulls.slice(block, 1).iter().ne([Some(0)]))
            };
            probes.push((lists, blocks.clone().filter(can_hold).collect()));
        }
        Ok(probes)
    }

    /// Looks the candidates up in each segment's copy by key, and sends all their entries.
    async fn send_probed(
        &self,
        mut bounds: ScoreBounds,
        candidates: &[bool],
        task: &Task,
        rows_read: &Count,
        output: &mut Output,
    ) -> Result<()> {
        for (lists, blocks) in self.probes(&bounds, candidates)? {
            let mut partitions = Groups::default();
            for list in lists {
                partitions.intern(std::slice::from_ref(&list.partition))?;
            }
            for blocks in blocks.chunks(PROBED_BLOCKS_AT_ONCE) {
                for batch in Self::read(&lists[0].segment, blocks.to_vec(), task, rows_read).await?
                {
                    let entries = self.typed(&batch.columns()[..2])?;
                    let keys = bounds.keys.intern(&entries.columns()[..1])?;
                    let partitions = partitions.intern(&batch.columns()[2..])?;
                    let is_wanted = |(key, partition): (u32, u32)| {
                        candidates.get(key as usize) == Some(&true)
                            && (partition as usize) < lists.len()
                    };
                    let kept = keys.into_iter().zip(partitions).map(is_wanted).collect();
                    output.send(keep(&entries, kept)?).await;
                }
            }
        }
        // `false`: the probes have sent the lists' entries, so only the table's are left.
        Self::send_seen(bounds, candidates, false, output).await
    }

    /// Sends the candidates' entries that came from the table, and if `with_lists` also the others.
    async fn send_seen(
        bounds: ScoreBounds,
        candidates: &[bool],
        with_lists: bool,
        output: &mut Output,
    ) -> Result<()> {
        for (entries, keys, list) in &bounds.entries {
            if with_lists || list.is_none() {
                let kept = keys.iter().map(|&key| candidates[key as usize]).collect();
                output.send(keep(entries, kept)?).await;
            }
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
        let mut bounds = ScoreBounds {
            keys: Groups::default(),
            least: Vec::new(),
            has_null: Vec::new(),
            entries: Vec::new(),
            budget: MemoryBudget::for_join_inputs(task),
        };
        for unindexed in &task.inputs {
            let mut sums = task.execute_merged(Arc::clone(unindexed))?;
            while let Some(sums) = sums.try_next().await? {
                bounds.add(self.typed(sums.columns())?, None)?;
            }
        }
        let rows_read = task.counter("index_rows_read");
        for depth in 0.. {
            let mut cursors = Vec::new();
            for (number, list) in self.lists.iter().enumerate() {
                if let Some(block) = list.blocks.clone().nth(depth) {
                    for batch in Self::read(&list.segment, vec![block], task, &rows_read).await? {
                        bounds.add(self.typed(&batch.columns()[..2])?, Some(number))?;
                    }
                }
                cursors.push(cursor(list, list.blocks.start + depth + 1)?);
            }
            let Some(candidates) = bounds.candidates(&cursors, self.top) else {
                continue;
            };
            let most = bounds.least.iter().copied().fold(0.0, f64::max)
                + cursors.iter().flatten().sum::<f64>();
            if !most.is_finite()
                || (most > MAX_TOTAL && self.schema.field(1).data_type().is_integer())
            {
                return Err(Inconclusive.into());
            }
            if cursors.iter().all(Option::is_none) {
                // All lists are read to their ends, so their entries are sent too (`true`).
                return Self::send_seen(bounds, &candidates, true, output).await;
            }
            let probes = self.probes(&bounds, &candidates)?;
            // The winners must be looked up in any case, so the first `top` blocks do not count.
            let avoidable = probes.iter().flat_map(|(lists, blocks)| {
                let blocks = blocks.iter().skip(self.top);
                blocks.map(|&block| lists[0].segment.rows_in(block))
            });
            if avoidable.sum::<usize>() <= rows_read.value() {
                return self
                    .send_probed(bounds, &candidates, task, &rows_read, output)
                    .await;
            }
        }
        Ok(())
    }
}
