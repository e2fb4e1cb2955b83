//! The reverse skyline: the rows that have no competitor in the box around them that reaches the
//! target.
//!
//! Values are replaced by their ranks among the competitors'. Lying within a box is then dominance
//! in twice the dimensions: a rank must be no more than the box's last, and no less than its first.
//!
//! The box is centred on the row, and a *competitor* is a row that may lie closer to it than the
//! target does. The box's first and last ranks in each dimension are its *corner*. A `BlockIndex`
//! finds the competitors that may be in a box by their *codes*, the ranks cut down to 16 bits.

use std::ops::Range;

use arrow_array::{Array, ArrayRef};
use arrow_buffer::{BooleanBuffer, NullBuffer};

use super::metric::DistanceMetric;
use super::scaled::{Scaled, ScaledValues, with_scaled};
use crate::block_index::{BlockIndex, Candidates, Hit, Quantiser, Verdict, kd};
use crate::kernel::masks_of;
use crate::keys::Key;
use crate::points::{Comparison, Points};
use crate::skyline::SortedPoints;
use crate::{Chunk, Nulls, Result, SkylineKernel, Workers};

const CELL_ROWS: usize = 1024;

/// A reverse skyline to compute. All values are finite. A distance to a NULL is NULL.
#[derive(Debug)]
pub struct ReverseSkyline<'a> {
    /// Where a NULL distance stands in each dimension.
    pub kernel: &'a SkylineKernel,
    /// One value for each dimension.
    pub targets: &'a [ArrayRef],
    /// `None` if the rows are each other's competitors.
    pub competitors: Option<&'a Chunk>,
}

/// One dimension, as ranks among the competitors' distinct values.
struct Ranked {
    /// `None` for a NULL.
    competitors: Vec<Option<u32>>,
    /// For each row, the ranks that are as close to it as the target, and those that are closer.
    boxes: Vec<Option<[Range<u32>; 2]>>,
}

impl ReverseSkyline<'_> {
    /// The mask of the `rows` that are in the reverse skyline.
    pub fn select(&self, rows: &Chunk, workers: &Workers) -> Result<BooleanBuffer> {
        let competitors = self.competitors.unwrap_or(rows);
        let workers = &self
            .kernel
            .workers_for(&[rows.clone(), competitors.clone()], workers)?;
        if rows.len == 0 || competitors.len == 0 {
            return Ok(BooleanBuffer::new_set(rows.len));
        }
        let dims = self.targets.len();
        let ranked = workers.map(0..dims, |dim| {
            rank(
                &rows.columns[dim],
                &competitors.columns[dim],
                &self.targets[dim],
            )
        })?;
        let competitor = |row: usize| {
            ranked
                .iter()
                .zip(&self.kernel.criteria)
                .flat_map(move |(ranked, criterion)| match ranked.competitors[row] {
                    Some(rank) => [Key::from(rank), -Key::from(rank)],
                    None if criterion.nulls == Nulls::First => [-Key::from(u32::MAX); 2],
                    None => [Key::from(u32::MAX); 2],
                })
        };
        let corner = |row: usize| {
            ranked
                .iter()
                .flat_map(move |ranked| match &ranked.boxes[row] {
                    Some([close, _]) => [Key::from(close.end) - 1, -Key::from(close.start)],
                    None => [Key::from(u32::MAX); 2],
                })
        };
        let cells = (0..competitors.len).flat_map(competitor).collect();
        let distinct = SortedPoints::build(&Points::from_cells(2 * dims, cells), workers)?;
        // The distinct competitors come first, and then the corner of each row's box.
        let first = distinct.points.len() as u32;
        let mut cells = distinct.points.cells().to_vec();
        cells.extend((0..rows.len).flat_map(corner));
        let points = Points::from_cells(2 * dims, cells);

        // A competitor other than the row itself, within the box, and closer in some dimension.
        let eliminates = |hit: Hit| {
            let row = hit.candidate - first;
            let copies = distinct.rows_of(hit.dominator);
            let is_closer = |ranked: &Ranked| {
                let rank = ranked.competitors[copies[0] as usize];
                ranked.boxes[row as usize]
                    .as_ref()
                    .is_some_and(|[_, closer]| rank.is_none_or(|rank| closer.contains(&rank)))
            };
            (self.competitors.is_some() || copies != [row])
                && !Comparison::between(points.row(hit.dominator), points.row(hit.candidate)).worse
                && ranked.iter().any(is_closer)
        };
        let codes = Quantiser::fit(&points).codes(&points, workers)?;
        let index = BlockIndex::build(&codes, (0..first).collect(), workers)?;
        let mut corners: Vec<u32> = (first..points.len() as u32).collect();
        if index.blocks().len() > 16 {
            kd::order(&codes, &mut corners, CELL_ROWS, workers)?;
        }
        let kept = workers.map(corners.chunks(CELL_ROWS), |corners| {
            // Codes alone must not eliminate a row: `eliminates` sees every hit.
            let mut candidates = Candidates::verified(&codes, corners);
            let mut verify = |hit| Verdict::eliminate_if(eliminates(hit));
            index.probe(self.kernel.backend, &mut candidates, &mut verify);
            Ok(candidates.survivors())
        })?;
        let kept = kept.into_iter().flatten().map(|corner| corner - first);
        Ok(masks_of(std::slice::from_ref(rows), kept).remove(0))
    }
}

fn rank(rows: &ArrayRef, competitors: &ArrayRef, target: &ArrayRef) -> Result<Ranked> {
    let metric = DistanceMetric::try_between(rows.data_type(), target.data_type())?;
    // `with_scaled!`, below, rebinds the arrays to their values on the metric's common scale.
    let nulls = [rows, competitors].map(Array::logical_nulls);
    Ok(with_scaled!(metric, |rows, competitors, target| {
        let mut rising: Vec<_> = known(&competitors, &nulls[1]).flatten().collect();
        rising.sort_unstable_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        rising.dedup();
        let rank = |value| rising.partition_point(|&other| other < value) as u32;
        Ranked {
            competitors: known(&competitors, &nulls[1])
                .map(|value| value.map(rank))
                .collect(),
            boxes: known(&rows, &nulls[0])
                .map(|value| value.map(|value| around(value, target[0], &rising)))
                .collect(),
        }
    }))
}

fn known<'a, T: Copy>(
    values: &'a [T],
    nulls: &'a Option<NullBuffer>,
) -> impl Iterator<Item = Option<T>> + 'a {
    let is_known = move |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
    (values.iter().enumerate()).map(move |(row, &value)| is_known(row).then_some(value))
}

/// The ranks in `rising` that are as close to `value` as `target` is, and those that are closer. On
/// the target's side no distance is needed, so none is rounded.
fn around<T: Scaled>(value: T, target: T, rising: &[T]) -> [Range<u32>; 2] {
    let count = |test: &dyn Fn(T) -> bool| rising.partition_point(|&other| test(other)) as u32;
    let below = count(&|other| other < target);
    let up_to = count(&|other| other <= target);
    let radius = value.distance(target);
    if value > target {
        let close = count(&|other| other <= value || other.distance(value) <= radius);
        let closer = count(&|other| other <= value || other.distance(value) < radius);
        [below..close, up_to..closer]
    } else if value < target {
        let close = count(&|other| other < value && other.distance(value) > radius);
        let closer = count(&|other| other < value && other.distance(value) >= radius);
        [close..up_to, closer..below]
    } else {
        [below..up_to, 0..0]
    }
}
