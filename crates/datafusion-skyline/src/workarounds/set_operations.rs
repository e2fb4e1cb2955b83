//! Set operations, with which DataFusion 55 has two faults:
//!
//! - It plans `INTERSECT ALL` and `EXCEPT ALL` as semi and anti joins, which keep or drop all copies
//!   of a row. Here each side numbers its copies, and the number is one more key of the join.
//! - Its rules take a branch of a union to have the union's names, and fail where it has not.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder};

use crate::logical::columns_of;

/// For a plan that comes straight from SQL, where only set operations have such joins.
pub(super) fn with_counted_copies(plan: LogicalPlan) -> Result<LogicalPlan> {
    let counted = plan.transform_up_with_subqueries(|plan| match plan {
        LogicalPlan::Join(mut join)
            if matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
                && join.null_equality == NullEquality::NullEqualsNull
                && !matches!(*join.left, LogicalPlan::Distinct(_))
                && !join.schema.has_column_with_unqualified_name(COPIES[0]) =>
        {
            let columns = columns_of(&join.schema);
            join.left = numbered(&join.left, COPIES[0])?.into();
            join.right = numbered(&join.right, COPIES[1])?.into();
            join.on.push(
                COPIES
                    .map(|name| Expr::Column(Column::from_name(name)))
                    .into(),
            );
            let join = LogicalPlanBuilder::from(LogicalPlan::Join(join).recompute_schema()?);
            join.project(columns)?.build().map(Transformed::yes)
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(counted?.data)
}

const COPIES: [&str; 2] = ["left copy", "right copy"];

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
        let names = Vec::from_iter(plan.schema().fields().iter().map(|own| own.name().clone()));
        plan.map_children(|branch| {
            let own = branch.schema().fields().iter().map(|own| own.name());
            // Coercion renames the columns of a projection by itself.
            if own.eq(&names) || matches!(branch, LogicalPlan::Projection(_)) {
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
