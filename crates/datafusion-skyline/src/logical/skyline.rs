//! The logical node of `SKYLINE OF`.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNodeCore};

use super::plan_of;
use crate::spec::SkylineSpec;

/// The node that keeps the rows that no row dominates, and with `LEVELS` or `SKYBAND` those close behind.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub(crate) struct Skyline {
    pub(crate) input: Arc<LogicalPlan>,
    /// Every dimension is a column of the input.
    pub(crate) spec: SkylineSpec,
}

impl Skyline {
    /// The skyline of `input` over any expressions, with the columns of `input`.
    pub(crate) fn plan(
        clause: &'static str,
        input: LogicalPlan,
        spec: SkylineSpec,
    ) -> Result<LogicalPlan> {
        // Projects each dimension to a column below the node, and drops those columns above it.
        spec.plan(clause, input, |input, spec| Ok(Self::over(input, spec)))
    }

    /// The bare node, for a `spec` whose dimensions are columns already.
    pub(super) fn over(input: LogicalPlan, spec: SkylineSpec) -> LogicalPlan {
        plan_of(Self {
            input: Arc::new(input),
            spec,
        })
    }
}

impl UserDefinedLogicalNodeCore for Skyline {
    fn name(&self) -> &str {
        "Skyline"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        self.input.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        self.spec.exprs().collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let shown = self.spec.show(|dimension| dimension.expr.to_string());
        write!(f, "Skyline: {shown}")
    }

    fn with_exprs_and_inputs(
        &self,
        exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        Ok(Self {
            input: Arc::new(inputs.swap_remove(0)),
            spec: self.spec.with_exprs(exprs),
        })
    }

    /// DataFusion adds the columns of [`Self::expressions`].
    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![output_columns.to_vec()])
    }
}
