//! Reads a bounded number of points from any number of rows.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::prelude::DataFrame;
use futures::TryStreamExt;

use super::Point;

/// Beyond this, the span between two values overflows in the arithmetic of an axis.
const MAX_VALUE: f64 = 1e150;

/// A uniform sample: the points whose row numbers have the lowest hashes.
#[derive(Default)]
pub(super) struct Sample {
    pub(super) points: Vec<SampledPoint>,
    /// How many rows were read.
    pub(super) rows: usize,
    /// How many of them have a coordinate that is NULL, not finite or too large.
    pub(super) undrawable_rows: usize,
    /// The hashes that are kept have this many leading zeros.
    halvings: u32,
}

/// One row of a [`Sample`].
pub(super) struct SampledPoint {
    pub(super) point: Point,
    /// The row's values in the grouping (`DIFF`) dimensions, as text.
    pub(super) group: String,
    hash: u64,
}

impl Sample {
    /// Samples `rows`. `exprs` are x and y as doubles, and then the values that name a group.
    pub(super) async fn read(rows: DataFrame, exprs: &[Expr], max_points: usize) -> Result<Self> {
        let named = |(number, expr): (_, &Expr)| expr.clone().alias(format!("plotted {number}"));
        let rows = rows.select(exprs.iter().enumerate().map(named))?;
        let mut batches = rows.execute_stream().await?;
        let mut sample = Self::default();
        while let Some(batch) = batches.try_next().await? {
            sample.add(&batch)?;
            while sample.points.len() > max_points {
                sample.halvings += 1;
                let is_kept = |point: &SampledPoint| point.hash.leading_zeros() >= sample.halvings;
                sample.points.retain(is_kept);
            }
            tokio::task::yield_now().await;
        }
        Ok(sample)
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let [xs, ys] = [0, 1].map(|axis| batch.column(axis).as_primitive::<Float64Type>());
        let options = FormatOptions::new().with_null("NULL");
        let diffs = batch.columns()[2..]
            .iter()
            .map(|column| ArrayFormatter::try_new(column, &options))
            .collect::<Result<Vec<_>, _>>()?;
        let is_drawable = |(x, y): &Point| x.abs() < MAX_VALUE && y.abs() < MAX_VALUE;
        for (row, (x, y)) in xs.iter().zip(ys).enumerate() {
            let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(self.rows + row);
            match x.zip(y).filter(is_drawable) {
                Some(point) if hash.leading_zeros() >= self.halvings => {
                    let values = diffs.iter().map(|diff| diff.value(row).to_string());
                    let group = Vec::from_iter(values).join(", ");
                    self.points.push(SampledPoint { point, group, hash });
                }
                Some(_) => {}
                None => self.undrawable_rows += 1,
            }
        }
        self.rows += batch.num_rows();
        Ok(())
    }
}
