//! Dimensions that a reducer below a join computes for itself.
//!
//! A dimension may be an error for a row that the join would drop. A projection would raise that
//! error; the reducer lets the row through instead.
//!
//! A *reducer* drops dominated rows early, and is free to drop fewer.

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, make_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;

use crate::exec::batches::{evaluate_one, with_columns};

/// A dimension that is no column of the reducer's input.
#[derive(Debug, Clone)]
pub(crate) struct ComputedDimension {
    pub(crate) expr: PhysicalExprRef,
    /// Whether it is compared by its bits. A `DIFF` (grouping) float is: the plan above may tell
    /// `0.0` from `-0.0`.
    pub(crate) by_bits: bool,
}

impl ComputedDimension {
    fn evaluate(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        let values = evaluate_one(&self.expr, batch)?;
        let bits = match (self.by_bits, values.data_type()) {
            (false, _) => return Ok(values),
            (true, DataType::Float16) => DataType::UInt16,
            (true, DataType::Float32) => DataType::UInt32,
            (true, _) => DataType::UInt64,
        };
        let data = values.to_data().into_builder().data_type(bits).build()?;
        Ok(make_array(data))
    }
}

/// Some rows of a batch, after an attempt to compute their dimensions.
pub(super) enum BatchSlice {
    /// The rows, with the dimensions after the input's columns.
    Extended(RecordBatch),
    /// The rows as they came, because a dimension is an error for one of them.
    Failed(RecordBatch),
}

/// Appends `dimensions` to `batch`. After an error, each half is tried alone, so that few rows
/// fail.
pub(super) fn extend(dimensions: &[ComputedDimension], batch: RecordBatch) -> Vec<BatchSlice> {
    /// Smaller slices are not worth another try.
    const MIN_ROWS: usize = 64;
    let rows = batch.num_rows();
    let half = rows / 2;
    let columns = dimensions
        .iter()
        .map(|dimension| dimension.evaluate(&batch));
    let columns: Result<_> = columns.collect();
    match columns.and_then(|columns| with_columns(&batch, columns)) {
        Ok(extended) => vec![BatchSlice::Extended(extended)],
        Err(_) if half < MIN_ROWS => vec![BatchSlice::Failed(batch)],
        Err(_) => [batch.slice(0, half), batch.slice(half, rows - half)]
            .into_iter()
            .flat_map(|half| extend(dimensions, half))
            .collect(),
    }
}
