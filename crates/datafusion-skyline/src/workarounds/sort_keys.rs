//! A bare name in a subquery's `ORDER BY` means its own result's column.
//!
//! If two of the subquery's tables have a column of that name, DataFusion 55 takes the name for a
//! column of the outer query.

use std::ops::ControlFlow;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::Statement;
use datafusion::sql::planner::IdentNormalizer;
use datafusion::sql::sqlparser::ast::{
    Expr, Ident, Query, Select, SelectItem, SetExpr, VisitMut, VisitorMut,
};

use super::statement_walk::{visit_local_expressions, walk};

/// Qualifies such names as the select list does: in `ORDER BY`, and in `QUALIFY`, which carries the
/// dimensions of a skyline through DataFusion's planner.
pub(crate) fn qualify_sort_keys(statement: &mut Statement, state: &SessionState) -> Result<()> {
    walk(statement, &mut SortKeyQualifier { state })
}

/// The visitor that qualifies the bare sort keys of each `SELECT` with a join.
struct SortKeyQualifier<'a> {
    state: &'a SessionState,
}

impl SortKeyQualifier<'_> {
    fn qualify(&self, node: &mut impl VisitMut, items: &[SelectItem]) {
        let normalizes = self
            .state
            .config_options()
            .sql_parser
            .enable_ident_normalization;
        let normal = |name: &Ident| IdentNormalizer::new(normalizes).normalize(name.clone());
        visit_local_expressions(node, self.state, |expr, is_enclosed| {
            // An enclosed name, in an aggregate, a window or a lambda, is not the select list's.
            let (Expr::Identifier(name), false) = (&*expr, is_enclosed) else {
                return;
            };
            let mut named = items.iter().filter(|item| match item {
                SelectItem::ExprWithAlias { alias, .. } => normal(alias) == normal(name),
                SelectItem::UnnamedExpr(Expr::CompoundIdentifier(parts)) => {
                    parts.last().map(normal) == Some(normal(name))
                }
                _ => false,
            });
            if let (Some(SelectItem::UnnamedExpr(qualified)), None) = (named.next(), named.next()) {
                *expr = qualified.clone();
            }
        });
    }
}

fn has_a_join(select: &Select) -> bool {
    select.from.len() > 1 || select.from.iter().any(|table| !table.joins.is_empty())
}

impl VisitorMut for SortKeyQualifier<'_> {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<DataFusionError> {
        if let SetExpr::Select(select) = &*query.body
            && has_a_join(select)
        {
            self.qualify(&mut query.order_by, &select.projection);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<DataFusionError> {
        if has_a_join(select) {
            self.qualify(&mut select.qualify, &select.projection);
        }
        ControlFlow::Continue(())
    }
}

/// Refuses what a `*` has hidden from [`qualify_sort_keys`].
pub(super) fn check_sort_keys(plan: &LogicalPlan) -> Result<()> {
    let checked = plan.apply_with_subqueries(|node| {
        let LogicalPlan::Sort(sort) = node else {
            return Ok(TreeNodeRecursion::Continue);
        };
        for key in &sort.expr {
            if let logical_expr::Expr::OuterReferenceColumn(_, column) = &key.expr
                && node.schema().has_column_with_unqualified_name(&column.name)
            {
                return plan_err!(
                    "ORDER BY {} in a subquery would read the outer row; name the column with its table",
                    column.name
                );
            }
        }
        Ok(TreeNodeRecursion::Continue)
    });
    checked.map(drop)
}
