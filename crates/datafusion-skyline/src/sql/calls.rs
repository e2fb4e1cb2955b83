//! Rewrites the calls that only look like functions: `RELAX`, `relaxation`, `skyline_level` and
//! `skyline_dominators`. A host's own function of such a name is left alone.
//!
//! The *host* is the program that embeds us. To *mark* a call is to replace it by a marker, a
//! function that carries it through DataFusion's planner. A *relaxed* condition is one inside
//! `RELAX(…)`, which rows may miss. A *depth* is a call of `skyline_level()` or
//! `skyline_dominators()`.

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, GroupByExpr, Ident,
    JoinConstraint, JoinOperator, Select, SelectItem, Spanned, TableFactor, TableWithJoins,
    VisitMut,
};

use super::errors::syntax_error;
use super::markers;
use super::markers::Marker;
use crate::functions::{Comparison, is_free};
use crate::spec::Depth;
use crate::workarounds::visit_local_expressions;

/// A statement that holds none of these has no such call.
pub(super) const NAMES: [&str; 3] = ["relax", "skyline_level", "skyline_dominators"];

/// The rewriter of such calls, for a session that may have functions of the same names.
#[derive(Clone, Copy)]
pub(super) struct PseudoCalls<'a>(pub(super) &'a SessionState);

impl PseudoCalls<'_> {
    /// The arguments, if `expr` is a plain call of our `name`.
    fn arguments(self, name: &str, expr: &Expr) -> Option<Vec<Expr>> {
        // `is_free`: the session has no function of that name.
        plain_call(name, expr).filter(|_| is_free(name, self.0))
    }

    /// Marks the relaxed conditions of `select`, and tells whether it has any.
    pub(super) fn mark_relaxed(self, select: &mut Select) -> bool {
        let mut conditions: Vec<_> = select.selection.iter_mut().collect();
        select
            .from
            .iter_mut()
            .for_each(|table| inner_conditions(table, &mut conditions));
        let mut is_relaxed = false;
        while let Some(condition) = conditions.pop() {
            if let Some(args) = self
                .arguments("relax", condition)
                .filter(|args| args.len() == 1)
            {
                *condition = Marker::Relax.call("", args);
                is_relaxed = true;
            } else if let Expr::Nested(inner) = condition {
                conditions.push(inner);
            } else if let Expr::BinaryOp {
                left,
                op: BinaryOperator::And,
                right,
            } = condition
            {
                conditions.extend([&mut **left, &mut **right]);
            }
        }
        if is_relaxed {
            let marker = Marker::Relax.call("", Vec::new());
            select.selection = Some(match select.selection.take() {
                Some(written) => Expr::BinaryOp {
                    left: Box::new(written),
                    op: BinaryOperator::And,
                    right: Box::new(marker),
                },
                None => marker,
            });
        }
        is_relaxed
    }

    /// Marks the depths in a select list, and keeps the names of its columns.
    pub(super) fn mark_selected_depths(self, select: &mut Select) -> Result<()> {
        for item in &mut select.projection {
            let written = item.to_string();
            if !self.mark_depths(item) {
                continue;
            }
            if matches!(select.group_by, GroupByExpr::All(_)) {
                let message = format!(
                    "{written} is known only after grouping; write out the keys of GROUP BY ALL"
                );
                return Err(syntax_error(message, select.select_token.0.span));
            }
            if let SelectItem::UnnamedExpr(expr) = item {
                *item = SelectItem::ExprWithAlias {
                    expr: expr.clone(),
                    alias: Ident::with_quote('"', written),
                };
            }
        }
        Ok(())
    }

    /// Marks the depths outside aggregates, windows and subqueries, and tells whether there are
    /// any.
    pub(super) fn mark_depths(self, node: &mut impl VisitMut) -> bool {
        let mut has_marked = false;
        visit_local_expressions(node, self.0, |expr, is_enclosed| {
            let is_called = |depth: &Depth| {
                self.arguments(depth.function(), expr)
                    .is_some_and(|args| args.is_empty())
            };
            if let Some(depth) = Depth::BOTH.into_iter().find(is_called)
                && !is_enclosed
            {
                *expr = markers::depth(depth);
                has_marked = true;
            }
        });
        has_marked
    }

    /// Rewrites a `relaxation`, and tells whether `expr` was one. Any other call is out of place by
    /// now.
    pub(super) fn finish(self, expr: &mut Expr) -> Result<bool> {
        let refuse = |message: String| Err(syntax_error(message, expr.span()));
        if let Some(depth) = Depth::BOTH
            .into_iter()
            .find(|depth| self.arguments(depth.function(), expr).is_some())
        {
            return refuse(format!(
                "{}() takes no arguments, and can stand only in the select list and the ORDER BY of a SELECT with SKYLINE OF, outside aggregates and windows",
                depth.function()
            ));
        }
        if self.arguments("relax", expr).is_some() {
            return refuse("RELAX takes one condition, and must be joined by AND to the rest of WHERE or of an inner join's ON".to_owned());
        }
        let Some(mut args) = self.arguments("relaxation", expr) else {
            return Ok(false);
        };
        match args.pop().filter(|_| args.is_empty()).and_then(comparison) {
            Some((comparison, operands)) => *expr = markers::relaxation(comparison, operands),
            None => {
                return refuse(
                    "relaxation: expected one comparison with <, <=, =, >=, > or BETWEEN"
                        .to_owned(),
                );
            }
        }
        Ok(true)
    }
}

/// The arguments, if `expr` calls `name` with nothing but those.
pub(super) fn plain_call(name: &str, expr: &Expr) -> Option<Vec<Expr>> {
    let Expr::Function(call) = expr else {
        return None;
    };
    let FunctionArguments::List(list) = &call.args else {
        return None;
    };
    let is_plain = call.over.is_none()
        && call.filter.is_none()
        && list.duplicate_treatment.is_none()
        && list.clauses.is_empty();
    if !(is_plain && call.name.to_string().eq_ignore_ascii_case(name)) {
        return None;
    }
    let unnamed = |arg: &FunctionArg| match arg {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr.clone()),
        _ => None,
    };
    list.args.iter().map(unnamed).collect()
}

/// The operator and the operands, if `condition` is a comparison that can be relaxed.
fn comparison(condition: Expr) -> Option<(Comparison, Vec<Expr>)> {
    match condition {
        Expr::Nested(inner) => comparison(*inner),
        Expr::BinaryOp { left, op, right } => {
            Some((Comparison::from_symbol(op)?, vec![*left, *right]))
        }
        Expr::Between {
            expr,
            negated: false,
            low,
            high,
        } => Some((Comparison::Between, vec![*expr, *low, *high])),
        _ => None,
    }
}

/// Collects the ON conditions of the inner joins in `table`.
fn inner_conditions<'a>(table: &'a mut TableWithJoins, conditions: &mut Vec<&'a mut Expr>) {
    let mut relations = vec![&mut table.relation];
    for join in &mut table.joins {
        relations.push(&mut join.relation);
        if let JoinOperator::Join(JoinConstraint::On(on))
        | JoinOperator::Inner(JoinConstraint::On(on)) = &mut join.join_operator
        {
            conditions.push(on);
        }
    }
    for relation in relations {
        if let TableFactor::NestedJoin {
            table_with_joins,
            alias: None,
        } = relation
        {
            inner_conditions(table_with_joins, conditions);
        }
    }
}
