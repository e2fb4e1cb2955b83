//! A skyline index as blocks for a best-first scan.
//!
//! Every row behind a segment's first layers is dominated by a row of the last of them, the
//! *barrier*. So the boxes from those rows to the worst corner cover all later blocks. That holds
//! whatever a query filters out, and even if a row of the barrier has since been deleted.

use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, UInt32Array, UInt64Array};
use datafusion::arrow::compute::{SortOptions, cast, nullif, sort_to_indices, take};
use datafusion::common::Result;

use super::coverage::{Coverage, Part, covered, uncovered};
use super::rows::Rows;
use super::storage::Contents;
use crate::exec::{Plan, Task, streams, work};
use crate::scan::{Blocks, CoveringBoxes, Scan, may_match};
use crate::spec::IndexDirection;
use crate::workarounds::scans::ColumnStatistics;

/// How many blocks a thread reads at once.
const RUN: usize = 8;

#[derive(Debug)]
pub(crate) struct IndexBlocks {
    name: String,
    scan: Scan,
    dimensions: Vec<(String, IndexDirection)>,
    stretches: Vec<BlockRange>,
    covers: Vec<CoveringBoxes>,
    rest: Option<Scan>,
    rows: Arc<Rows>,
}

/// Those of a segment's blocks, or of its barrier's rows, that the conditions do not rule out.
#[derive(Debug)]
struct BlockRange {
    part: Arc<Part>,
    are_boxes: bool,
    positions: Vec<usize>,
}

impl IndexBlocks {
    pub(crate) fn new(
        scan: &Scan,
        files: usize,
        index: &Coverage,
        dimensions: &[(String, IndexDirection)],
    ) -> Result<Self> {
        let mut blocks = Self {
            name: index.name.clone(),
            scan: scan.clone(),
            dimensions: dimensions.to_vec(),
            stretches: Vec::new(),
            covers: Vec::new(),
            rest: uncovered(scan, &covered(files, &index.parts)),
            rows: Arc::new(Rows::of(scan)?),
        };
        for part in index.parts.iter().cloned().map(Arc::new) {
            let own = blocks.hopeful(&part, false, part.segment.blocks());
            let (first, end) = (blocks.count(), blocks.count() + own.positions.len());
            let Contents::Skyline {
                barrier: Some(barrier),
            } = &part.segment.entry.contents
            else {
                blocks.stretches.push(own);
                continue;
            };
            let boxes = blocks.hopeful(&part, true, part.segment.resident()?.num_rows());
            let behind = first + own.positions.partition_point(|&block| block < barrier.end);
            blocks.covers.push(CoveringBoxes {
                blocks: behind..end,
                boxes: end..end + boxes.positions.len(),
            });
            blocks.stretches.extend([own, boxes]);
        }
        Ok(blocks)
    }

    fn hopeful(&self, part: &Arc<Part>, are_boxes: bool, count: usize) -> BlockRange {
        let mut stretch = BlockRange {
            part: Arc::clone(part),
            are_boxes,
            positions: (0..count).collect(),
        };
        // To a comparison, NaN is a value beyond the ends.
        let of_column = |column| {
            let mut statistics = self.statistics_of(&stretch, column).ok()?;
            let has_nan = BooleanArray::from(statistics.may_be_nan.clone());
            (statistics.low, statistics.high) = (
                nullif(&statistics.low, &has_nan).ok()?,
                nullif(&statistics.high, &has_nan).ok()?,
            );
            Some(statistics)
        };
        let rows = (0..count)
            .map(|block| {
                Some(if are_boxes {
                    1
                } else {
                    part.segment.rows_in(block) as u64
                })
            })
            .collect();
        let kept = may_match(
            self.scan.table_schema(),
            &self.scan.conditions,
            rows,
            &of_column,
        );
        stretch.positions.retain(|&position| kept[position]);
        stretch
    }

    fn statistics_of(&self, stretch: &BlockRange, column: usize) -> Result<ColumnStatistics> {
        let (segment, field) = (
            &stretch.part.segment,
            self.scan.table_schema().field(column),
        );
        let role = self
            .dimensions
            .iter()
            .find(|(name, _)| name == field.name())
            .map(|&(_, role)| role);
        let (stored, role) = match (segment.position(self.scan.table_schema(), column), role) {
            (Some(stored), _) if !stretch.are_boxes => {
                return segment
                    .statistics(stored)
                    .select(&stretch.positions, field.data_type());
            }
            (Some(stored), Some(role @ (IndexDirection::Min | IndexDirection::Max))) => {
                (stored, role)
            }
            _ => {
                return Ok(ColumnStatistics::unknown(
                    field.data_type(),
                    stretch.positions.len(),
                ));
            }
        };
        let Contents::Skyline {
            barrier: Some(barrier),
        } = &segment.entry.contents
        else {
            return Ok(ColumnStatistics::unknown(
                field.data_type(),
                stretch.positions.len(),
            ));
        };
        let (best, blocks) = (
            segment.resident()?.column(stored),
            segment.statistics(stored),
        );
        let far_ends = if role == IndexDirection::Min {
            &blocks.high
        } else {
            &blocks.low
        };
        let far_ends = far_ends.slice(barrier.start, far_ends.len() - barrier.start);
        let furthest = sort_to_indices(
            &far_ends,
            Some(SortOptions::new(role == IndexDirection::Min, true)),
            Some(1),
        )?
        .value(0);
        let worst = cast(
            &take(
                &far_ends,
                &UInt32Array::from_value(furthest, best.len()),
                None,
            )?,
            best.data_type(),
        )?;
        let (low, high) = if role == IndexDirection::Min {
            (Arc::clone(best), worst)
        } else {
            (worst, Arc::clone(best))
        };
        // The rows with NULL or NaN in a dimension stand before the layers.
        let boxes = ColumnStatistics {
            low,
            high,
            nulls: UInt64Array::from_value(0, best.len()),
            may_be_nan: vec![false; best.len()],
        };
        boxes.select(&stretch.positions, field.data_type())
    }
}

impl Blocks for IndexBlocks {
    fn scan(&self) -> &Scan {
        &self.scan
    }

    fn count(&self) -> usize {
        self.stretches
            .iter()
            .map(|stretch| stretch.positions.len())
            .sum()
    }

    fn statistics(&self, column: usize) -> Result<ColumnStatistics> {
        let parts = self
            .stretches
            .iter()
            .map(|stretch| self.statistics_of(stretch, column))
            .collect::<Result<Vec<_>>>()?;
        ColumnStatistics::concat(&parts, self.scan.table_schema().field(column).data_type())
    }

    fn read(&self, blocks: Vec<usize>, task: &Task) -> Result<Plan> {
        let (mut hands, mut first, mut turn) =
            (vec![Vec::new(); task.threads().min(blocks.len())], 0, 0);
        let (run, rows_read) = (
            blocks.len().div_ceil(task.threads()).clamp(1, RUN),
            task.counter("index_rows_read"),
        );
        for BlockRange {
            part, positions, ..
        } in &self.stretches
        {
            let own: Vec<_> = blocks
                .iter()
                .filter_map(|block| positions.get(block.checked_sub(first)?))
                .copied()
                .collect();
            rows_read.add(own.iter().map(|&block| part.segment.rows_in(block)).sum());
            for run in own.chunks(run) {
                hands[turn].push((Arc::clone(part), run.to_vec()));
                turn = (turn + 1) % hands.len();
            }
            first += positions.len();
        }
        let stream = |runs: Vec<(Arc<Part>, Vec<usize>)>| {
            let rows = Arc::clone(&self.rows);
            streams::produced(&self.scan.schema, |mut output| async move {
                for (part, run) in runs {
                    let rows = Arc::clone(&rows);
                    output
                        .send_all(
                            work::run(usize::MAX, 1, move |_| rows.read(&part, &run, None)).await?,
                        )
                        .await;
                }
                Ok(())
            })
        };
        streams::plan_of(&self.scan.schema, hands.into_iter().map(stream))
    }

    fn details(&self) -> Vec<(&'static str, String)> {
        let blocks = self
            .stretches
            .iter()
            .filter(|stretch| !stretch.are_boxes)
            .map(|stretch| stretch.positions.len());
        let own = [
            ("index", self.name.clone()),
            ("blocks", blocks.sum::<usize>().to_string()),
        ];
        let rest = self
            .rest
            .iter()
            .map(|rest| ("unindexed_row_groups", rest.count().to_string()));
        own.into_iter()
            .chain(rest)
            .chain(self.scan.work_details())
            .collect()
    }

    fn is_tentative(&self) -> bool {
        true
    }

    fn covers(&self) -> &[CoveringBoxes] {
        &self.covers
    }

    fn rest(&self, task: &Task) -> Result<Option<Plan>> {
        self.rest
            .as_ref()
            .map(|rest| rest.plan_all(task.threads()))
            .transpose()
    }
}
