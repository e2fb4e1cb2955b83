//! The error by which a reader of an index asks for the plan that reads the table instead.

use std::fmt;

use datafusion::common::DataFusionError;

/// The error of an index that is sound, but has run out of rows worth reading before it could prove
/// an answer.
#[derive(Debug)]
pub(crate) struct Inconclusive;

impl fmt::Display for Inconclusive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the index cannot settle this query")
    }
}

impl std::error::Error for Inconclusive {}

impl From<Inconclusive> for DataFusionError {
    fn from(error: Inconclusive) -> Self {
        Self::External(Box::new(error))
    }
}
