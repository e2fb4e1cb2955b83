//! `DIVERSE BY`: a few rows that lie far apart, and perhaps near a target.

use std::cmp::Ordering;

use arrow_array::{Array, ArrayRef};

use super::grid;
use super::local_search::{LocalSearch, Space};
use super::metric::DistanceMetric;
use super::scaled::{Scaled, ScaledValues, with_scaled};
use crate::{Error, Result, Workers};

/// The parameters of one `DIVERSE BY`. All values are finite, and none is NULL.
pub struct Diversification<'a> {
    /// How many rows to choose.
    pub count: usize,
    /// None, or one value for each column.
    pub targets: &'a [ArrayRef],
    /// How much the distance to the target counts, from 0 to 1.
    pub weight: f64,
    /// Decides between rows with equal values, so that the choice does not depend on the input's
    /// order.
    pub order: &'a dyn Fn(usize, usize) -> Ordering,
}

impl Diversification<'_> {
    /// The chosen rows. There is at least one column.
    pub fn choose(&self, columns: &[ArrayRef], workers: &Workers) -> Result<Vec<u32>> {
        let len = u32::try_from(columns[0].len())
            .map_err(|_| Error::invalid("too many rows to choose from"))?;
        if self.count == 0 || self.count >= len as usize {
            return Ok((0..len).take(self.count).collect());
        }
        let targets = self.targets;
        let workers = &workers.for_rows(len as usize);
        let normalised = workers.map(columns.iter().enumerate(), |(dim, column)| {
            normalise(column, targets.get(dim))
        })?;
        let (columns, target): (Vec<_>, Vec<_>) = normalised.into_iter().unzip();
        let cells = grid::cells(&columns, len as usize, workers)?;
        let weight = if targets.is_empty() { 0.0 } else { self.weight };
        LocalSearch::new(Space { columns, target }, cells, self.order)
            .choose(self.count, weight, workers)
    }
}

/// A column from 0 to 1, and its target on the same scale.
fn normalise(column: &ArrayRef, target: Option<&ArrayRef>) -> Result<(Vec<f64>, f64)> {
    let has_target = target.is_some();
    let target = &target.cloned().unwrap_or_else(|| column.slice(0, 1));
    let metric = DistanceMetric::try_between(column.data_type(), target.data_type())?;
    // `with_scaled!` rebinds both arrays to their values on the metric's common scale.
    Ok(with_scaled!(metric, |column, target| {
        let (mut low, mut high) = (column[0], column[0]);
        for &value in column.iter() {
            low = if value < low { value } else { low };
            high = if value > high { value } else { high };
        }
        // Offsets are halved so that none overflows. A constant column gets an infinite width,
        // which makes all its values 0.
        let width = Some(high.half_offset(low))
            .filter(|&width| width > 0.0)
            .unwrap_or(f64::INFINITY);
        let normalise = |&value| Scaled::half_offset(value, low) / width;
        let target = if has_target {
            normalise(&target[0])
        } else {
            0.0
        };
        // The clamp keeps squared distances finite.
        let target = target.clamp(-1e100, 1e100);
        (column.iter().map(normalise).collect(), target)
    }))
}
