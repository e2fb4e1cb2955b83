//! `WITHIN`: a skyline without the rows that another nearly matches.
//!
//! A row's *reach* is, in each dimension, the worst key within tolerance of its own. A kept row
//! covers it by being no worse than its reach, which is a question for the index.

use arrow_array::{Array, ArrayRef};
use arrow_buffer::BooleanBuffer;

use super::marks::{Mark, Marks, with_marks};
use super::ruler::{DistanceMetric, values_of};
use crate::index::{BLOCK_ROWS, Candidates, Growing, Hit, Quantiser, Verdict};
use crate::kernel::masks_of;
use crate::keys::{Key, Table};
use crate::points::{Comparison, Points};
use crate::solve::Sorted;
use crate::{Chunk, Error, Result, SkylineKernel, Workers};

/// The rows of `skyline` that stay. Each tolerance is one number; for time, it counts days or a timestamp's ticks.
pub fn epsilon_skyline(
    kernel: &SkylineKernel,
    skyline: &Chunk,
    tolerances: &[Option<ArrayRef>],
    workers: &Workers,
) -> Result<BooleanBuffer> {
    let chunks = std::slice::from_ref(skyline);
    let workers = &kernel.admit(chunks, workers)?;
    if skyline.len <= 1 {
        return Ok(BooleanBuffer::new_set(skyline.len));
    }
    let sorted = Sorted::of(&Table::encode(kernel, chunks, workers)?.points, workers)?;
    let (len, dims) = (sorted.points.len(), sorted.points.dims());
    // The points, and then their reaches.
    let mut points = Points::of(dims, sorted.points.cells().repeat(2));
    for (dim, (values, tolerance)) in skyline.columns.iter().zip(tolerances).enumerate() {
        workers.check()?;
        if let Some(tolerance) = tolerance {
            for (point, reach) in reaches(&sorted, dim, values, tolerance)? {
                points.cells_mut()[(len + point as usize) * dims + dim] = reach;
            }
        }
    }

    let codes = Quantiser::fit(&points).codes(&points, workers)?;
    let covers =
        |point: u32, reach: u32| !Comparison::of(points.row(point), points.row(reach)).worse;
    let (mut index, mut kept) = (Growing::default(), Vec::new());
    for reaches in Vec::from_iter(len as u32..2 * len as u32).chunks(BLOCK_ROWS) {
        workers.check()?;
        let mut candidates = Candidates::of(&codes, reaches);
        let mut judge = |hit: Hit| {
            if covers(hit.rival, hit.candidate) {
                Verdict::Retire
            } else {
                Verdict::NextRival
            }
        };
        index.probe(kernel.backend, &mut candidates, &mut judge);
        let before = kept.len();
        for reach in candidates.survivors() {
            if !kept[before..]
                .iter()
                .rev()
                .any(|&point| covers(point, reach))
            {
                kept.push(reach - len as u32);
            }
        }
        index.add(&codes, &kept[before..], |point| point);
    }
    Ok(masks_of(
        chunks,
        kept.into_iter()
            .flat_map(|point| sorted.rows_of(point))
            .copied(),
    )
    .remove(0))
}

fn reaches(
    sorted: &Sorted,
    dim: usize,
    values: &ArrayRef,
    tolerance: &ArrayRef,
) -> Result<Vec<(u32, Key)>> {
    let own = values_of(values.data_type());
    // Time is measured like the whole number of its ticks, which is what the tolerance then counts.
    let values = &match own.is_temporal() {
        true => arrow_cast::cast(
            &arrow_cast::cast(values, own)?,
            &arrow_schema::DataType::Int64,
        )?,
        false => values.clone(),
    };
    let ruler = DistanceMetric::between(values.data_type(), tolerance.data_type());
    let ruler = ruler
        .ok_or_else(|| Error::invalid(format!("{own} has no distances")))?
        .widened();
    let known = values.logical_nulls();
    let row = |point: u32| sorted.rows_of(point)[0] as usize;
    let mut rising: Vec<(Key, u32)> = sorted
        .points
        .rows()
        .map(|keys| keys[dim])
        .zip(0..)
        .collect();
    rising.retain(|&(_, point)| {
        known
            .as_ref()
            .is_none_or(|known| known.is_valid(row(point)))
    });
    rising.sort_unstable();
    let zero = &arrow_cast::cast(
        &arrow_array::Int64Array::from(vec![0]),
        tolerance.data_type(),
    )?;
    Ok(with_marks!(ruler, |values, tolerance, zero| {
        let mut last = 0;
        let reach = |(position, &(_, point)): (usize, &(Key, u32))| {
            last = last.max(position);
            let is_within = |&(_, other): &(Key, u32)| {
                values[row(other)].gap(values[row(point)]) <= tolerance[0].gap(zero[0])
            };
            last += rising[last + 1..]
                .iter()
                .take_while(|other| is_within(other))
                .count();
            (point, rising[last].0)
        };
        rising.iter().enumerate().map(reach).collect()
    }))
}
