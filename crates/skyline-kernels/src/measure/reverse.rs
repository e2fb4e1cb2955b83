//! The reverse skyline: the rows that have no rival in the box around them that reaches the target.
//!
//! Values are replaced by their ranks among the rivals'. Lying within a box is then dominance in
//! twice the dimensions: a rank must be no more than the box's last, and no less than its first.

use std::ops::Range;

use arrow_array::{Array, ArrayRef};
use arrow_buffer::{BooleanBuffer, NullBuffer};

use super::marks::{Mark, Marks, with_marks};
use super::ruler::DistanceMetric;
use crate::index::{Candidates, Hit, Index, Quantiser, Verdict, kd};
use crate::kernel::masks_of;
use crate::keys::Key;
use crate::points::{Comparison, Points};
use crate::solve::Sorted;
use crate::{Chunk, Error, Nulls, Result, SkylineKernel, Workers};

const CELL_ROWS: usize = 1024;

/// A reverse skyline to compute. All values are finite. A distance to a NULL is NULL.
#[derive(Debug)]
pub struct ReverseSkyline<'a> {
    /// Where a NULL distance stands in each dimension.
    pub kernel: &'a SkylineKernel,
    /// One value for each dimension.
    pub targets: &'a [ArrayRef],
    /// `None` if the rows are each other's rivals.
    pub competitors: Option<&'a Chunk>,
}

/// One dimension, in ranks.
struct Ranked {
    /// `None` for a NULL.
    rivals: Vec<Option<u32>>,
    /// For each row, the ranks that are as close to it as the target, and those that are closer.
    boxes: Vec<Option<[Range<u32>; 2]>>,
}

impl ReverseSkyline<'_> {
    /// Those of `rows` that stay.
    pub fn select(&self, rows: &Chunk, workers: &Workers) -> Result<BooleanBuffer> {
        let rivals = self.competitors.unwrap_or(rows);
        let workers = &self
            .kernel
            .admit(&[rows.clone(), rivals.clone()], workers)?;
        if rows.len == 0 || rivals.len == 0 {
            return Ok(BooleanBuffer::new_set(rows.len));
        }
        let dims = self.targets.len();
        let ranked = workers.map(0..dims, |dim| {
            rank(&rows.columns[dim], &rivals.columns[dim], &self.targets[dim])
        })?;
        let rival = |row: usize| {
            ranked
                .iter()
                .zip(&self.kernel.criteria)
                .flat_map(move |(ranked, criterion)| match ranked.rivals[row] {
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
        let distinct = Sorted::of(
            &Points::of(2 * dims, (0..rivals.len).flat_map(rival).collect()),
            workers,
        )?;
        let first = distinct.points.len() as u32;
        let cells = distinct
            .points
            .cells()
            .iter()
            .copied()
            .chain((0..rows.len).flat_map(corner));
        let points = Points::of(2 * dims, cells.collect());

        let eliminates = |hit: Hit| {
            let (row, copies) = (hit.candidate - first, distinct.rows_of(hit.rival));
            let is_closer = |ranked: &Ranked| {
                let rank = ranked.rivals[copies[0] as usize];
                ranked.boxes[row as usize]
                    .as_ref()
                    .is_some_and(|[_, closer]| rank.is_none_or(|rank| closer.contains(&rank)))
            };
            (self.competitors.is_some() || copies != [row])
                && !Comparison::of(points.row(hit.rival), points.row(hit.candidate)).worse
                && ranked.iter().any(is_closer)
        };
        let codes = Quantiser::fit(&points).codes(&points, workers)?;
        let index = Index::of(&codes, (0..first).collect(), workers)?;
        let mut corners: Vec<u32> = (first..points.len() as u32).collect();
        if index.blocks().len() > 16 {
            kd::order(&codes, &mut corners, CELL_ROWS, workers)?;
        }
        let kept = workers.map(corners.chunks(CELL_ROWS), |corners| {
            let mut candidates = Candidates::judged(&codes, corners);
            let mut judge = |hit| {
                if eliminates(hit) {
                    Verdict::Retire
                } else {
                    Verdict::NextRival
                }
            };
            index.probe(self.kernel.backend, &mut candidates, &mut judge);
            Ok(candidates.survivors())
        })?;
        Ok(masks_of(
            std::slice::from_ref(rows),
            kept.into_iter().flatten().map(|corner| corner - first),
        )
        .remove(0))
    }
}

fn rank(rows: &ArrayRef, rivals: &ArrayRef, target: &ArrayRef) -> Result<Ranked> {
    let ruler = DistanceMetric::between(rows.data_type(), target.data_type());
    let ruler =
        ruler.ok_or_else(|| Error::invalid(format!("{} has no distances", rows.data_type())))?;
    let nulls = [rows, rivals].map(Array::logical_nulls);
    Ok(with_marks!(ruler, |rows, rivals, target| {
        let mut rising: Vec<_> = known(&rivals, &nulls[1]).flatten().collect();
        rising.sort_unstable_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        rising.dedup();
        let rank = |value| rising.partition_point(|&other| other < value) as u32;
        Ranked {
            rivals: known(&rivals, &nulls[1])
                .map(|value| value.map(rank))
                .collect(),
            boxes: known(&rows, &nulls[0])
                .map(|value| value.map(|value| around(value, target[0], &rising)))
                .collect(),
        }
    }))
}

fn known<'a, T: Copy>(
    marks: &'a [T],
    nulls: &'a Option<NullBuffer>,
) -> impl Iterator<Item = Option<T>> + 'a {
    marks.iter().enumerate().map(|(row, &mark)| {
        nulls
            .as_ref()
            .is_none_or(|nulls| nulls.is_valid(row))
            .then_some(mark)
    })
}

/// On the target's side no distance is needed, so none is rounded.
fn around<T: Mark>(value: T, target: T, rising: &[T]) -> [Range<u32>; 2] {
    let count = |test: &dyn Fn(T) -> bool| rising.partition_point(|&other| test(other)) as u32;
    let (below, up_to) = (
        count(&|other| other < target),
        count(&|other| other <= target),
    );
    let radius = value.gap(target);
    if value > target {
        let close = count(&|other| other <= value || other.gap(value) <= radius);
        [
            below..close,
            up_to..count(&|other| other <= value || other.gap(value) < radius),
        ]
    } else if value < target {
        let close = count(&|other| other < value && other.gap(value) > radius);
        [
            close..up_to,
            count(&|other| other < value && other.gap(value) >= radius)..below,
        ]
    } else {
        [below..up_to, 0..0]
    }
}
