//! The layout of `USING skyline`: four sections, each in the order of a kd-tree.
//!
//! The rows with a NULL, a NaN or an infinity in a dimension come first, so that they spoil the
//! bounds of no other block. Then come the first Pareto layers, after Zou and Chen, "Pareto-Based
//! Dominant Graph"; the last of those layers, which is the barrier; and all the rest.
//!
//! A block is a row group of the segment, the file that is written. The first Pareto layer is the
//! skyline, the second is the skyline of the other rows, and so on. So a row of the barrier
//! dominates each of the rest.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, BooleanArray, Float64Array, RecordBatch, UInt8Array, UInt32Array,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, UInt64Type};
use datafusion::common::{DataFusionError, HashMap, Result, ScalarValue};
use datafusion::logical_expr::{ColumnarValue, Expr, ExprSchemable, Volatility, create_udf, ident};
use futures::TryStreamExt;
use skyline_kernels::{Chunk, Criterion, KdPartitioner, SkylineKernel, SkylineVariant};

use super::{BuiltSegment, SegmentJob, finish, write};
use crate::exec::batches::every_nth;
use crate::exec::work;
use crate::exec::work::kernel_error;
use crate::index::storage::{BlockPolicy, SegmentContents};
use crate::logical::{Dimension, SkylineDataFrame, SkylineOf};
use crate::scan::{FILE_COLUMN, ROW_COLUMN};
use crate::spec::IndexDirection;

// The sections, in the order of storage.
const NON_FINITE: u8 = 0;
const FRONT: u8 = 1;
const BARRIER: u8 = 2;
const REST: u8 = 3;

/// The most Pareto layers that are set apart: enough for a top 10 by any monotone score.
const MAX_LAYERS: u32 = 11;
/// The most rows in those layers together.
const MAX_LAYERED_ROWS: usize = 1 << 15;
const SAMPLED_PER_BLOCK: usize = 32;

/// Each dimension's values as doubles, NaN for NULL. They only decide where a row is stored, so
/// rounding does no harm.
type Coordinates = Vec<Vec<f64>>;

pub(crate) async fn build(
    job: &SegmentJob<'_>,
    dimensions: &[(String, IndexDirection)],
) -> Result<BuiltSegment> {
    // `DIFF` dimensions are for grouping; the ranked ones are `MIN` or `MAX`.
    let (diffs, ranked): (Vec<_>, Vec<_>) = dimensions
        .iter()
        .partition(|(_, direction)| *direction == IndexDirection::Diff);
    let values: Vec<_> = ranked.iter().map(|(name, _)| ident(name)).collect();
    let block = job.block_rows();
    let stride = job.block_rows().div_ceil(SAMPLED_PER_BLOCK);
    let sample = sample(job, &values, stride).await?;
    let criteria = Vec::from_iter(ranked.iter().map(|(_, direction)| match direction {
        IndexDirection::Max => Criterion::MAX,
        _ => Criterion::MIN,
    }));
    let has_groups = !diffs.is_empty();
    let fitted = work::run_blocking(move |workers| {
        let layers = if has_groups {
            0
        } else {
            affordable_layers(&sample, criteria, workers)?
        };
        Ok((KdPartitioner::fit(&sample, block / stride), layers))
    });
    let (cells, layers) = fitted.await?;
    let layered = match layers {
        0 | 1 => HashMap::new(),
        _ => layered_rows(job, &ranked, layers).await?,
    };

    let stored = [ident(FILE_COLUMN), ident(ROW_COLUMN)];
    let args = [&stored[..], &values].concat();
    let section = function(job, "section", args, DataType::UInt8, move |columns| {
        let coordinates = coordinates(&columns[2..])?;
        let sections = row_ids(columns)
            .zip(are_finite(&coordinates))
            .map(|(row, is_finite)| match is_finite {
                true => layered.get(&row).copied().unwrap_or(REST),
                false => NON_FINITE,
            });
        Ok(Arc::new(UInt8Array::from_iter_values(sections)))
    })?;
    let cell = function(job, "cell", values, DataType::UInt32, move |columns| {
        Ok(Arc::new(UInt32Array::from(
            cells.cells(&coordinates(columns)?),
        )))
    })?;
    let mut columns: Vec<_> = job
        .frame
        .schema()
        .columns()
        .into_iter()
        .filter(|column| column.name != ROW_COLUMN)
        .map(Expr::Column)
        .collect();
    let width = columns.len();
    columns.extend([section.alias("section of row"), cell.alias("cell of row")]);
    let frame = job.frame.clone().select(columns)?;

    let mut order = vec![ident("section of row")];
    let mut boundaries = Vec::new();
    for (name, _) in diffs {
        order.push(ident(name));
        boundaries.push((frame.schema().inner().index_of(name)?, block / 16));
    }
    order.push(ident("cell of row"));
    boundaries.push((width + 1, block / 2));
    let policy = BlockPolicy {
        section: Some(width),
        boundaries,
        rows: 2 * block..2 * block,
    };
    let order = order.into_iter().map(|key| key.sort(true, true)).collect();
    let (writer, sections) =
        write(job.writer(&frame, width)?, frame, order, job.rows, policy).await?;
    let barrier = sections
        .into_iter()
        .find(|(section, _)| *section == ScalarValue::from(BARRIER))
        .map(|(_, blocks)| blocks);
    Ok((SegmentContents::Skyline { barrier }, finish(writer).await?))
}

/// A call of `body` as a scalar function of `args`.
fn function(
    job: &SegmentJob,
    name: &str,
    args: Vec<Expr>,
    returns: DataType,
    body: impl Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Result<Expr> {
    let types = args
        .iter()
        .map(|arg| arg.get_type(job.frame.schema()))
        .collect::<Result<_>>()?;
    let body = move |args: &[ColumnarValue]| {
        body(&ColumnarValue::values_to_arrays(args)?).map(ColumnarValue::Array)
    };
    Ok(create_udf(name, types, returns, Volatility::Immutable, Arc::new(body)).call(args))
}

/// The file and the position of each row, which are the first two of `columns`.
fn row_ids(columns: &[ArrayRef]) -> impl Iterator<Item = (u64, i64)> {
    let files = columns[0].as_primitive::<UInt64Type>().values();
    let rows = columns[1].as_primitive::<Int64Type>().values();
    files.iter().copied().zip(rows.iter().copied())
}

fn coordinates(columns: &[ArrayRef]) -> Result<Coordinates> {
    columns.iter().map(coordinate).collect()
}

/// The coordinates of a column. A text is represented by its first six bytes, which a double holds
/// exactly.
fn coordinate(column: &ArrayRef) -> Result<Vec<f64>> {
    let numbers = match column.data_type() {
        DataType::Dictionary(_, values) => return coordinate(&cast(column, values)?),
        text if text.is_string() || text.is_binary() => {
            let first_bytes = |bytes: &[u8]| {
                (0..6).fold(0.0, |coordinate, at| {
                    256.0 * coordinate + f64::from(bytes.get(at).copied().unwrap_or(0))
                })
            };
            let texts = cast(column, &DataType::BinaryView)?;
            let texts = texts.as_binary_view().iter();
            Arc::new(Float64Array::from_iter(
                texts.map(|text| text.map(first_bytes)),
            ))
        }
        time if time.is_temporal() => {
            let ticks = match time.primitive_width() {
                Some(4) => DataType::Int32,
                _ => DataType::Int64,
            };
            cast(&cast(column, &ticks)?, &DataType::Float64)?
        }
        _ => cast(column, &DataType::Float64)?,
    };
    let numbers = numbers.as_primitive::<Float64Type>().iter();
    Ok(numbers.map(|number| number.unwrap_or(f64::NAN)).collect())
}

fn are_finite(coordinates: &Coordinates) -> impl Iterator<Item = bool> {
    (0..coordinates[0].len()).map(|row| coordinates.iter().all(|column| column[row].is_finite()))
}

/// The coordinates of every `stride`-th row.
async fn sample(job: &SegmentJob<'_>, values: &[Expr], stride: usize) -> Result<Coordinates> {
    let named = values
        .iter()
        .enumerate()
        .map(|(dim, value)| value.clone().alias(dim.to_string()));
    let mut batches = job
        .frame
        .clone()
        .select(named.collect::<Vec<_>>())?
        .execute_stream()
        .await?;
    let mut sample = vec![Vec::new(); values.len()];
    let mut seen = 0;
    while let Some(batch) = batches.try_next().await? {
        let coordinates = coordinates(every_nth(&batch, stride, &mut seen)?.columns())?;
        sample
            .iter_mut()
            .zip(coordinates)
            .for_each(|(all, column)| all.extend(column));
    }
    Ok(sample)
}

/// How many Pareto layers, judged by `sample`, are a small part of the table.
fn affordable_layers(
    sample: &Coordinates,
    criteria: Vec<Criterion>,
    workers: &skyline_kernels::Workers,
) -> Result<u32> {
    let columns = sample
        .iter()
        .map(|column| Arc::new(Float64Array::from(column.clone())) as ArrayRef)
        .collect();
    let kernel = SkylineKernel {
        variant: SkylineVariant::Levels(MAX_LAYERS),
        ..SkylineKernel::new(criteria)
    };
    let depths = kernel
        .depths(&[Chunk::from_columns(columns)], workers)
        .map_err(kernel_error)?;
    let fits = |layers: &u32| {
        depths.iter().filter(|&depth| depth < layers).count()
            <= (depths.len() / 4).min(MAX_LAYERED_ROWS / 4)
    };
    Ok((1..=MAX_LAYERS).take_while(fits).count() as u32)
}

/// The section of each row of the first `layers`, or of as many of them as fit.
async fn layered_rows(
    job: &SegmentJob<'_>,
    ranked: &[&(String, IndexDirection)],
    layers: u32,
) -> Result<HashMap<(u64, i64), u8>> {
    let values = ranked.iter().map(|(name, _)| ident(name)).collect();
    let is_finite = function(job, "is plain", values, DataType::Boolean, |columns| {
        let are_finite = Vec::from_iter(are_finite(&coordinates(columns)?));
        Ok(Arc::new(BooleanArray::from(are_finite)))
    })?;
    let dimensions = ranked.iter().map(|(name, direction)| match direction {
        IndexDirection::Max => Dimension::max(ident(name)),
        _ => Dimension::min(ident(name)),
    });
    let spec = SkylineOf::new(dimensions)
        .levels(layers as usize)
        .with_level("level of row");
    let [file, row, level] = [FILE_COLUMN, ROW_COLUMN, "level of row"].map(ident);
    let first = job
        .frame
        .clone()
        .filter(is_finite)?
        .skyline(spec)?
        .select([file, row, level.clone()])?
        .sort(vec![level.sort(true, true)])?;
    let batches: Vec<RecordBatch> = match first.stop_after(MAX_LAYERED_ROWS + 1)?.collect().await {
        // An index without layers is slower, and no less right.
        Err(error) if matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)) => {
            Vec::new()
        }
        outcome => outcome?,
    };
    let mut levels = Vec::new();
    for batch in &batches {
        let numbers = batch.column(2).as_primitive::<Int64Type>().values();
        levels.extend(row_ids(batch.columns()).zip(numbers.iter().copied()));
    }
    // If the limit on rows was passed, the last level may be incomplete, and is left out.
    let last = levels.last().map_or(0, |&(_, level)| {
        level - i64::from(levels.len() > MAX_LAYERED_ROWS)
    });
    let whole = levels.into_iter().filter(|&(_, level)| level <= last);
    Ok(whole
        .map(|(row, level)| (row, if level == last { BARRIER } else { FRONT }))
        .collect())
}
