//! Reads ranked views in step, and bounds the score of any row that they have not shown yet.
//!
//! A ranked view is an index that has the table's rows in the order of some weighted sum. Its
//! *cursor* is the highest such sum among its unread rows. The cursors together limit where an
//! unseen row can lie, and so what it can score under the query's other weights: the *watermark*.
//!
//! A view is stored in segments (files), and read a block (row group) at a time.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::metrics::Count;
use skyline_kernels::{ViewCursor, watermark};

use super::Inconclusive;
use super::coverage::{IndexCoverage, MatchedSegment, covered, uncovered};
use super::rows::{RowId, SegmentScan};
use crate::exec::{MemoryBudget, Plan, Task};
use crate::index::storage::{IndexLayout, SCORE_COLUMN, SegmentContents};
use crate::index::weighted_sum::WeightedSum;
use crate::scan::ParquetScan;

/// The most views that are read. More than there are columns never tighten the bound, and each
/// costs reads.
const MAX_VIEWS: usize = 4;
/// Once the views have shown one in so many of the table's rows, a scan of the table is the quicker
/// way.
const GIVE_UP_RATIO: usize = 20;
/// Up to this many rows are read whatever the table's size.
const MIN_ROWS_TO_GIVE_UP: usize = 50_000;
/// The memory for one entry in the set of rows that were shown.
const SEEN_ROW_BYTES: usize = 40;

/// The ranked views that serve one top-N by a weighted sum, the most similar first.
#[derive(Debug)]
pub(crate) struct RankedViews {
    scan: ParquetScan,
    views: Vec<RankedView>,
    /// The scan of the files that not all of the views have.
    unindexed: Option<ParquetScan>,
    /// The score, turned so that higher is better, and the factor that turns it back.
    objective: WeightedSum,
    sign: f64,
    /// The least and the greatest value of each column that a view weighs, among the rows whose
    /// scores are all finite.
    domain: BTreeMap<usize, (f64, f64)>,
}

/// An index with the rows in descending order of a weighted sum of the scan's columns.
#[derive(Debug)]
struct RankedView {
    name: String,
    weights: BTreeMap<usize, f64>,
    domain: BTreeMap<usize, (f64, f64)>,
    segments: Vec<MatchedSegment>,
}

impl RankedView {
    fn from_index(index: &IndexCoverage, scan: &ParquetScan) -> Option<Self> {
        let IndexLayout::Rank { weights, .. } = &index.layout else {
            return None;
        };
        let mut view = Self {
            name: index.name.clone(),
            weights: BTreeMap::new(),
            domain: BTreeMap::new(),
            segments: index.segments.clone(),
        };
        for (position, (name, weight)) in weights.iter().enumerate() {
            let column = scan.table_schema().index_of(name).ok()?;
            let ends =
                index
                    .segments
                    .iter()
                    .filter_map(|matched| match &matched.segment.entry.contents {
                        SegmentContents::Rank { domain, .. } => domain.get(position).copied(),
                        _ => None,
                    });
            view.weights.insert(column, *weight);
            view.domain
                .insert(column, ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?);
        }
        Some(view)
    }

    /// The cosine between its weights and those of `objective`, each weight multiplied by the width
    /// of its column's range.
    fn similarity(&self, objective: &WeightedSum, domain: &BTreeMap<usize, (f64, f64)>) -> f64 {
        let dot = |a: &BTreeMap<usize, f64>, b: &BTreeMap<usize, f64>| {
            let product = |(column, (low, high)): (&usize, &(f64, f64))| {
                Some(a.get(column)? * b.get(column)? * (high - low).max(1e-9).powi(2))
            };
            domain.iter().filter_map(product).sum::<f64>()
        };
        dot(&self.weights, &objective.weights)
            / (dot(&self.weights, &self.weights) * dot(&objective.weights, &objective.weights))
                .sqrt()
    }
}

impl RankedViews {
    /// Chooses among `indexes` for a top-N by `score`. The error is the reason why none serves.
    pub(crate) fn choose(
        scan: &ParquetScan,
        files: usize,
        indexes: &[&IndexCoverage],
        score: &PhysicalExprRef,
        is_descending: bool,
    ) -> Result<Self, &'static str> {
        let sign = if is_descending { 1.0 } else { -1.0 };
        let weighted_sum = |magnitude: &dyn Fn(usize) -> f64| {
            Some(WeightedSum::from_expr(score, scan.table_schema(), magnitude)?.times(sign))
        };
        // Only for its weights: the columns' sizes, which bound its error, are not known yet.
        let unbounded =
            weighted_sum(&|_| 0.0).ok_or("the first sort key is no weighted sum of columns")?;
        let mut views: Vec<_> = indexes
            .iter()
            .filter_map(|index| RankedView::from_index(index, scan))
            .collect();
        let domain_of = |views: &[RankedView]| {
            BTreeMap::from_iter(views.iter().flat_map(|view| view.domain.clone()))
        };
        let widths = domain_of(&views);
        let similarity = |view: &RankedView| view.similarity(&unbounded, &widths);
        views.retain(|view| similarity(view) > 0.0);
        views.sort_by(|a, b| similarity(b).total_cmp(&similarity(a)));
        // A view with the query's own weights, up to a factor, needs no other beside it.
        let is_exact = views.first().is_some_and(|view| {
            similarity(view) > 1.0 - 1e-9 && unbounded.weights.keys().eq(view.weights.keys())
        });
        views.truncate(if is_exact { 1 } else { MAX_VIEWS });
        if views.is_empty() {
            return Err("its weights point away from those of the query");
        }
        let domain = domain_of(&views);
        if !unbounded
            .weights
            .keys()
            .all(|column| domain.contains_key(column))
        {
            return Err("the query weighs a column that no view does");
        }
        let objective =
            weighted_sum(&|column| domain[&column].0.abs().max(domain[&column].1.abs()))
                .ok_or("the score may overflow")?;

        // The bound holds only for the rows that are in all the views.
        let has_files = Vec::from_iter(views.iter().map(|view| covered(files, &view.segments)));
        let in_all = Vec::from_iter((0..files).map(|file| has_files.iter().all(|has| has[file])));
        let segments = views.iter_mut().flat_map(|view| &mut view.segments);
        for file in segments.flat_map(|matched| &mut matched.files) {
            file.take_if(|file| !in_all[*file]);
        }
        Ok(Self {
            scan: scan.clone(),
            unindexed: uncovered(scan, &in_all),
            views,
            objective,
            sign,
            domain,
        })
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.views.iter().map(|view| view.name.clone()).collect()
    }

    pub(crate) fn details(&self) -> Vec<(&'static str, String)> {
        let names = format!("[{}]", self.names().join(", "));
        [vec![("views", names)], self.scan.work_details()].concat()
    }

    /// The rows that not all of the views have.
    pub(crate) fn unindexed_rows(&self, task: &Task) -> Result<Option<Plan>> {
        self.unindexed
            .as_ref()
            .map(|unindexed| unindexed.plan_all(task.threads()))
            .transpose()
    }

    pub(crate) fn start<'a>(&'a self, task: &'a Task) -> ViewReader<'a> {
        let segments = self.views[0].segments.iter();
        let rows: u64 = segments.map(|matched| matched.segment.entry.rows()).sum();
        let first_blocks = |view: &RankedView| vec![0; view.segments.len()];
        ViewReader {
            views: self,
            task,
            next_blocks: self.views.iter().map(first_blocks).collect(),
            seen: HashSet::new(),
            // For `seen`: the same share of memory, a third, that a join's inputs get.
            budget: MemoryBudget::for_join_inputs(task),
            rows_read: task.counter("index_rows_read"),
            max_rows: (rows as usize / GIVE_UP_RATIO).max(MIN_ROWS_TO_GIVE_UP),
        }
    }
}

/// The state of one execution: how far each view has been read, and which rows were shown.
pub(crate) struct ViewReader<'a> {
    views: &'a RankedViews,
    task: &'a Task,
    /// The first unread block of each segment of each view.
    next_blocks: Vec<Vec<usize>>,
    seen: HashSet<RowId>,
    budget: MemoryBudget,
    rows_read: Count,
    /// After this many rows the reader gives up.
    max_rows: usize,
}

/// The highest score of any row of `matched` from `block` on, stored or not. Rows without a finite
/// score stand first, at infinity.
fn cursor(matched: &MatchedSegment, block: usize) -> f64 {
    let segment = &matched.segment;
    let Ok(column) = segment.schema().index_of(SCORE_COLUMN) else {
        return f64::INFINITY;
    };
    let scores = segment.statistics(column);
    let (ends, position) = match segment.entry.contents {
        _ if block < segment.blocks() => (&scores.high, block),
        SegmentContents::Rank { is_cut: true, .. } => (&scores.low, block - 1),
        _ => return f64::NEG_INFINITY,
    };
    let end = ends.as_primitive::<Float64Type>().slice(position, 1);
    end.iter().flatten().next().unwrap_or(f64::INFINITY)
}

impl ViewReader<'_> {
    fn cursors(&self) -> Vec<f64> {
        let view_cursor = |(view, blocks): (&RankedView, &Vec<usize>)| {
            view.segments
                .iter()
                .zip(blocks)
                .map(|(matched, &block)| cursor(matched, block))
                .fold(f64::NEG_INFINITY, f64::max)
        };
        self.views
            .views
            .iter()
            .zip(&self.next_blocks)
            .map(view_cursor)
            .collect()
    }

    /// The new rows in the next block of each view. `None` once all rows have been shown.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<RecordBatch>>> {
        let cursors = self.cursors();
        if cursors.contains(&f64::NEG_INFINITY) {
            return Ok(None);
        }
        let mut round = Vec::new();
        let views = self.views.views.iter().zip(&mut self.next_blocks);
        for ((view, blocks), highest) in views.zip(cursors) {
            // Only the segments that hold the view's cursor up are worth reading.
            for (matched, block) in view.segments.iter().zip(blocks) {
                if *block < matched.segment.blocks() && cursor(matched, *block) == highest {
                    round.push((matched.clone(), *block));
                    *block += 1;
                }
            }
        }
        if round.is_empty() || self.rows_read.value() > self.max_rows {
            return Err(Inconclusive.into());
        }
        let count = round
            .iter()
            .map(|(matched, block)| matched.segment.rows_in(*block))
            .sum();
        self.rows_read.add(count);
        let may_repeat = self.views.views.len() > 1;
        self.budget.try_grow(if may_repeat {
            SEEN_ROW_BYTES * count
        } else {
            0
        })?;
        let rows = Arc::new(SegmentScan::try_new(&self.views.scan)?);
        let mut seen = std::mem::take(&mut self.seen);
        let read = self.task.compute(count, move |_| {
            let mut batches = Vec::new();
            for (matched, block) in round {
                let mut is_new = |place| seen.insert(place);
                batches.extend(rows.read(&matched, &[block], may_repeat.then_some(&mut is_new))?);
            }
            Ok((batches, seen))
        });
        let batches;
        (batches, self.seen) = read.await?;
        Ok(Some(batches))
    }

    /// The best score that a row not shown so far can have. `None` if it can even be NULL or NaN.
    pub(crate) fn best_unseen(&self) -> Option<f64> {
        let RankedViews {
            views,
            objective,
            domain,
            sign,
            ..
        } = self.views;
        let cursors = Some(self.cursors())
            .filter(|cursors| cursors.iter().all(|cursor| cursor.is_finite()))?;
        let dense = |weights: &BTreeMap<usize, f64>| {
            domain
                .keys()
                .map(|column| weights.get(column).copied().unwrap_or(0.0))
                .collect::<Vec<_>>()
        };
        let weights: Vec<_> = views.iter().map(|view| dense(&view.weights)).collect();
        let limits: Vec<_> = weights
            .iter()
            .zip(cursors)
            .map(|(weights, max_score)| ViewCursor { weights, max_score })
            .collect();
        let highest = watermark(
            &dense(&objective.weights),
            &Vec::from_iter(domain.values().copied()),
            &limits,
        );
        // The last term leaves room for the rounding of this bound itself.
        let best = highest
            + objective.constant
            + objective.error
            + 1e-12 * (highest.abs() + objective.constant.abs());
        best.is_finite().then_some(sign * best)
    }
}
