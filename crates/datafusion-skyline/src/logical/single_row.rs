//! A correlated `STOP AFTER 1` as a scalar subquery.
//!
//! A *stop* is the node of a `STOP AFTER`, our top-N. With `PER` it keeps rows of each group, so a
//! filter above it must select one group for the result to be a single row.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::functions_aggregate::expr_fn::first_value;
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder};

use super::correlation::equated_with_value;
use super::node_of;
use super::stop_after::StopNode;
use crate::spec::CountUnit;

/// Puts an aggregate over each correlated scalar subquery of `plan` that a stop keeps to one row.
/// DataFusion accepts such a subquery only if it can see that there is at most one row, which it
/// can for an aggregate but not for a stop.
pub(crate) fn with_single_rows_aggregated(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    plan.map_expressions(|expr| {
        expr.transform_up(|expr| match expr {
            Expr::ScalarSubquery(scalar)
                if !scalar.outer_ref_columns.is_empty()
                    && has_one_row_at_most(&scalar.subquery) =>
            {
                let column = Column::from(scalar.subquery.schema().qualified_field(0));
                let only_value = first_value(Expr::Column(column.clone()), Vec::new());
                let aggregated = LogicalPlanBuilder::from(Arc::clone(&scalar.subquery))
                    .aggregate(Vec::<Expr>::new(), [only_value])?;
                let value = Expr::Column(Column::from(aggregated.schema().qualified_field(0)));
                let plan = aggregated
                    .project([value.alias_qualified(column.relation, column.name)])?
                    .build()?;
                Ok(Transformed::yes(Expr::ScalarSubquery(
                    scalar.with_plan(Arc::new(plan)),
                )))
            }
            other => Ok(Transformed::no(other)),
        })
    })
}

fn has_one_row_at_most(plan: &LogicalPlan) -> bool {
    let (rows, conditions) = match plan {
        LogicalPlan::Projection(select) => return has_one_row_at_most(&select.input),
        LogicalPlan::Filter(filter) => (&*filter.input, split_conjunction(&filter.predicate)),
        other => (other, Vec::new()),
    };
    node_of::<StopNode>(rows).is_some_and(|stop| {
        let literal = stop.spec.count.as_literal();
        let count = literal.and_then(|count| CountUnit::Rows.amount(count).ok());
        let is_fixed = |group: &Expr| {
            conditions
                .iter()
                .any(|condition| selects_one_group(condition, group, rows.schema()))
        };
        stop.spec.unit == CountUnit::Rows
            && !stop.spec.with_ties
            && count.is_some_and(|count| count.rounded_up() <= 1)
            && stop.per.iter().all(is_fixed)
    })
}

/// Whether at most one value of `group` meets `condition`, for a given outer row.
pub(crate) fn selects_one_group(condition: &Expr, group: &Expr, schema: &DFSchema) -> bool {
    // If the comparison casts the group, several groups can be equal to the value: '1' and '01' to 1.
    let is_exact = |value: &Expr| {
        let group_type = group.get_type(schema).ok()?;
        Some(comparison_coercion(&group_type, &value.get_type(schema).ok()?)? == group_type)
    };
    equated_with_value(condition)
        .any(|(expr, value)| expr == group && !value.is_volatile() && is_exact(value) == Some(true))
}
