//! The layout of `USING rank`: whole rows, highest score first, in blocks that grow.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::functions::math::expr_fn::abs;
use datafusion::functions_aggregate::expr_fn::{count, max, min};
use datafusion::logical_expr::{cast, ident, lit, when};

use super::{Built, Job, finish, write};
use crate::index::SCORE;
use crate::index::storage::{BlockPolicy, Contents};

pub(crate) async fn build(
    job: &Job<'_>,
    weights: &[(String, f64)],
    depth: Option<u64>,
) -> Result<Built> {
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
        summary
            .column(column)
            .as_primitive::<Float64Type>()
            .iter()
            .flatten()
            .next()
            .unwrap_or(0.0)
    };
    let domain = (0..weights.len())
        .map(|column| (end(2 * column), end(2 * column + 1)))
        .collect();
    let finite = summary
        .column(2 * weights.len())
        .as_primitive::<Int64Type>()
        .value(0) as usize;

    // No bound speaks for a row with NULL, NaN or an infinity, so those are all kept, and come first.
    let kept =
        job.rows.saturating_sub(finite) + depth.map_or(finite, |depth| finite.min(depth as usize));
    let frame = job
        .frame
        .clone()
        .with_column(SCORE, when(is_finite, score).otherwise(lit(f64::INFINITY))?)?;
    let cuts = BlockPolicy {
        section: None,
        seams: Vec::new(),
        rows: (job.block_rows() / 4).min(256)..4 * job.block_rows(),
    };
    let writer = job.writer(&frame, frame.schema().fields().len())?;
    let (writer, _) = write(
        writer,
        frame,
        vec![ident(SCORE).sort(false, true)],
        kept,
        cuts,
    )
    .await?;
    Ok((
        Contents::Rank {
            is_cut: kept < job.rows,
            domain,
        },
        finish(writer).await?,
    ))
}
