//! The layout of `USING rank`: whole rows, highest score first, in blocks that grow.
//!
//! The score is a weighted sum of columns, and such an index is called a (ranked) view. A block is
//! a row group of the segment, the file that is written.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::functions::math::expr_fn::abs;
use datafusion::functions_aggregate::expr_fn::{count, max, min};
use datafusion::logical_expr::{cast, ident, lit, when};

use super::{BuiltSegment, SegmentJob, finish, write};
use crate::index::storage::{BlockPolicy, SCORE_COLUMN, SegmentContents};

pub(crate) async fn build(
    job: &SegmentJob<'_>,
    weights: &[(String, f64)],
    depth: Option<u64>,
) -> Result<BuiltSegment> {
    let values = || {
        weights
            .iter()
            .map(|(name, _)| cast(ident(name), DataType::Float64))
    };
    let terms = values()
        .zip(weights)
        .map(|(value, (_, weight))| value * lit(*weight));
    let score = terms
        .reduce(|sum, term| sum + term)
        .ok_or_else(|| internal_datafusion_err!("a view has no weights"))?;
    let is_finite = abs(score.clone()).lt(lit(f64::INFINITY));

    // The least and the greatest value of each column, among the rows with a finite score.
    let ends = values().flat_map(|value| [min(value.clone()), max(value)]);
    let summary = job
        .frame
        .clone()
        .filter(is_finite.clone())?
        .aggregate(Vec::new(), ends.chain([count(lit(1))]).collect())?
        .collect()
        .await?;
    let summary = summary
        .iter()
        .find(|batch| batch.num_rows() == 1)
        .ok_or_else(|| internal_datafusion_err!("an aggregate gave no row"))?;
    let end = |column: usize| {
        let ends = summary.column(column).as_primitive::<Float64Type>();
        ends.iter().flatten().next().unwrap_or(0.0)
    };
    let domain = (0..weights.len())
        .map(|column| (end(2 * column), end(2 * column + 1)))
        .collect();
    let finite = summary
        .column(2 * weights.len())
        .as_primitive::<Int64Type>()
        .value(0) as usize;

    // No bound holds for a row with NULL, NaN or an infinity, so those are all kept, and come
    // first.
    let kept =
        job.rows.saturating_sub(finite) + depth.map_or(finite, |depth| finite.min(depth as usize));
    let frame = job.frame.clone().with_column(
        SCORE_COLUMN,
        when(is_finite, score).otherwise(lit(f64::INFINITY))?,
    )?;
    let policy = BlockPolicy {
        section: None,
        boundaries: Vec::new(),
        rows: (job.block_rows() / 4).min(256)..4 * job.block_rows(),
    };
    let writer = job.writer(&frame, frame.schema().fields().len())?;
    let order = vec![ident(SCORE_COLUMN).sort(false, true)];
    let (writer, _) = write(writer, frame, order, kept, policy).await?;
    let is_cut = kept < job.rows;
    Ok((
        SegmentContents::Rank { is_cut, domain },
        finish(writer).await?,
    ))
}
