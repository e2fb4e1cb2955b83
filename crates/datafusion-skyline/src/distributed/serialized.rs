//! Our nodes, operators, tables and functions, as what can be sent.
//!
//! Both ends have the same version, so the text is no stored format.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Expr, LogicalPlan, ScalarUDF, UserDefinedLogicalNode};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::ExecutionPlan;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::expr_table::ExprTable;
use super::nodes::SerializedNode;
use super::operators::SerializedOperator;
use crate::datasource::TableLocation;
use crate::functions::{Comparison, Distance, Priority, Shortfall};
use crate::spec::{Direction, SkylineOptions};

/// Something's expressions, which DataFusion can encode, and all else about it as text.
#[derive(Debug)]
pub struct Portable<E = ()> {
    /// All but the expressions.
    pub shape: String,
    /// They read the first input.
    pub exprs: Vec<E>,
}

impl<E> Portable<E> {
    fn new(shape: impl Serialize, exprs: Vec<E>) -> Option<Self> {
        Some(Self {
            shape: serde_json::to_string(&shape).ok()?,
            exprs,
        })
    }

    fn shape<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_str(&self.shape)
            .map_err(|error| internal_datafusion_err!("a plan was garbled on its way: {error}"))
    }
}

impl Portable<Expr> {
    /// `None` for a node that is not ours.
    pub fn of_node(node: &dyn UserDefinedLogicalNode) -> Option<Self> {
        let mut exprs = ExprTable(Vec::new());
        let node = SerializedNode::try_from_node(node.as_any(), &mut exprs).ok()??;
        Self::new(node, exprs.0)
    }

    /// The node again.
    pub fn into_node(self, inputs: &[LogicalPlan]) -> Result<LogicalPlan> {
        self.shape::<SerializedNode>()?
            .into_plan(&ExprTable(self.exprs), inputs)
    }
}

impl Portable<PhysicalExprRef> {
    /// `None` for another's operator.
    pub fn of_operator(plan: &Arc<dyn ExecutionPlan>) -> Option<Self> {
        let mut exprs = ExprTable(Vec::new());
        Self::new(
            SerializedOperator::try_from_plan(plan, &mut exprs).ok()??,
            exprs.0,
        )
    }

    /// The operator again. `schema` is that of its output.
    pub fn into_operator(
        self,
        inputs: &[Arc<dyn ExecutionPlan>],
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let options = SkylineOptions::of(context.session_config().options());
        self.shape::<SerializedOperator>()?.into_plan(
            &ExprTable(self.exprs),
            inputs,
            schema,
            &options,
        )
    }
}

#[derive(Serialize, Deserialize)]
enum Function {
    Distance(Distance),
    Priority(Vec<Direction>),
    Shortfall(Comparison, bool),
}

impl Portable {
    /// `None` unless it is one of those that SQL cannot name.
    pub fn of_function(function: &ScalarUDF) -> Option<Self> {
        let inner = function.inner();
        let shape = (inner.downcast_ref().copied().map(Function::Distance))
            .or_else(|| {
                inner
                    .downcast_ref()
                    .map(|own: &Priority| Function::Priority(own.directions.clone()))
            })
            .or_else(|| {
                inner
                    .downcast_ref()
                    .map(|own: &Shortfall| Function::Shortfall(own.comparison, own.is_rank()))
            })?;
        Self::new(shape, Vec::new())
    }

    /// The function again.
    pub fn into_function(self) -> Result<Arc<ScalarUDF>> {
        Ok(Arc::new(match self.shape()? {
            Function::Distance(distance) => distance.into(),
            Function::Priority(directions) => Priority::new(directions).into(),
            Function::Shortfall(comparison, is_rank) => Shortfall::new(comparison, is_rank).into(),
        }))
    }

    /// `None` unless it is a text table in files.
    pub fn of_table(table: &dyn TableProvider) -> Option<Self> {
        Self::new(TableLocation::from_table(table)?, Vec::new())
    }

    /// A table that opens those files wherever it is scanned.
    pub fn into_table(self, schema: SchemaRef) -> Result<Arc<dyn TableProvider>> {
        Ok(self.shape::<TableLocation>()?.table(schema))
    }
}
