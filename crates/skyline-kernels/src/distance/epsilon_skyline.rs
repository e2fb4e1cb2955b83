//! `WITHIN`, the ε-skyline: a skyline without the rows that another nearly matches.
//!
//! A dimension's *tolerance* is how far apart two values may be and still match. A *key* is a value
//! as a number in which smaller is better, and a *point* is a distinct row of keys. A point's
//! *reach* is, in each dimension, the worst key within tolerance of its value. A kept point
//! *covers* another, which is then dropped, by being no worse than that one's reach.
//!
//! The *block index* finds the kept points that may cover a reach. It tests 256 at a time by their
//! *codes*, which are keys cut down to 16 bits, and leaves close calls to the keys.

use arrow_array::{Array, ArrayRef, Int64Array};
use arrow_buffer::BooleanBuffer;
use arrow_cast::cast;
use arrow_schema::DataType;

use super::metric::{DistanceMetric, values_of};
use super::scaled::{Scaled, ScaledValues, with_scaled};
use crate::block_index::{BLOCK_ROWS, Candidates, GrowingIndex, Hit, Quantiser, Verdict};
use crate::kernel::masks_of;
use crate::keys::{Key, KeyTable};
use crate::points::{Comparison, Points};
use crate::skyline::SortedPoints;
use crate::{Chunk, Error, Result, SkylineKernel, Workers};

/// The rows of `skyline` that stay. Each tolerance is one number; for time, it counts days or a
/// timestamp's ticks.
pub fn epsilon_skyline(
    kernel: &SkylineKernel,
    skyline: &Chunk,
    tolerances: &[Option<ArrayRef>],
    workers: &Workers,
) -> Result<BooleanBuffer> {
    let chunks = std::slice::from_ref(skyline);
    // Checks the chunk, and takes only as many threads as its rows can keep busy.
    let workers = &kernel.workers_for(chunks, workers)?;
    if skyline.len <= 1 {
        return Ok(BooleanBuffer::new_set(skyline.len));
    }
    // The points in lexicographic order, best first. Only an earlier one can drop a later one.
    let sorted = SortedPoints::build(&KeyTable::encode(kernel, chunks, workers)?.points, workers)?;
    let len = sorted.points.len();
    let dims = sorted.points.dims();
    // The points, and then their reaches.
    let mut points = Points::from_cells(dims, sorted.points.cells().repeat(2));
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
        |point: u32, reach: u32| !Comparison::between(points.row(point), points.row(reach)).worse;
    let mut index = GrowingIndex::default();
    let mut kept = Vec::new();
    for reaches in Vec::from_iter(len as u32..2 * len as u32).chunks(BLOCK_ROWS) {
        workers.check()?;
        let mut candidates = Candidates::new(&codes, reaches);
        let mut verify = |hit: Hit| Verdict::eliminate_if(covers(hit.dominator, hit.candidate));
        index.probe(kernel.backend, &mut candidates, &mut verify);
        // The points kept from here on are not in the index yet, so they are tested one by one.
        let before = kept.len();
        for reach in candidates.survivors() {
            let mut newest_first = kept[before..].iter().rev();
            if !newest_first.any(|&point| covers(point, reach)) {
                kept.push(reach - len as u32);
            }
        }
        // The closure is the sort key within a block: the point's own number.
        index.add(&codes, &kept[before..], |point| point);
    }
    let rows = kept.into_iter().flat_map(|point| sorted.rows_of(point));
    Ok(masks_of(chunks, rows.copied()).remove(0))
}

/// Each point that has a value in the dimension `dim`, with its reach there.
fn reaches(
    sorted: &SortedPoints,
    dim: usize,
    values: &ArrayRef,
    tolerance: &ArrayRef,
) -> Result<Vec<(u32, Key)>> {
    // The type without any dictionary, and with all dates in days.
    let data_type = values_of(values.data_type());
    // Time is measured like the whole number of its ticks, which is what the tolerance then counts.
    let values = &match data_type.is_temporal() {
        true => cast(&cast(values, data_type)?, &DataType::Int64)?,
        false => values.clone(),
    };
    // Widened below from 64 to 256 bits, unless it is of floats, so that any tolerance fits.
    let metric = DistanceMetric::between(values.data_type(), tolerance.data_type());
    let metric = metric
        .ok_or_else(|| Error::invalid(format!("{data_type} has no distances")))?
        .widened();

    let row = |point: u32| sorted.rows_of(point)[0] as usize;
    let keys = sorted.points.rows().map(|keys| keys[dim]);
    let mut rising: Vec<(Key, u32)> = keys.zip(0..).collect();
    if let Some(known) = values.logical_nulls() {
        rising.retain(|&(_, point)| known.is_valid(row(point)));
    }
    rising.sort_unstable();
    let zero = &cast(&Int64Array::from(vec![0]), tolerance.data_type())?;
    // `with_scaled!` rebinds the three arrays to their values on the metric's common scale. The
    // tolerance's distance from zero is the tolerance in the type that distances have.
    Ok(with_scaled!(metric, |values, tolerance, zero| {
        let mut last = 0;
        let reach = |(position, &(_, point)): (usize, &(Key, u32))| {
            last = last.max(position);
            let is_within = |&(_, other): &(Key, u32)| {
                values[row(other)].distance(values[row(point)]) <= tolerance[0].distance(zero[0])
            };
            let later = rising[last + 1..].iter();
            last += later.take_while(|other| is_within(other)).count();
            (point, rising[last].0)
        };
        rising.iter().enumerate().map(reach).collect()
    }))
}
