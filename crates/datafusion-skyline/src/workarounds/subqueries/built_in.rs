//! The subqueries that DataFusion's built-in rules get right, and which are left to them.

use std::collections::HashSet;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::expr::InSubquery;
use datafusion::logical_expr::utils::{find_out_reference_exprs, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator};

use crate::logical::{equated, has_subquery, is_correlated};

/// Where in a plan node an expression stands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ExprPosition {
    /// A filter's condition, or a part of it under `AND` alone.
    Conjunct,
    /// In a filter, under `AND` and `OR` alone.
    Disjunct,
    /// Anywhere else in a filter.
    Operand,
    SelectList,
    Elsewhere,
}

impl ExprPosition {
    /// The position of the children of `expr`.
    pub(super) fn within(self, expr: &Expr) -> Self {
        match expr {
            _ if !self.tests_truth() => self,
            Expr::BinaryExpr(BinaryExpr { op, .. }) if *op == Operator::And => self,
            Expr::BinaryExpr(BinaryExpr { op, .. }) if *op == Operator::Or => Self::Disjunct,
            _ => Self::Operand,
        }
    }

    /// Whether false and NULL have the same effect.
    pub(super) fn tests_truth(self) -> bool {
        matches!(self, Self::Conjunct | Self::Disjunct)
    }

    fn is_in_filter(self) -> bool {
        self.tests_truth() || self == Self::Operand
    }
}

/// Whether DataFusion [`handles`] every part of `expr`.
pub(super) fn suffices(expr: &Expr, position: ExprPosition, outer: &LogicalPlan) -> bool {
    let check_children = || {
        expr.apply_children(
            |child| match suffices(child, position.within(expr), outer) {
                true => Ok(TreeNodeRecursion::Continue),
                false => Ok(TreeNodeRecursion::Stop),
            },
        )
    };
    let is_subquery = |expr: &Expr| Ok(subquery_of(expr).is_some());
    expr.exists(is_subquery).is_ok_and(|found| !found)
        || (handles(expr, position, outer)
            && matches!(check_children(), Ok(TreeNodeRecursion::Continue)))
}

pub(super) fn subquery_of(expr: &Expr) -> Option<&LogicalPlan> {
    match expr {
        Expr::ScalarSubquery(scalar) => Some(&scalar.subquery),
        Expr::Exists(exists) => Some(&exists.subquery.subquery),
        Expr::InSubquery(test) => Some(&test.subquery.subquery),
        Expr::SetComparison(test) => Some(&test.subquery.subquery),
        _ => None,
    }
}

/// Whether the top of `expr`, which reads the rows of `outer`, can be left to DataFusion.
pub(super) fn handles(expr: &Expr, position: ExprPosition, outer: &LogicalPlan) -> bool {
    let (Some(plan), outer) = (subquery_of(expr), outer.schema()) else {
        return true;
    };
    // Called with `true` for a scalar subquery, and with `false` for `EXISTS` and `IN`.
    let is_simple = |is_scalar| is_simply_correlated(plan, is_scalar, outer);
    match expr {
        Expr::ScalarSubquery(_) => {
            !is_correlated(plan) || (position != ExprPosition::Elsewhere && is_simple(true))
        }
        Expr::Exists(_) if is_correlated(plan) => position.is_in_filter() && is_simple(false),
        Expr::Exists(_) => position == ExprPosition::Conjunct,
        Expr::InSubquery(InSubquery { expr, negated, .. }) => {
            let has_a_key = expr.any_column_refs() && !expr.contains_outer() && !has_subquery(expr);
            has_a_key
                && matches!(plan, LogicalPlan::Projection(_))
                && (position == ExprPosition::Conjunct || !sorts_or_cuts(plan))
                && match negated {
                    false => position.tests_truth() && (!is_correlated(plan) || is_simple(false)),
                    true => {
                        position == ExprPosition::Conjunct
                            && !is_correlated(plan)
                            && shows_its_nulls(expr, outer)
                    }
                }
        }
        _ => false,
    }
}

/// Whether `plan` has a sort, a limit or an extension node. Over such a plan, DataFusion's mark
/// join can get two columns of one name.
fn sorts_or_cuts(plan: &LogicalPlan) -> bool {
    let is_such = |node: &LogicalPlan| {
        Ok(matches!(
            node,
            LogicalPlan::Limit(_) | LogicalPlan::Sort(_) | LogicalPlan::Extension(_)
        ))
    };
    plan.exists(is_such).unwrap_or(true)
}

/// Whether DataFusion's `NOT IN` would notice that `expr` is NULL. It looks for NULLs only if a
/// column that it reads can hold one.
fn shows_its_nulls(expr: &Expr, schema: &DFSchema) -> bool {
    let is_nullable = |expr: &Expr| expr.nullable(schema).unwrap_or(true);
    let mut columns = expr.column_refs().into_iter().cloned().map(Expr::Column);
    !is_nullable(expr) || columns.any(|column| is_nullable(&column))
}

/// Whether `plan` is `SELECT … FROM … WHERE …`, with an aggregate if it `is_scalar`, and only that
/// `WHERE` reads the outer row. DataFusion tells the columns that it lifts out of the subquery
/// apart by name alone.
fn is_simply_correlated(plan: &LogicalPlan, is_scalar: bool, outer: &DFSchema) -> bool {
    let LogicalPlan::Projection(select) = plan else {
        return false;
    };
    let below = match (&*select.input, is_scalar) {
        (LogicalPlan::Aggregate(aggregate), true) if aggregate.group_expr.is_empty() => {
            &*aggregate.input
        }
        (input, false) => input,
        _ => return false,
    };
    let LogicalPlan::Filter(filter) = below else {
        return false;
    };
    let mut conditions = split_conjunction(&filter.predicate);
    conditions.retain(|condition| condition.contains_outer());
    let is_simple = |condition: &&Expr| {
        let is_bound = |reference: &Expr| {
            matches!(reference, Expr::OuterReferenceColumn(_, column)
                if outer.has_column(column) && !below.schema().has_column(column))
        };
        let equates_a_column = matches!(equated(condition), Some((Expr::Column(_), _)));
        find_out_reference_exprs(condition).iter().all(is_bound)
            && condition.any_column_refs()
            && !has_subquery(condition)
            && (equates_a_column || !is_scalar)
    };
    let read = conditions
        .iter()
        .flat_map(|condition| condition.column_refs())
        .cloned();
    let columns = HashSet::<Column>::from_iter(read.chain(select.schema.columns()));
    let names = HashSet::<&String>::from_iter(columns.iter().map(|column| &column.name));
    let is_correlated_elsewhere = plan.contains_outer_reference()
        || (is_scalar && select.input.contains_outer_reference())
        || select.expr.iter().any(has_subquery)
        || is_correlated(&filter.input);
    // A cast is named after its column, and our nodes pass on the columns that they computed.
    let may_repeat_a_name = names.len() < columns.len()
        || select.expr.iter().any(|expr| matches!(expr, Expr::Cast(_)))
        || matches!(*filter.input, LogicalPlan::Extension(_));
    conditions.iter().all(is_simple) && !is_correlated_elsewhere && !may_repeat_a_name
}
