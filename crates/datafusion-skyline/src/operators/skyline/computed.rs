//! Reducers below a join, which compute their own dimensions so that they need never raise.

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, make_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;

use crate::exec::batches::{evaluate_one, with_columns};

/// Dimensions that are no column of the input, and whether each is compared by its bits. A `DIFF`
/// float is: the plan above may tell `0.0` from `-0.0`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Computed(pub(crate) Vec<(PhysicalExprRef, bool)>);

/// A part of a batch.
pub(crate) enum Part {
    /// With the dimensions after its own columns.
    Extended(RecordBatch),
    /// As it came, because a dimension is an error for one of its rows.
    Failed(RecordBatch),
}

impl Computed {
    pub(crate) fn extend(&self, batch: RecordBatch) -> Vec<Part> {
        /// Smaller parts are not worth another try.
        const MIN_ROWS: usize = 64;
        let (rows, half) = (batch.num_rows(), batch.num_rows() / 2);
        match self
            .columns(&batch)
            .and_then(|columns| with_columns(&batch, columns))
        {
            Ok(extended) => vec![Part::Extended(extended)],
            Err(_) if half < MIN_ROWS => vec![Part::Failed(batch)],
            Err(_) => [batch.slice(0, half), batch.slice(half, rows - half)]
                .into_iter()
                .flat_map(|half| self.extend(half))
                .collect(),
        }
    }

    fn columns(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let column = |(expr, by_bits): &(PhysicalExprRef, bool)| {
            let values = evaluate_one(expr, batch)?;
            let bits = match (by_bits, values.data_type()) {
                (false, _) => return Ok(values),
                (true, DataType::Float16) => DataType::UInt16,
                (true, DataType::Float32) => DataType::UInt32,
                (true, _) => DataType::UInt64,
            };
            Ok(make_array(
                values.to_data().into_builder().data_type(bits).build()?,
            ))
        };
        self.0.iter().map(column).collect()
    }
}
