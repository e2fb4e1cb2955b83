//! The layout of `USING skyline`: four sections, each in the order of a kd-tree.
//!
//! The rows with a NULL, a NaN or an infinity in a dimension come first, so that they spoil the bounds
//! of no other block. Then come the first Pareto layers, after Zou and Chen, "Pareto-Based Dominant
//! Graph"; the last of those layers, which is the barrier; and all the rest.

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

use super::{Built, Job, finish, write};
use crate::exec::batches::every_nth;
use crate::exec::work;
use crate::exec::work::kernel_error;
use crate::index::storage::{BlockPolicy, Contents};
use crate::logical::{Dimension, SkylineDataFrame, SkylineOf};
use crate::scan::{FILE, ROW};
use crate::spec::IndexDirection;

const ODD: u8 = 0;
const FRONT: u8 = 1;
const BARRIER: u8 = 2;
const REST: u8 = 3;

/// Enough for a top 10 by any monotone score.
const MAX_LAYERS: u32 = 11;
const MAX_LAYERED_ROWS: usize = 1 << 15;
const SAMPLED_PER_BLOCK: usize = 32;

/// Each dimension's values as doubles, NaN for NULL. They only steer rows, so rounding does no harm.
type Places = Vec<Vec<f64>>;

pub(crate) async fn build(job: &Job<'_>, dimensions: &[(String, IndexDirection)]) -> Result<Built> {
    let (diffs, ranked): (Vec<_>, Vec<_>) = dimensions
        .iter()
        .partition(|(_, role)| *role == IndexDirection::Diff);
    let values: Vec<_> = ranked.iter().map(|(name, _)| ident(name)).collect();
    let (block, stride) = (
        job.block_rows(),
        job.block_rows().div_ceil(SAMPLED_PER_BLOCK),
    );
    let sample = sample(job, &values, stride).await?;
    let criteria: Vec<_> = ranked
        .iter()
        .map(|(_, role)| {
            if *role == IndexDirection::Max {
                Criterion::MAX
            } else {
                Criterion::MIN
            }
        })
        .collect();
    let has_groups = !diffs.is_empty();
    let fitted = work::run(usize::MAX, 1, move |workers| {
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

    let stored = [ident(FILE), ident(ROW)];
    let section = function(
        job,
        "section",
        [&stored[..], &values].concat(),
        DataType::UInt8,
        move |columns| {
            let (files, rows) = (
                columns[0].as_primitive::<UInt64Type>().values(),
                columns[1].as_primitive::<Int64Type>().values(),
            );
            let section = |((&file, &row), is_plain)| {
                if is_plain {
                    layered.get(&(file, row)).copied().unwrap_or(REST)
                } else {
                    ODD
                }
            };
            Ok(Arc::new(UInt8Array::from_iter_values(
                files
                    .iter()
                    .zip(rows)
                    .zip(are_plain(&places(&columns[2..])?))
                    .map(section),
            )))
        },
    )?;
    let cell = function(job, "cell", values, DataType::UInt32, move |columns| {
        Ok(Arc::new(UInt32Array::from(cells.cells(&places(columns)?))))
    })?;
    let mut columns: Vec<_> = job
        .frame
        .schema()
        .columns()
        .into_iter()
        .filter(|column| column.name != ROW)
        .map(Expr::Column)
        .collect();
    let width = columns.len();
    columns.extend([section.alias("section of row"), cell.alias("cell of row")]);
    let frame = job.frame.clone().select(columns)?;

    let (mut order, mut seams) = (vec![ident("section of row")], Vec::new());
    for (name, _) in diffs {
        order.push(ident(name));
        seams.push((frame.schema().inner().index_of(name)?, block / 16));
    }
    order.push(ident("cell of row"));
    seams.push((width + 1, block / 2));
    let cuts = BlockPolicy {
        section: Some(width),
        seams,
        rows: 2 * block..2 * block,
    };
    let order = order.into_iter().map(|key| key.sort(true, true)).collect();
    let (writer, sections) =
        write(job.writer(&frame, width)?, frame, order, job.rows, cuts).await?;
    let barrier = sections
        .into_iter()
        .find(|(section, _)| *section == ScalarValue::from(BARRIER))
        .map(|(_, blocks)| blocks);
    Ok((Contents::Skyline { barrier }, finish(writer).await?))
}

fn function(
    job: &Job,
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

fn places(columns: &[ArrayRef]) -> Result<Places> {
    columns.iter().map(place).collect()
}

fn place(column: &ArrayRef) -> Result<Vec<f64>> {
    let numbers = match column.data_type() {
        DataType::Dictionary(_, values) => return place(&cast(column, values)?),
        text if text.is_string() || text.is_binary() => {
            let first_bytes = |bytes: &[u8]| {
                (0..6).fold(0.0, |place, at| {
                    256.0 * place + f64::from(bytes.get(at).copied().unwrap_or(0))
                })
            };
            Arc::new(
                cast(column, &DataType::BinaryView)?
                    .as_binary_view()
                    .iter()
                    .map(|bytes| bytes.map(first_bytes))
                    .collect::<Float64Array>(),
            )
        }
        time if time.is_temporal() => {
            let ticks = if time.primitive_width() == Some(4) {
                DataType::Int32
            } else {
                DataType::Int64
            };
            cast(&cast(column, &ticks)?, &DataType::Float64)?
        }
        _ => cast(column, &DataType::Float64)?,
    };
    Ok(numbers
        .as_primitive::<Float64Type>()
        .iter()
        .map(|number| number.unwrap_or(f64::NAN))
        .collect())
}

fn are_plain(places: &Places) -> impl Iterator<Item = bool> {
    (0..places[0].len()).map(|row| places.iter().all(|column| column[row].is_finite()))
}

async fn sample(job: &Job<'_>, values: &[Expr], stride: usize) -> Result<Places> {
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
    let (mut sample, mut seen) = (vec![Vec::new(); values.len()], 0);
    while let Some(batch) = batches.try_next().await? {
        let places = places(every_nth(&batch, stride, &mut seen)?.columns())?;
        sample
            .iter_mut()
            .zip(places)
            .for_each(|(all, own)| all.extend(own));
    }
    Ok(sample)
}

/// How many layers seem to be a small part of the table.
fn affordable_layers(
    sample: &Places,
    criteria: Vec<Criterion>,
    workers: &skyline_kernels::Workers,
) -> Result<u32> {
    let columns = sample
        .iter()
        .map(|column| Arc::new(Float64Array::from(column.clone())) as ArrayRef)
        .collect();
    let query = SkylineKernel {
        variant: SkylineVariant::Levels(MAX_LAYERS),
        ..SkylineKernel::new(criteria)
    };
    let depths = query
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
    job: &Job<'_>,
    ranked: &[&(String, IndexDirection)],
    layers: u32,
) -> Result<HashMap<(u64, i64), u8>> {
    let values = ranked.iter().map(|(name, _)| ident(name)).collect();
    let is_plain = function(job, "is plain", values, DataType::Boolean, |columns| {
        Ok(Arc::new(BooleanArray::from(Vec::from_iter(are_plain(
            &places(columns)?,
        )))))
    })?;
    let dimensions = ranked.iter().map(|(name, role)| {
        if *role == IndexDirection::Max {
            Dimension::max(ident(name))
        } else {
            Dimension::min(ident(name))
        }
    });
    let spec = SkylineOf::new(dimensions)
        .levels(layers as usize)
        .with_level("level of row");
    let [file, row, level] = [FILE, ROW, "level of row"].map(ident);
    let first = job
        .frame
        .clone()
        .filter(is_plain)?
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
        let [rows, own] = [1, 2].map(|column| {
            batch
                .column(column)
                .as_primitive::<Int64Type>()
                .values()
                .iter()
                .copied()
        });
        levels.extend(
            batch
                .column(0)
                .as_primitive::<UInt64Type>()
                .values()
                .iter()
                .copied()
                .zip(rows)
                .zip(own),
        );
    }
    let last = levels.last().map_or(0, |&(_, level)| {
        level - i64::from(levels.len() > MAX_LAYERED_ROWS)
    });
    let whole = levels.into_iter().filter(|&(_, level)| level <= last);
    Ok(whole
        .map(|(place, level)| (place, if level == last { BARRIER } else { FRONT }))
        .collect())
}
