//! The logical node over the table whose rows arrive and expire.
//!
//! Under `EMIT CHANGES`, the rows of one table *arrive* one by one. Each has a time, from `ON` or
//! else its number, and under `LATEST PER` a key.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNodeCore};

/// The node that marks where rows arrive, and passes them on. No filter may cross it: even a row
/// that fails one advances the time, and replaces the last row of its key.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub(crate) struct Arrivals {
    pub(crate) input: Arc<LogicalPlan>,
    pub(crate) time: Option<Expr>,
    /// The keys of `LATEST PER`.
    pub(crate) keys: Vec<Expr>,
}

impl UserDefinedLogicalNodeCore for Arrivals {
    fn name(&self) -> &str {
        "Arrivals"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        self.input.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        self.time.iter().chain(&self.keys).cloned().collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Arrivals:")?;
        self.time
            .iter()
            .try_for_each(|time| write!(f, " ON {}", time.human_display()))?;
        let keys: Vec<_> = self
            .keys
            .iter()
            .map(|key| key.human_display().to_string())
            .collect();
        if keys.is_empty() {
            Ok(())
        } else {
            write!(f, " PER ({})", keys.join(", "))
        }
    }

    fn with_exprs_and_inputs(
        &self,
        exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        let mut exprs = exprs.into_iter().map(Expr::unalias);
        Ok(Self {
            input: Arc::new(inputs.swap_remove(0)),
            time: self.time.as_ref().and_then(|_| exprs.next()),
            keys: exprs.collect(),
        })
    }

    /// DataFusion adds the columns of [`Self::expressions`].
    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![output_columns.to_vec()])
    }
}
