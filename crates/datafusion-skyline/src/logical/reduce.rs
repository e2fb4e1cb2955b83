//! The logical node of a reducer.
//!
//! A reducer drops dominated rows early, and is free to drop fewer than it could: the skyline above
//! it decides the answer. `DIFF` dimensions are the grouping ones.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNodeCore};

use crate::spec::SkylineSpec;

/// A reducer: a node that may drop any row that another dominates, if both have their NULLs in the same
/// dimensions and exactly the same `DIFF` values. It passes on the rows for which a dimension is an error.
///
/// The optimizer derives these nodes anew in each pass, so they hide their expressions from it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub(crate) struct Reduce {
    pub(crate) input: Arc<LogicalPlan>,
    pub(crate) spec: SkylineSpec,
}

impl UserDefinedLogicalNodeCore for Reduce {
    fn name(&self) -> &str {
        "SkylineReduce"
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
        // `COMPLETE` is not shown: the skyline above refuses the NULLs, not the reducer.
        let spec = SkylineSpec {
            complete: false,
            ..self.spec.clone()
        };
        let shown = spec.show(|dimension| dimension.expr.human_display().to_string());
        write!(f, "SkylineReduce: {shown}")
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self {
            input: Arc::new(inputs.swap_remove(0)),
            spec: self.spec.clone(),
        })
    }
}
