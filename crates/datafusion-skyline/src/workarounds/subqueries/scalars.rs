//! Makes uncorrelated scalar subqueries fit for DataFusion, which has three faults with them:
//!
//! - It takes one for never NULL if its column is never NULL, though it is NULL without a row.
//! - It runs equal ones once, and compares scans by name. `range(3)` and `range(5)` have one name.
//! - If it is set to join them, it fails on an extension node at the top.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};
use datafusion::optimizer::OptimizerConfig;

use crate::logical::{any_node, columns_of, is_correlated};

const ALIAS: &str = "__scalar";

pub(super) fn prepare_scalars(
    expr: Expr,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<Expr>> {
    expr.transform_up(|expr| {
        let Expr::ScalarSubquery(scalar) = &expr else {
            return Ok(Transformed::no(expr));
        };
        Ok(match prepared(&scalar.subquery, config)? {
            Some(plan) => Transformed::yes(Expr::ScalarSubquery(scalar.with_plan(Arc::new(plan)))),
            None => Transformed::no(expr),
        })
    })
}

/// `plan` under an alias of its own, without those faults. `None` if it needs no change.
fn prepared(plan: &LogicalPlan, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    if matches!(plan, LogicalPlan::SubqueryAlias(node) if node.alias.table().starts_with(ALIAS))
        || is_correlated(plan)
    {
        return Ok(None);
    }
    let never_null = plan
        .schema()
        .fields()
        .iter()
        .all(|field| !field.is_nullable());
    let is_joined = !(config.options().optimizer).enable_physical_uncorrelated_scalar_subquery;
    let rows = if never_null && !always_has_a_row(plan) {
        // A left join from one row (`empty(true)`) makes the column nullable.
        LogicalPlanBuilder::empty(true).join_on(plan.clone(), JoinType::Left, [lit(true)])?
    } else if any_node(plan, scans_a_function) || (is_joined && plan.head_output_expr()?.is_none())
    {
        LogicalPlanBuilder::from(plan.clone())
    } else {
        return Ok(None);
    };
    rows.project(columns_of(plan.schema()))?
        .alias(config.alias_generator().next(ALIAS))?
        .build()
        .map(Some)
}

fn always_has_a_row(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(select) => always_has_a_row(&select.input),
        LogicalPlan::SubqueryAlias(alias) => always_has_a_row(&alias.input),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        LogicalPlan::EmptyRelation(empty) => empty.produce_one_row,
        _ => false,
    }
}

fn scans_a_function(node: &LogicalPlan) -> bool {
    matches!(node, LogicalPlan::TableScan(scan) if scan.table_name.table().ends_with("()"))
}
