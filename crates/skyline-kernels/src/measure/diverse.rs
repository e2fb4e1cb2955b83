//! `DIVERSE BY`: a few rows that lie far apart, and perhaps near a target.

use std::cmp::Ordering;

use arrow_array::{Array, ArrayRef};

use super::grid;
use super::marks::{Mark, Marks, with_marks};
use super::ruler::DistanceMetric;
use super::search::{Search, Space};
use crate::{Error, Result, Workers};

/// A choice to make. All values are finite, and none is NULL.
pub struct Diversification<'a> {
    /// How many rows to choose.
    pub count: usize,
    /// None, or one value for each column.
    pub targets: &'a [ArrayRef],
    /// How much the distance to the target counts, from 0 to 1.
    pub weight: f64,
    /// Decides between rows at the same place, so that their order does not.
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
        let (targets, workers) = (self.targets, &workers.for_rows(len as usize));
        let scaled = workers.map(columns.iter().enumerate(), |(dim, column)| {
            scaled(column, targets.get(dim))
        })?;
        let (columns, target): (Vec<_>, Vec<_>) = scaled.into_iter().unzip();
        let cells = grid::cells(&columns, len as usize, workers)?;
        let weight = if targets.is_empty() { 0.0 } else { self.weight };
        Search::new(Space { columns, target }, cells, self.order)
            .choose(self.count, weight, workers)
    }
}

/// A column from 0 to 1, and its target on the same scale.
fn scaled(column: &ArrayRef, target: Option<&ArrayRef>) -> Result<(Vec<f64>, f64)> {
    let (has_target, target) = (
        target.is_some(),
        &target.cloned().unwrap_or_else(|| column.slice(0, 1)),
    );
    let ruler = DistanceMetric::between(column.data_type(), target.data_type());
    let ruler =
        ruler.ok_or_else(|| Error::invalid(format!("{} has no distances", column.data_type())))?;
    Ok(with_marks!(ruler, |column, target| {
        let (mut low, mut high) = (column[0], column[0]);
        for &value in column.iter() {
            low = if value < low { value } else { low };
            high = if value > high { value } else { high };
        }
        let width = Some(high.half_offset(low))
            .filter(|&width| width > 0.0)
            .unwrap_or(f64::INFINITY);
        let target = if has_target {
            target[0].half_offset(low) / width
        } else {
            0.0
        };
        (
            column
                .iter()
                .map(|value| value.half_offset(low) / width)
                .collect(),
            target.clamp(-1e100, 1e100),
        )
    }))
}
