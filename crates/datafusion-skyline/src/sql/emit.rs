//! Carries `EMIT CHANGES` through DataFusion's planner.
//!
//! Its two columns go into the select list, so that an outer query finds them, and its expressions
//! are the arguments of one of them. A marker in LIMIT shows where the query ends.
//!
//! A *marker* is a function call that carries a piece of our syntax through DataFusion's planner.
//! The two columns are `_op`, which is `+` or `-`, and `_at`, the time of the change. The
//! *timeline* is what makes the answer change: rows that arrive, or a *sweep* of a parameter
//! through a range.

use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::ast::{
    GroupByExpr, Ident, LimitClause, Query, SelectItem, SetExpr, TableAlias, TableFactor, Value,
};

use super::aliases::SelectScope;
use super::clauses::{Clause, Clauses, EmitClause, TimelineSyntax, number};
use super::errors::{misplaced_emit, syntax_error};
use super::markers::{Marker, flatten, refill};
use crate::logical::changes;
use crate::logical::changes::{AT, FlatQuery, OP};

pub(super) fn embed(
    query: &mut Query,
    index: usize,
    clauses: &mut Clauses,
    state: &SessionState,
) -> Result<()> {
    let clause = &clauses.emits[index];
    // Removes the `FOR UPDATE OF` that stood for the clause.
    query.locks.pop();
    let SetExpr::Select(select) = &mut *query.body else {
        return Err(misplaced_emit(clause));
    };
    // A subquery without a name leaves no trace in the plan, and would pass for a part of this
    // query.
    if let [from] = &mut select.from[..]
        && let (TableFactor::Derived { alias, .. }, []) = (&mut from.relation, &from.joins[..])
    {
        alias.get_or_insert_with(|| TableAlias {
            explicit: true,
            name: Ident::new("arrivals"),
            columns: Vec::new(),
            at: None,
        });
    }
    let scope = SelectScope::new(select, state);
    let timeline = clause
        .timeline
        .try_map(|expr| Ok(scope.written_out(expr)))?;
    let mut args = flatten(&timeline)?;
    // The last argument gives `_at` its type.
    args.push(match timeline {
        TimelineSyntax::Sweep { parameter, .. } => {
            let skylines = clauses.skylines.iter_mut();
            let skylines = skylines.filter(|skyline| skyline.select == select.select_token.0.span);
            for dimension in skylines.flat_map(|skyline| &mut skyline.dimensions) {
                scope.mark_parameter(&mut dimension.expr, &parameter);
            }
            scope.mark_parameter(&mut select.projection, &parameter);
            scope.mark_parameter(&mut select.selection, &parameter);
            Marker::Parameter.call(parameter, Vec::new())
        }
        _ if !matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty()) => {
            return Err(syntax_error(changes::unsupported("GROUP BY"), clause.span));
        }
        TimelineSyntax::Arrivals { time, .. } => time.unwrap_or_else(|| number(0)),
    });
    let sign = ast::Expr::value(Value::SingleQuotedString("+".to_owned()));
    let columns = [(sign, OP), (Marker::Instant.call("", args), AT)];
    select
        .projection
        .extend(columns.map(|(expr, name)| SelectItem::ExprWithAlias {
            expr,
            alias: Ident::with_quote('"', name),
        }));

    let unlimited = LimitClause::LimitOffset {
        limit: None,
        offset: None,
        limit_by: Vec::new(),
    };
    let LimitClause::LimitOffset { limit, .. } = query.limit_clause.get_or_insert(unlimited) else {
        return Err(misplaced_emit(clause));
    };
    *limit = Some(Marker::Emit.call(index, limit.take().into_iter().collect()));
    Ok(())
}

/// The changes of `query`, which is the plan of all that stands before the clause.
pub(super) fn lower(query: LogicalPlan, clause: &EmitClause) -> Result<LogicalPlan> {
    let mut query = FlatQuery::try_from_sql(&query)?;
    let at = query.select.pop();
    let _op = query.select.pop();
    // Flattening stops short of the select list at a node that cannot be kept up to date.
    let Some((_, args)) = at.as_ref().and_then(|at| Marker::Instant.find(at)) else {
        return plan_err!("{}", changes::unsupported(changes::sql_name(&query.rows)));
    };
    let is_parameter = |expr: &Expr| Marker::Parameter.find(expr).is_some();
    match refill(&clause.timeline, args)? {
        TimelineSyntax::Arrivals { time, retention } => changes::follow(query, time, retention),
        TimelineSyntax::Sweep { from, to, .. } => changes::sweep(query, is_parameter, from, to),
    }
}
