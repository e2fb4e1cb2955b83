//! Set operations, with which DataFusion 55 has two faults:
//!
//! - It plans `INTERSECT ALL` and `EXCEPT ALL` as semi and anti joins, which keep or drop all copies
//!   of a row. Here each side numbers its copies, and the number is one more key of the join.
//! - Its rules take a branch of a union to have the union's names, and fail where it has not.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, ident};

use crate::logical::columns_of;

/// Mends `INTERSECT ALL` and `EXCEPT ALL` in a plan that comes straight from SQL, where only set
/// operations have such joins.
pub(super) fn with_counted_copies(plan: LogicalPlan) -> Result<LogicalPlan> {
    let counted = plan.transform_up_with_subqueries(|plan| match plan {
        LogicalPlan::Join(mut join)
            if matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
                && join.null_equality == NullEquality::NullEqualsNull
                && !matches!(*join.left, LogicalPlan::Distinct(_))
                && !join.schema.has_column_with_unqualified_name(LEFT_COPY) =>
        {
            let columns = columns_of(&join.schema);
            join.left = numbered(&join.left, LEFT_COPY)?.into();
            join.right = numbered(&join.right, RIGHT_COPY)?.into();
            join.on.push((ident(LEFT_COPY), ident(RIGHT_COPY)));
            let join = LogicalPlanBuilder::from(LogicalPlan::Join(join).recompute_schema()?);
            join.project(columns)?.build().map(Transformed::yes)
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(counted?.data)
}

/// The columns that number the copies of a row on each side.
const LEFT_COPY: &str = "left copy";
const RIGHT_COPY: &str = "right copy";

/// `side`, with a column `name` that numbers the copies of each row.
fn numbered(side: &LogicalPlan, name: &str) -> Result<LogicalPlan> {
    let number = row_number()
        .partition_by(columns_of(side.schema()))
        .build()?;
    LogicalPlanBuilder::from(side.clone())
        .window([number.alias(name)])?
        .build()
}

/// `plan`, where each branch of a union gives its columns the union's names.
pub(super) fn with_named_branches(plan: LogicalPlan) -> Result<LogicalPlan> {
    let named = plan.transform_up_with_subqueries(|plan| {
        if !matches!(plan, LogicalPlan::Union(_)) {
            return Ok(Transformed::no(plan));
        }
        let names = Vec::from_iter(
            plan.schema()
                .fields()
                .iter()
                .map(|field| field.name().clone()),
        );
        plan.map_children(|branch| {
            let branch_names = branch.schema().fields().iter().map(|field| field.name());
            // Coercion renames the columns of a projection by itself.
            if branch_names.eq(&names) || matches!(branch, LogicalPlan::Projection(_)) {
                return Ok(Transformed::no(branch));
            }
            let columns = columns_of(branch.schema()).into_iter().zip(&names);
            let columns = columns.map(|(column, name)| column.alias(name));
            LogicalPlanBuilder::from(branch)
                .project(columns)?
                .build()
                .map(Transformed::yes)
        })
    });
    Ok(named?.data)
}
