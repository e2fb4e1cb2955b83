//! Small helpers for record batches.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, RecordBatch, RecordBatchOptions, UInt32Array,
};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{BatchCoalescer, filter_record_batch, take_record_batch};
use datafusion::arrow::datatypes::{Field, FieldRef, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::physical_expr::PhysicalExprRef;
use skyline_kernels::Workers;

use super::compact::{Compaction, viewed_bytes};
use super::work;

/// Evaluates an expression that reads no column.
pub(crate) fn value_of(constant: &PhysicalExprRef) -> Result<ScalarValue> {
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let batch = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &one_row)?;
    ScalarValue::try_from_array(&constant.evaluate(&batch)?.into_array(1)?, 0)
}

pub(crate) fn evaluate_one(expr: &PhysicalExprRef, batch: &RecordBatch) -> Result<ArrayRef> {
    expr.evaluate(batch)?.into_array(batch.num_rows())
}

pub(crate) fn evaluate(exprs: &[PhysicalExprRef], batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    exprs.iter().map(|expr| evaluate_one(expr, batch)).collect()
}

/// A batch of `rows` rows whose columns have no names.
pub(crate) fn unnamed(columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let rows = RecordBatchOptions::new().with_row_count(Some(rows));
    let fields: Vec<_> = columns.iter().map(unnamed_field).collect();
    let schema = Arc::new(Schema::new(fields));
    Ok(RecordBatch::try_new_with_options(schema, columns, &rows)?)
}

/// The rows of `batch` whose bits are set.
pub(crate) fn keep(batch: &RecordBatch, rows: BooleanBuffer) -> Result<RecordBatch> {
    // Arrow would take a short mask for one that drops the last rows.
    if rows.len() != batch.num_rows() {
        return internal_err!("a mask of {} for {} rows", rows.len(), batch.num_rows());
    }
    let kept = filter_record_batch(batch, &BooleanArray::new(rows, None))?;
    // If most rows stay, they still read most of the buffers, and compacting would free little.
    match 2 * kept.num_rows() < batch.num_rows() {
        // Copies the strings that stay, so that the buffers of the others can be freed.
        true => Compaction::Views.apply(kept),
        false => Ok(kept),
    }
}

/// [`keep`] for each batch and its mask, in parallel.
pub(crate) fn keep_each(
    batches: Vec<RecordBatch>,
    masks: Vec<BooleanBuffer>,
    workers: &Workers,
) -> Result<Vec<RecordBatch>> {
    work::parallel(workers, batches.into_iter().zip(masks), |(batch, mask)| {
        keep(&batch, mask)
    })
}

/// `batch` with the columns `added` at its end.
pub(crate) fn with_columns(batch: &RecordBatch, added: Vec<ArrayRef>) -> Result<RecordBatch> {
    if added.is_empty() {
        return Ok(batch.clone());
    }
    let fields = batch.schema_ref().fields().iter().cloned();
    let fields: Vec<_> = fields.chain(added.iter().map(unnamed_field)).collect();
    let schema = Arc::new(Schema::new(fields));
    let columns = [batch.columns(), &added].concat();
    Ok(RecordBatch::try_new(schema, columns)?)
}

/// A nullable field for `column`.
pub(super) fn unnamed_field(column: &ArrayRef) -> FieldRef {
    Arc::new(Field::new("", column.data_type().clone(), true))
}

/// The first columns of `batch`, as many as `schema` has.
pub(crate) fn first_columns(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    let columns = batch.columns()[..schema.fields().len()].to_vec();
    let schema = Arc::clone(schema);
    Ok(RecordBatch::try_new_with_options(schema, columns, &rows)?)
}

/// The bytes that `batch` is charged for.
pub(crate) fn bytes_of(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(bytes_in_use).sum()
}

pub(crate) fn row_count<'a>(batches: impl IntoIterator<Item = &'a RecordBatch>) -> usize {
    batches.into_iter().map(RecordBatch::num_rows).sum()
}

/// About `rows` evenly spaced rows of `batches`.
pub(crate) fn sample(batches: &[RecordBatch], rows: usize) -> Result<Vec<RecordBatch>> {
    let stride = row_count(batches).div_ceil(rows).max(1);
    let mut seen = 0;
    batches
        .iter()
        .map(|batch| every_nth(batch, stride, &mut seen))
        .collect()
}

/// Every `stride`-th row, counting on from the `seen` rows before.
pub(crate) fn every_nth(
    batch: &RecordBatch,
    stride: usize,
    seen: &mut usize,
) -> Result<RecordBatch> {
    let positions = (seen.next_multiple_of(stride) - *seen..batch.num_rows()).step_by(stride);
    *seen += batch.num_rows();
    let positions = UInt32Array::from_iter_values(positions.map(|row| row as u32));
    Compaction::Views.apply(take_record_batch(batch, &positions)?)
}

pub(crate) fn columns_at(batch: &RecordBatch, columns: &[usize]) -> Vec<ArrayRef> {
    columns
        .iter()
        .map(|&column| Arc::clone(batch.column(column)))
        .collect()
}

/// Copies small batches together, which also frees the buffers that their strings point into.
pub(crate) fn coalesce(batches: Vec<RecordBatch>, batch_rows: usize) -> Result<Vec<RecordBatch>> {
    let Some(first) = batches.first() else {
        return Ok(batches);
    };
    let batch_rows = batch_rows.min(row_count(&batches)).max(1);
    let mut coalescer = BatchCoalescer::new(first.schema(), batch_rows);
    batches
        .into_iter()
        .try_for_each(|batch| coalescer.push_batch(batch))?;
    coalescer.finish_buffered_batch()?;
    Ok(std::iter::from_fn(|| coalescer.next_completed_batch()).collect())
}

/// The bytes that `column` reads. Under a memory limit it keeps little more alive, because every
/// operator's input is then compacted.
fn bytes_in_use(column: &ArrayRef) -> usize {
    if let Some(width) = column.data_type().primitive_width() {
        return width * column.len();
    }
    let data = column.to_data();
    (data.get_slice_memory_size()).map_or_else(
        |_| column.get_array_memory_size(),
        |bytes| bytes + viewed_bytes(&data),
    )
}
