//! One call for the Python package: a statement and Arrow streams in, an Arrow stream out.

mod query;
mod runtime;

use std::collections::HashMap;

use arrow_array::ffi_stream::ArrowArrayStreamReader;
use arrow_pyarrow::PyArrowType;
use datafusion::arrow::array::{RecordBatchIterator, RecordBatchReader};
use datafusion::error::Result;
use datafusion_skyline::internal::{plain_message, silence_expected_panics};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

use crate::query::{Query, in_memory};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

pyo3::create_exception!(
    datafusion_skyline,
    SkylineError,
    PyException,
    "A query could not be planned or run."
);

type Input = PyArrowType<ArrowArrayStreamReader>;
type Rows = PyArrowType<Box<dyn RecordBatchReader + Send>>;

/// The rows of a statement, and the remarks on it. The parameters are the columns of one row.
#[pyfunction]
fn run(
    py: Python<'_>,
    sql: String,
    tables: HashMap<String, Input>,
    parameters: Input,
) -> PyResult<(Rows, Vec<String>)> {
    let failed = |error| SkylineError::new_err(plain_message(&error));
    let read = |(name, rows): (String, Input)| Ok((name, in_memory(rows.0)?));
    let tables: Result<_> = py.detach(|| tables.into_iter().map(read).collect());
    let tables = tables.map_err(failed)?;
    let answer = runtime::finish(
        py,
        Query {
            sql,
            tables,
            parameters: parameters.0,
        }
        .answer(),
    )?;
    let answer = answer.map_err(failed)?;
    let rows = RecordBatchIterator::new(answer.batches.into_iter().map(Ok), answer.schema);
    Ok((PyArrowType(Box::new(rows)), answer.notices))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{SkylineError, run};

    #[pymodule_init]
    fn init(_: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        super::silence_expected_panics();
        Ok(())
    }
}
