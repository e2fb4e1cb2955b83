//! `DELETE` and `UPDATE`.
//!
//! DataFusion 55 hands a table the filters that it finds in the optimised plan, and nothing else. A
//! subquery that became a join, a `LIMIT` and a `WHERE false` leave no filter, so every row is hit.
//! A table in memory also changes while it is planned, even under `EXPLAIN`, and stays half changed
//! after an error.
//!
//! For tables in memory, [`Modify`] runs the statement as a query, and then changes all rows at
//! once. Its operator is in `modify`. For the tables of a host (the program that uses this crate),
//! what filters cannot express is refused.

mod modify;

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchemaRef, Result, TableReference, not_impl_err};
use datafusion::datasource::{MemTable, source_as_provider};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    DmlStatement, Expr, LogicalPlan, LogicalPlanBuilder, UserDefinedLogicalNodeCore, WriteOp, lit,
};
use datafusion::optimizer::OptimizerConfig;
use datafusion::physical_expr::create_physical_expr;

use self::modify::ModifyExec;
use super::template::{PlanTemplate, state_of};
use crate::exec::batches::value_of;
use crate::exec::{Operator, Plan};
use crate::logical::plan_of;

/// The logical node of a `DELETE` or an `UPDATE` of a table in memory.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Modify {
    table: TableReference,
    op: WriteOp,
    /// The rows that are hit, with their new values.
    rows: PlanTemplate,
    arguments: Vec<Expr>,
    schema: DFSchemaRef,
}

fn delete_or_update(plan: &LogicalPlan) -> Option<&DmlStatement> {
    match plan {
        LogicalPlan::Dml(dml) if matches!(dml.op, WriteOp::Delete | WriteOp::Update) => Some(dml),
        _ => None,
    }
}

/// Turns each `DELETE` or `UPDATE` of a table in memory into a [`Modify`]. It runs before
/// DataFusion's rules.
pub(crate) fn modify_tables_in_memory(
    plan: LogicalPlan,
    _: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_down(|plan| {
        let is_in_memory = |dml: &&DmlStatement| {
            source_as_provider(&dml.target).is_ok_and(|table| table.is::<MemTable>())
        };
        let Some(statement) = delete_or_update(&plan).filter(is_in_memory) else {
            return Ok(Transformed::no(plan));
        };
        let rows = PlanTemplate::try_new(LogicalPlan::clone(&statement.input))?;
        Ok(Transformed::yes(plan_of(Modify {
            table: statement.table_name.clone(),
            op: statement.op.clone(),
            arguments: rows.parameters.clone(),
            schema: Arc::clone(&statement.output_schema),
            rows,
        })))
    })
}

/// Refuses a statement whose rows no filters describe. It runs after DataFusion's rules, and so
/// sees the plan that DataFusion would take the filters from.
pub(crate) fn check_filters_of_dml(
    plan: LogicalPlan,
    _: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_down(|plan| {
        let Some(statement) = delete_or_update(&plan) else {
            return Ok(Transformed::no(plan));
        };
        let mut rows = &*statement.input;
        while let LogicalPlan::Projection(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::SubqueryAlias(_) = rows
        {
            rows = rows.inputs()[0];
        }
        match rows {
            LogicalPlan::TableScan(_) => Ok(Transformed::no(plan)),
            // No row is hit, so the result is one row (`true`) with a count of 0.
            LogicalPlan::EmptyRelation(_) => LogicalPlanBuilder::empty(true)
                .project([lit(0_u64).alias("count")])?
                .build()
                .map(Transformed::yes),
            _ => not_impl_err!(
                "the table {} takes a DELETE or an UPDATE only as conditions on its own columns, \
                 without a subquery or a LIMIT; nothing was changed",
                statement.table_name
            ),
        }
    })
}

impl Modify {
    pub(super) fn operator(
        &self,
        session: &dyn Session,
        context: &PhysicalPlanningContext,
    ) -> Result<Plan> {
        let value = |argument| {
            let props = session.execution_props();
            value_of(&create_physical_expr(
                argument,
                &self.schema,
                props,
                context,
            )?)
        };
        let values = self
            .arguments
            .iter()
            .map(value)
            .collect::<Result<Vec<_>>>()?;
        let operator = ModifyExec {
            table: self.table.clone(),
            op: self.op.clone(),
            rows: self.rows.filled(&values)?,
            schema: Arc::clone(self.schema.inner()),
            state: state_of(session)?,
        };
        Ok(operator.over([]))
    }
}

/// DataFusion requires `PartialOrd` of a node, and makes no use of it for a statement.
impl PartialOrd for Modify {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for Modify {
    fn name(&self) -> &str {
        "Modify"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        Vec::new()
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.arguments.clone()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Modify: op=[{}] table=[{}]", self.op, self.table)
    }

    fn with_exprs_and_inputs(&self, arguments: Vec<Expr>, _: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self {
            arguments,
            ..self.clone()
        })
    }
}
