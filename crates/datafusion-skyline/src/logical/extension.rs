//! How our nodes stand in a [`LogicalPlan`], and how they are found there again.
//!
//! DataFusion moves a condition that reads no column through any extension node, and offers no way to
//! tell our nodes from a host's. So [`plan_of`] wraps a node in a [`FilterBarrier`], which the rule
//! that moves filters recognises. A new node is thus safe from filters without being listed anywhere.
//!
//! The *host* is the program that embeds us, and may have extension nodes of its own.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::{
    Expr, Extension, InvariantLevel, LogicalPlan, UserDefinedLogicalNode,
    UserDefinedLogicalNodeCore,
};

/// `node` as a plan. DataFusion's rule moves no filter through it.
pub(crate) fn plan_of(node: impl UserDefinedLogicalNode + 'static) -> LogicalPlan {
    let node = Arc::new(node);
    transparent_plan_of(FilterBarrier(Extension { node }))
}

/// `node` as a plan through which DataFusion may move filters, as it does through a host's nodes.
pub(crate) fn transparent_plan_of(node: impl UserDefinedLogicalNode + 'static) -> LogicalPlan {
    let node = Arc::new(node);
    LogicalPlan::Extension(Extension { node })
}

/// Whether the top of `plan` was made by [`plan_of`].
pub(crate) fn is_filter_barrier(plan: &LogicalPlan) -> bool {
    matches!(plan, LogicalPlan::Extension(top) if top.node.as_any().is::<FilterBarrier>())
}

/// The node of type `T` at the top of `plan`, if that is what stands there.
pub(crate) fn node_of<T: 'static>(plan: &LogicalPlan) -> Option<&T> {
    match plan {
        LogicalPlan::Extension(top) => unwrapped(&*top.node).downcast_ref(),
        _ => None,
    }
}

/// `node` for a downcast. Use this in place of `as_any`, which would give the barrier.
pub(crate) fn unwrapped(node: &dyn UserDefinedLogicalNode) -> &dyn Any {
    match node.as_any().downcast_ref() {
        Some(FilterBarrier(inner)) => inner.node.as_any(),
        None => node.as_any(),
    }
}

/// A wrapper that marks a node as closed to filters, and otherwise behaves as that node.
#[derive(Debug, PartialEq, Eq, PartialOrd, Hash)]
struct FilterBarrier(Extension);

impl UserDefinedLogicalNodeCore for FilterBarrier {
    fn name(&self) -> &str {
        self.0.node.name()
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        self.0.node.inputs()
    }

    fn schema(&self) -> &DFSchemaRef {
        self.0.node.schema()
    }

    fn check_invariants(&self, level: InvariantLevel) -> Result<()> {
        self.0.node.check_invariants(level)
    }

    fn expressions(&self) -> Vec<Expr> {
        self.0.node.expressions()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.node.fmt_for_explain(f)
    }

    fn with_exprs_and_inputs(&self, exprs: Vec<Expr>, inputs: Vec<LogicalPlan>) -> Result<Self> {
        let node = self.0.node.with_exprs_and_inputs(exprs, inputs)?;
        Ok(Self(Extension { node }))
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        self.0.node.necessary_children_exprs(output_columns)
    }

    fn supports_limit_pushdown(&self) -> bool {
        self.0.node.supports_limit_pushdown()
    }
}
