//! The logical node that tells a scan which Parquet row groups can still matter.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNodeCore};
use serde::{Deserialize, Serialize};

/// Keeps the scan below it to some byte ranges of its files.
///
/// Its input is filters and projections over Parquet files. A file that is not named is read whole.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub(crate) struct RowGroupSelection {
    pub(crate) input: Arc<LogicalPlan>,
    pub(crate) files: Vec<FileRanges>,
}

/// The bytes to read of one version of a file.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) struct FileRanges {
    /// The file's path, size and time of modification in microseconds.
    pub(crate) file: (String, u64, i64),
    /// Start and end offsets. A range selects the row groups that start in it.
    pub(crate) bytes: Vec<(i64, i64)>,
}

impl UserDefinedLogicalNodeCore for RowGroupSelection {
    fn name(&self) -> &str {
        "RowGroups"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        self.input.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let skipped = self
            .files
            .iter()
            .filter(|file| file.bytes.is_empty())
            .count();
        write!(
            f,
            "RowGroups: {skipped} files skipped, {} read in part",
            self.files.len() - skipped
        )
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self {
            input: Arc::new(inputs.swap_remove(0)),
            files: self.files.clone(),
        })
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![output_columns.to_vec()])
    }
}
