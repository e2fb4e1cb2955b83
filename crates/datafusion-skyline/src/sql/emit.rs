//! Carries `EMIT CHANGES` through the stock planner.
//!
//! Its two columns go into the select list, so that an outer query finds them, and its expressions
//! ride on one of them. A marker in LIMIT shows where the query ends.

use datafusion::common::{Result, internal_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::ast::{
    GroupByExpr, Ident, LimitClause, Query, SelectItem, SetExpr, TableAlias, TableFactor, Value,
};

use super::aliases::Scope;
use super::clauses::{Clauses, EmitClause, WrittenClock, WrittenLifetime};
use super::errors::{misplaced_emit, syntax_error};
use super::markers::Marker;
use crate::logical::changes;
use crate::logical::changes::{AT, Flattened, Lifetime, OP};

pub(super) fn embed(
    query: &mut Query,
    index: usize,
    clauses: &mut Clauses,
    state: &SessionState,
) -> Result<()> {
    let clause = &clauses.emits[index];
    query.locks.pop();
    let SetExpr::Select(select) = &mut *query.body else {
        return Err(misplaced_emit(clause));
    };
    // A subquery without a name leaves no trace in the plan, and would pass for a part of this query.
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
    let scope = Scope::of(select, state);
    let mut exprs: Vec<_> = clause
        .exprs
        .iter()
        .map(|expr| scope.written_out(expr))
        .collect();
    let instant = match &clause.clock {
        WrittenClock::Sweep { parameter } => {
            let own = clauses
                .skylines
                .iter_mut()
                .filter(|skyline| skyline.select == select.select_token.0.span);
            own.flat_map(|skyline| &mut skyline.preferences)
                .for_each(|preference| scope.mark_parameter(&mut preference.expr, parameter));
            scope.mark_parameter(&mut select.projection, parameter);
            scope.mark_parameter(&mut select.selection, parameter);
            Marker::Parameter.call(parameter, Vec::new())
        }
        _ if !matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty()) => {
            return Err(syntax_error(changes::refusal("GROUP BY"), clause.span));
        }
        WrittenClock::Arrivals { has_time: true, .. } => exprs[0].clone(),
        WrittenClock::Arrivals { .. } => ast::Expr::value(Value::Number("0".to_owned(), false)),
    };
    exprs.insert(0, instant);
    let columns = [
        (
            ast::Expr::value(Value::SingleQuotedString("+".to_owned())),
            OP,
        ),
        (Marker::Instant.call("", exprs), AT),
    ];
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

/// `query` is all that stands before the clause.
pub(super) fn lower(query: LogicalPlan, clause: &EmitClause) -> Result<LogicalPlan> {
    let mut query = Flattened::of(&query)?;
    let added = query.select.split_off(query.select.len().saturating_sub(2));
    let Some((_, [_, exprs @ ..])) = added
        .last()
        .and_then(|instant| Marker::Instant.find(instant))
    else {
        return plan_err!("{}", changes::refusal(&changes::name_of(&query.rows)));
    };
    let mut exprs = exprs.iter().cloned();
    let mut next = || {
        exprs
            .next()
            .map_or_else(|| internal_err!("EMIT CHANGES has lost an expression"), Ok)
    };
    let WrittenClock::Arrivals { has_time, lifetime } = clause.clock else {
        return changes::sweep(
            query,
            &|expr: &Expr| Marker::Parameter.find(expr).is_some(),
            [next()?, next()?],
        );
    };
    let time = has_time.then(&mut next).transpose()?;
    let lifetime = match lifetime {
        WrittenLifetime::Forever => Lifetime::Forever,
        WrittenLifetime::Rows => Lifetime::Rows(next()?),
        WrittenLifetime::Interval => Lifetime::Interval(next()?),
        WrittenLifetime::Until => Lifetime::Until(next()?),
        WrittenLifetime::Latest => Lifetime::Latest(exprs.collect()),
    };
    changes::follow(query, time, lifetime)
}
