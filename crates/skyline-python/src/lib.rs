//! One call for the Python package: a statement and Arrow streams in, an Arrow stream out.
//!
//! `inputs` turns the streams into tables and parameters, and `runtime` runs the statement.

mod inputs;
mod runtime;

use std::collections::HashMap;

use arrow_array::ffi_stream::ArrowArrayStreamReader;
use arrow_pyarrow::PyArrowType;
use datafusion::arrow::array::{RecordBatchIterator, RecordBatchReader};
use datafusion::error::Result;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use skyline_session::{Session, SessionOptions, plain_message};

use crate::inputs::{in_memory, parameter_values};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

pyo3::create_exception!(
    datafusion_skyline,
    SkylineError,
    PyException,
    "A query could not be planned or run."
);

/// An Arrow stream from Python.
type Input = PyArrowType<ArrowArrayStreamReader>;
/// An Arrow stream for Python.
type Output = PyArrowType<Box<dyn RecordBatchReader + Send>>;

/// Runs a statement in a new session, and gives its rows and its notices.
/// The parameters are the columns of one row.
#[pyfunction]
fn run(
    py: Python<'_>,
    sql: String,
    tables: HashMap<String, Input>,
    parameters: Input,
) -> PyResult<(Output, Vec<String>)> {
    let failed = |error| SkylineError::new_err(plain_message(&error));
    let read = |(name, rows): (String, Input)| Ok((name, in_memory(rows.0)?));
    let tables: Result<Vec<_>> = py.detach(|| tables.into_iter().map(read).collect());
    let tables = tables.map_err(failed)?;
    let parameters = parameters.0;
    let statement = async move {
        let session = Session::try_new(&SessionOptions::default())?;
        for (name, table) in tables {
            session.register_table(name, table)?;
        }
        let rows = session.collect(&sql, parameter_values(parameters)?).await?;
        Ok((rows, session.take_notices()))
    };
    let ((schema, batches), notices) = runtime::finish(py, statement)?.map_err(failed)?;
    let rows = RecordBatchIterator::new(batches.into_iter().map(Ok), schema);
    let messages = notices.into_iter().map(|notice| notice.message);
    Ok((PyArrowType(Box::new(rows)), messages.collect()))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{SkylineError, run};
}
