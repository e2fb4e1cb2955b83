//! Puts our clauses into the syntax tree, as markers.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    Expr, Fetch, Ident, LimitClause, OrderBy, OrderByExpr, OrderByKind, Query, Select, SelectItem,
    SetExpr, Spanned, Value, VisitorMut,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::aliases::Scope;
use super::calls::Calls;
use super::clauses::{Clauses, SkylineClause, StopClause};
use super::emit;
use super::errors::{misplaced_emit, misplaced_stop, syntax_error};
use super::lift::{emit_placeholder, fetch_placeholder, stop_placeholder};
use super::markers::{Marker, anchor};
use crate::spec::{Amount, CountUnit};
use crate::workarounds::walk;

pub(super) fn embed(
    statement: &mut Statement,
    clauses: &mut Clauses,
    state: &SessionState,
) -> Result<()> {
    let selects = clauses.skylines.iter().map(|clause| clause.select);
    let placeholders = (0..clauses.stops.len()).map(stop_placeholder);
    let mut embedder = Embedder {
        skylines: AttachmentPoints::at(selects),
        stops: AttachmentPoints::at(placeholders),
        emits: AttachmentPoints::at((0..clauses.emits.len()).map(emit_placeholder)),
        clauses,
        state,
    };
    walk(statement, &mut embedder)?;
    // A clause that found no home must not vanish.
    if let Some(index) = embedder.stops.first_homeless() {
        return Err(misplaced_stop(&embedder.clauses.stops[index]));
    }
    if let Some(index) = embedder.emits.first_homeless() {
        return Err(misplaced_emit(&embedder.clauses.emits[index]));
    }
    if let Some(index) = embedder.skylines.first_homeless() {
        let message = "SKYLINE OF cannot stand in this kind of statement";
        return Err(syntax_error(message, embedder.clauses.skylines[index].span));
    }
    Ok(())
}

/// Where the clauses of one kind belong. A home can occur twice, since expressions get copied.
struct AttachmentPoints<K> {
    indexes: HashMap<K, usize>,
    embedded: HashSet<usize>,
}

impl<K: Eq + Hash> AttachmentPoints<K> {
    fn at(homes: impl Iterator<Item = K>) -> Self {
        Self {
            indexes: homes.zip(0..).collect(),
            embedded: HashSet::new(),
        }
    }

    /// The position of the clause that belongs at `home`, which now counts as embedded.
    fn claim(&mut self, home: &K) -> Option<usize> {
        let index = *self.indexes.get(home)?;
        self.embedded.insert(index);
        Some(index)
    }

    fn first_homeless(&self) -> Option<usize> {
        (0..self.indexes.len()).find(|index| !self.embedded.contains(index))
    }
}

struct Embedder<'a> {
    clauses: &'a mut Clauses,
    state: &'a SessionState,
    /// By their `SELECT`, and by their placeholder.
    skylines: AttachmentPoints<Span>,
    stops: AttachmentPoints<String>,
    emits: AttachmentPoints<String>,
}

impl Embedder<'_> {
    /// Rewrites the query's `FETCH` as the `STOP AFTER` that means the same.
    fn adopt_fetch(&mut self, query: &mut Query) -> Result<()> {
        let Some(fetch) = query.fetch.take() else {
            return Ok(());
        };
        let count = fetch
            .quantity
            .unwrap_or_else(|| Expr::value(Value::Number("1".to_owned(), false)));
        let span = count.span();
        let mut lifted = self.clauses.fetch_counts.iter().enumerate();
        let lifted = lifted.find(|(index, _)| {
            matches!(&count, Expr::Value(own) if own.value == Value::Placeholder(fetch_placeholder(*index)))
        });
        let count = lifted.map_or(count, |(_, own)| own.clone());
        let offset = match query.limit_clause.take() {
            None => None,
            Some(LimitClause::LimitOffset {
                limit: None,
                offset,
                limit_by,
            }) if limit_by.is_empty() => offset,
            Some(_) => {
                return Err(syntax_error(
                    "FETCH cannot be combined with LIMIT or STOP AFTER",
                    span,
                ));
            }
        };
        let placeholder = stop_placeholder(self.clauses.stops.len());
        let limit = Some(Expr::value(Value::Placeholder(placeholder.clone())));
        query.limit_clause = Some(LimitClause::LimitOffset {
            limit,
            offset,
            limit_by: Vec::new(),
        });
        self.stops
            .indexes
            .insert(placeholder, self.clauses.stops.len());
        let unit = if fetch.percent {
            CountUnit::Percent
        } else {
            CountUnit::Rows
        };
        self.clauses.stops.push(StopClause {
            span,
            count,
            unit,
            with_ties: fetch.with_ties,
            exprs: Vec::new(),
            spread: None,
        });
        Ok(())
    }

    /// The clauses that end a query.
    fn embed_ending(&mut self, query: &mut Query) -> Result<()> {
        let name = query
            .locks
            .last()
            .and_then(|lock| lock.of.as_ref()?.0.first()?.as_ident());
        let emit = name.and_then(|name| self.emits.claim(&name.value));
        let has_bare_order =
            query.order_by.is_some() && query.limit_clause.is_none() && query.fetch.is_none();
        // The order of a subquery is that of arrival, and DataFusion drops one that has no limit.
        if emit.is_none() && has_bare_order && self.clauses.are_live() {
            let quantity = Some(Expr::value(Value::Number(
                Amount::UNLIMITED.to_string(),
                false,
            )));
            query.fetch = Some(Fetch {
                with_ties: false,
                percent: false,
                quantity,
            });
        }
        self.embed_stop(query)?;
        emit.map_or(Ok(()), |index| {
            emit::embed(query, index, self.clauses, self.state)
        })
    }

    fn embed_stop(&mut self, query: &mut Query) -> Result<()> {
        self.adopt_fetch(query)?;
        let Some((index, limit)) = self.stop_of(query) else {
            return Ok(());
        };
        let clause = &self.clauses.stops[index];
        let args = std::iter::once(&clause.count).chain(clause.spread.iter().flatten());
        *limit = Marker::Stop.call(index, args.cloned().collect());
        if clause.exprs.is_empty() {
            return Ok(());
        }
        // As sort keys, they get their aliases, aggregates and unselected columns resolved.
        let unordered = || OrderBy {
            kind: OrderByKind::Expressions(Vec::new()),
            interpolate: None,
        };
        let OrderByKind::Expressions(keys) = &mut query.order_by.get_or_insert_with(unordered).kind
        else {
            return Err(syntax_error(
                "STOP AFTER: with PER or DIVERSE BY, write out the keys of ORDER BY ALL",
                clause.span,
            ));
        };
        let key = |expr: &Expr| OrderByExpr {
            // To DIVERSE BY, a number is a constant and no position.
            expr: match expr {
                Expr::Value(_) if clause.spread.is_some() => Expr::Nested(Box::new(expr.clone())),
                _ => expr.clone(),
            },
            options: Default::default(),
            with_fill: None,
        };
        keys.extend(clause.exprs.iter().map(key));
        Ok(())
    }

    /// The position of the query's `STOP AFTER`, and the expression that stands for it.
    fn stop_of<'q>(&mut self, query: &'q mut Query) -> Option<(usize, &'q mut Expr)> {
        let Some(LimitClause::LimitOffset {
            limit: Some(limit), ..
        }) = &mut query.limit_clause
        else {
            return None;
        };
        let Expr::Value(value) = &*limit else {
            return None;
        };
        let Value::Placeholder(name) = &value.value else {
            return None;
        };
        Some((self.stops.claim(name)?, limit))
    }

    fn embed_skyline(&mut self, select: &mut Select) -> Result<()> {
        let Some(index) = self.skylines.claim(&select.select_token.0.span) else {
            return Ok(());
        };
        Calls(self.state).mark_selected_depths(select)?;
        let always = || Expr::value(Value::Boolean(true));
        let mut args = vec![select.qualify.take().unwrap_or_else(always), anchor()];
        args.extend(arguments(
            &self.clauses.skylines[index],
            &Scope::of(select, self.state),
        )?);
        select.qualify = Some(Marker::Skyline.call(index, args));
        Ok(())
    }
}

/// What follows the anchor in the marker of `clause`.
fn arguments(clause: &SkylineClause, scope: &Scope) -> Result<Vec<Expr>> {
    let mut args = Vec::new();
    for preference in &clause.preferences {
        args.push(scope.mark(&preference.expr)?);
        args.extend(
            preference
                .target
                .iter()
                .chain(&preference.tolerance)
                .cloned(),
        );
    }
    if let Some(mut subquery) = clause.rivals.clone() {
        if let SetExpr::Select(select) = &mut *subquery.body {
            select.projection.clear();
            for (position, preference) in clause.preferences.iter().enumerate() {
                let alias = Ident::with_quote('"', format!("value {position}"));
                select.projection.push(SelectItem::ExprWithAlias {
                    expr: scope.for_rivals(&preference.expr)?,
                    alias,
                });
            }
        }
        args.push(Expr::Exists {
            subquery,
            negated: false,
        });
    }
    Ok(args)
}

// Each visit comes before those of the children, so subqueries within a clause get their turn.
impl VisitorMut for Embedder<'_> {
    type Break = DataFusionError;

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<DataFusionError> {
        self.clauses.relaxes |= Calls(self.state).mark_relaxed(select);
        self.embed_skyline(select)
            .map_or_else(ControlFlow::Break, ControlFlow::Continue)
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<DataFusionError> {
        // DataFusion ignores what follows the UNION of a recursive CTE.
        let recursive = query.with.iter_mut().filter(|with| with.recursive);
        for cte in recursive.flat_map(|with| &mut with.cte_tables) {
            if !matches!(*cte.query.body, SetExpr::SetOperation { .. }) {
                continue;
            }
            // It accepts a FETCH there, which therefore keeps that meaning.
            cte.query.fetch = None;
            if let Some((index, _)) = self.stop_of(&mut cte.query) {
                let message = "STOP AFTER cannot end the body of a recursive CTE; \
                               put it on the query that reads the CTE";
                return ControlFlow::Break(syntax_error(message, self.clauses.stops[index].span));
            }
        }
        self.embed_ending(query)
            .map_or_else(ControlFlow::Break, ControlFlow::Continue)?;
        if let (SetExpr::Select(select), Some(order)) = (&*query.body, &mut query.order_by)
            && self
                .skylines
                .indexes
                .contains_key(&select.select_token.0.span)
        {
            Calls(self.state).mark_depths(order);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<DataFusionError> {
        self.clauses.relaxes |= Calls(self.state)
            .finish(expr)
            .map_or_else(ControlFlow::Break, ControlFlow::Continue)?;
        ControlFlow::Continue(())
    }
}
