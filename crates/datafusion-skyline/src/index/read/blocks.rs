//! A skyline index as blocks for a best-first scan.
//!
//! A segment is one file of the index, and a block is a row group of it. A segment stores its first
//! Pareto layers (the skyline, the skyline of the other rows, and so on) early. Every row behind
//! those layers is dominated by a row of the last of them, the *barrier*. So the boxes from those
//! rows to the worst corner, the worst value in each dimension, cover all later blocks. That holds
//! whatever a query filters out, and even if a row of the barrier has since been deleted.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, UInt32Array, UInt64Array};
use datafusion::arrow::compute::{SortOptions, cast, nullif, sort_to_indices, take};
use datafusion::common::Result;

use super::coverage::{IndexCoverage, MatchedSegment, covered, uncovered};
use super::rows::SegmentScan;
use crate::exec::{Plan, Task, streams, work};
use crate::index::storage::{Segment, SegmentContents};
use crate::scan::{Blocks, CoveringBoxes, ParquetScan, may_match};
use crate::spec::IndexDirection;
use crate::workarounds::scans::ColumnStatistics;

/// How many blocks a thread reads at once.
const MAX_RUN_BLOCKS: usize = 8;

/// The blocks of all segments of a skyline index, and the boxes of their barriers, in one
/// numbering.
#[derive(Debug)]
pub(crate) struct IndexBlocks {
    name: String,
    scan: ParquetScan,
    dimensions: Vec<(String, IndexDirection)>,
    ranges: Vec<BlockRange>,
    covers: Vec<CoveringBoxes>,
    /// The scan of the files that the index lacks.
    unindexed: Option<ParquetScan>,
    rows: Arc<SegmentScan>,
}

/// The blocks of a segment, or the boxes of its barrier, that the scan's conditions do not rule
/// out.
#[derive(Debug)]
struct BlockRange {
    matched: Arc<MatchedSegment>,
    are_boxes: bool,
    positions: Vec<usize>,
}

impl IndexBlocks {
    pub(crate) fn new(
        scan: &ParquetScan,
        files: usize,
        index: &IndexCoverage,
        dimensions: &[(String, IndexDirection)],
    ) -> Result<Self> {
        let mut blocks = Self {
            name: index.name.clone(),
            scan: scan.clone(),
            dimensions: dimensions.to_vec(),
            ranges: Vec::new(),
            covers: Vec::new(),
            unindexed: uncovered(scan, &covered(files, &index.segments)),
            rows: Arc::new(SegmentScan::try_new(scan)?),
        };
        for matched in index.segments.iter().cloned().map(Arc::new) {
            // `false` asks for the stored blocks, and `true` below for the boxes, which are one for
            // each row of the barrier (the resident rows).
            let stored = blocks.unpruned(&matched, false, matched.segment.blocks());
            let first = blocks.count();
            let end = blocks.count() + stored.positions.len();
            let Some(barrier) = barrier_of(&matched.segment) else {
                blocks.ranges.push(stored);
                continue;
            };
            let boxes = blocks.unpruned(&matched, true, matched.segment.resident()?.num_rows());
            let behind = first
                + stored
                    .positions
                    .partition_point(|&block| block < barrier.end);
            blocks.covers.push(CoveringBoxes {
                blocks: behind..end,
                boxes: end..end + boxes.positions.len(),
            });
            blocks.ranges.extend([stored, boxes]);
        }
        Ok(blocks)
    }

    /// Those of a segment's `count` blocks or boxes in which a row may meet the conditions.
    fn unpruned(&self, matched: &Arc<MatchedSegment>, are_boxes: bool, count: usize) -> BlockRange {
        let mut range = BlockRange {
            matched: Arc::clone(matched),
            are_boxes,
            positions: (0..count).collect(),
        };
        // To a comparison, NaN is a value beyond the minimum or the maximum.
        let statistics = |column| {
            let mut statistics = self.statistics_of(&range, column).ok()?;
            let has_nan = BooleanArray::from(statistics.may_be_nan.clone());
            statistics.low = nullif(&statistics.low, &has_nan).ok()?;
            statistics.high = nullif(&statistics.high, &has_nan).ok()?;
            Some(statistics)
        };
        let rows = (0..count).map(|block| match are_boxes {
            true => 1,
            false => matched.segment.rows_in(block) as u64,
        });
        let schema = self.scan.table_schema();
        let kept = may_match(schema, &self.scan.conditions, rows.collect(), &statistics);
        range.positions.retain(|&position| kept[position]);
        range
    }

    fn statistics_of(&self, range: &BlockRange, column: usize) -> Result<ColumnStatistics> {
        let segment = &range.matched.segment;
        let field = self.scan.table_schema().field(column);
        let dimension = self
            .dimensions
            .iter()
            .find(|(name, _)| name == field.name());
        let dimension = dimension.filter(|(_, direction)| *direction != IndexDirection::Diff);
        let stored = segment.position(self.scan.table_schema(), column);
        let select = |all: &ColumnStatistics| all.select(&range.positions, field.data_type());
        match (stored, dimension, barrier_of(segment)) {
            (Some(stored), ..) if !range.are_boxes => select(segment.statistics(stored)),
            (Some(stored), Some(&(_, direction)), Some(barrier)) => {
                select(&box_statistics(segment, barrier, stored, direction)?)
            }
            _ => Ok(ColumnStatistics::unknown(
                field.data_type(),
                range.positions.len(),
            )),
        }
    }
}

fn barrier_of(segment: &Segment) -> Option<&Range<usize>> {
    match &segment.entry.contents {
        SegmentContents::Skyline { barrier } => barrier.as_ref(),
        _ => None,
    }
}

/// One side of the box of each row of the barrier: from that row's value in `column` to the worst
/// value in any block from the barrier on.
fn box_statistics(
    segment: &Segment,
    barrier: &Range<usize>,
    column: usize,
    direction: IndexDirection,
) -> Result<ColumnStatistics> {
    let is_min = direction == IndexDirection::Min;
    let best = Arc::clone(segment.resident()?.column(column));
    let rows = best.len();
    let blocks = segment.statistics(column);
    let far_ends = if is_min { &blocks.high } else { &blocks.low };
    let far_ends = far_ends.slice(barrier.start, far_ends.len() - barrier.start);
    let furthest = sort_to_indices(&far_ends, Some(SortOptions::new(is_min, true)), Some(1))?;
    let furthest = UInt32Array::from_value(furthest.value(0), rows);
    let worst = cast(&take(&far_ends, &furthest, None)?, best.data_type())?;
    let (low, high) = if is_min { (best, worst) } else { (worst, best) };
    // The rows with NULL or NaN in a dimension stand before the layers.
    Ok(ColumnStatistics {
        low,
        high,
        nulls: UInt64Array::from_value(0, rows),
        may_be_nan: vec![false; rows],
    })
}

impl Blocks for IndexBlocks {
    fn scan(&self) -> &ParquetScan {
        &self.scan
    }

    fn count(&self) -> usize {
        self.ranges.iter().map(|range| range.positions.len()).sum()
    }

    fn statistics(&self, column: usize) -> Result<ColumnStatistics> {
        let segments = self
            .ranges
            .iter()
            .map(|range| self.statistics_of(range, column))
            .collect::<Result<Vec<_>>>()?;
        ColumnStatistics::concat(
            &segments,
            self.scan.table_schema().field(column).data_type(),
        )
    }

    fn read(&self, blocks: Vec<usize>, task: &Task) -> Result<Plan> {
        let mut partitions = vec![Vec::new(); task.threads().min(blocks.len())];
        let mut first = 0;
        let mut turn = 0;
        let run = blocks
            .len()
            .div_ceil(task.threads())
            .clamp(1, MAX_RUN_BLOCKS);
        let rows_read = task.counter("index_rows_read");
        for BlockRange {
            matched, positions, ..
        } in &self.ranges
        {
            let wanted: Vec<_> = blocks
                .iter()
                .filter_map(|block| positions.get(block.checked_sub(first)?))
                .copied()
                .collect();
            rows_read.add(
                wanted
                    .iter()
                    .map(|&block| matched.segment.rows_in(block))
                    .sum(),
            );
            for run in wanted.chunks(run) {
                partitions[turn].push((Arc::clone(matched), run.to_vec()));
                turn = (turn + 1) % partitions.len();
            }
            first += positions.len();
        }
        let stream = |runs: Vec<(Arc<MatchedSegment>, Vec<usize>)>| {
            let rows = Arc::clone(&self.rows);
            streams::produced(&self.scan.schema, |mut output| async move {
                for (matched, run) in runs {
                    let rows = Arc::clone(&rows);
                    let read = work::run_blocking(move |_| rows.read(&matched, &run, None));
                    output.send_all(read.await?).await;
                }
                Ok(())
            })
        };
        streams::into_plan(&self.scan.schema, partitions.into_iter().map(stream))
    }

    fn details(&self) -> Vec<(&'static str, String)> {
        let stored = self.ranges.iter().filter(|range| !range.are_boxes);
        let blocks: usize = stored.map(|range| range.positions.len()).sum();
        let mut details = vec![("index", self.name.clone()), ("blocks", blocks.to_string())];
        if let Some(unindexed) = &self.unindexed {
            details.push(("unindexed_row_groups", unindexed.count().to_string()));
        }
        [details, self.scan.work_details()].concat()
    }

    fn is_tentative(&self) -> bool {
        true
    }

    fn covers(&self) -> &[CoveringBoxes] {
        &self.covers
    }

    fn unindexed_rows(&self, task: &Task) -> Result<Option<Plan>> {
        self.unindexed
            .as_ref()
            .map(|unindexed| unindexed.plan_all(task.threads()))
            .transpose()
    }
}
