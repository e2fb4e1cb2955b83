//! Turns the Arrow streams that Python passes into tables and parameters.

use std::sync::Arc;

use arrow_array::ffi_stream::ArrowArrayStreamReader;
use datafusion::arrow::array::RecordBatchReader;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, ScalarValue};
use datafusion::datasource::MemTable;
use skyline_session::Parameters;

/// A frame tends to be one batch, and threads share their work by batches.
const BATCH_ROWS: usize = 8192;

/// Reads `rows` into a table. Call it on the thread that Python called from: a stream may run
/// Python code that is bound to that thread.
pub(crate) fn in_memory(rows: ArrowArrayStreamReader) -> Result<Arc<dyn TableProvider>> {
    let schema = rows.schema();
    let mut batches = Vec::new();
    for batch in rows {
        let batch = batch?;
        let starts = (0..batch.num_rows()).step_by(BATCH_ROWS);
        batches.extend(
            starts.map(|start| batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start))),
        );
    }
    Ok(Arc::new(MemTable::try_new(schema, vec![batches])?))
}

/// The parameters that are the columns of a stream of one row.
pub(crate) fn parameter_values(parameters: ArrowArrayStreamReader) -> Result<Parameters> {
    let mut values = Parameters::new();
    for row in parameters {
        let row = row?;
        for (field, column) in row.schema().fields().iter().zip(row.columns()) {
            values.insert(
                field.name().clone(),
                ScalarValue::try_from_array(column, 0)?,
            );
        }
    }
    Ok(values)
}
