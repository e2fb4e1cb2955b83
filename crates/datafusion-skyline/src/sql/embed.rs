//! Puts our clauses into the syntax tree, as markers.
//!
//! A *marker* is a function call that carries a piece of our syntax through DataFusion's planner. A
//! *placeholder* is what `lift` left in the tokens where a clause stood. A *stop* is a `STOP
//! AFTER`, our top-N. A *depth* is a call of `skyline_level()` or `skyline_dominators()`.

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

use super::aliases::SelectScope;
use super::calls::PseudoCalls;
use super::clauses::{Clauses, StopClause, number};
use super::emit;
use super::errors::{misplaced_emit, misplaced_stop, syntax_error};
use super::lift::{emit_placeholder, fetch_placeholder, stop_placeholder};
use super::markers::{Marker, dummy_window, flatten};
use crate::spec::Amount;
use crate::workarounds::walk;

pub(super) fn embed(
    statement: &mut Statement,
    clauses: &mut Clauses,
    state: &SessionState,
) -> Result<()> {
    let selects = clauses.skylines.iter().map(|clause| clause.select);
    let placeholders = (0..clauses.stops.len()).map(stop_placeholder);
    let mut embedder = Embedder {
        skylines: AttachmentPoints::new(selects),
        stops: AttachmentPoints::new(placeholders),
        emits: AttachmentPoints::new((0..clauses.emits.len()).map(emit_placeholder)),
        clauses,
        state,
    };
    walk(statement, &mut embedder)?;
    // An unattached clause must not vanish.
    if let Some(index) = embedder.stops.first_unattached() {
        return Err(misplaced_stop(&embedder.clauses.stops[index]));
    }
    if let Some(index) = embedder.emits.first_unattached() {
        return Err(misplaced_emit(&embedder.clauses.emits[index]));
    }
    if let Some(index) = embedder.skylines.first_unattached() {
        let message = "SKYLINE OF cannot stand in this kind of statement";
        return Err(syntax_error(message, embedder.clauses.skylines[index].span));
    }
    Ok(())
}

/// The points in the syntax tree where the clauses of one kind belong. A point can occur twice,
/// since expressions get copied.
struct AttachmentPoints<K> {
    indexes: HashMap<K, usize>,
    embedded: HashSet<usize>,
}

impl<K: Eq + Hash> AttachmentPoints<K> {
    fn new(points: impl Iterator<Item = K>) -> Self {
        Self {
            indexes: points.zip(0..).collect(),
            embedded: HashSet::new(),
        }
    }

    /// The position of the clause that belongs at `point`, which now counts as embedded.
    fn claim(&mut self, point: &K) -> Option<usize> {
        let index = *self.indexes.get(point)?;
        self.embedded.insert(index);
        Some(index)
    }

    fn first_unattached(&self) -> Option<usize> {
        (0..self.indexes.len()).find(|index| !self.embedded.contains(index))
    }
}

/// The visitor that attaches each clause to its query.
struct Embedder<'a> {
    clauses: &'a mut Clauses,
    state: &'a SessionState,
    /// A skyline is found by its `SELECT` keyword, and the other clauses by their placeholders.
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
        let count = fetch.quantity.unwrap_or_else(|| number(1));
        let span = count.span();
        let mut lifted = self.clauses.fetch_counts.iter().enumerate();
        let lifted = lifted.find(|(index, _)| {
            matches!(&count, Expr::Value(literal) if literal.value == Value::Placeholder(fetch_placeholder(*index)))
        });
        let count = lifted.map_or(count, |(_, written)| written.clone());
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
        let clause = StopClause::new(span, count, fetch.percent, fetch.with_ties);
        self.clauses.stops.push(clause);
        Ok(())
    }

    /// Embeds the clauses that end a query: `STOP AFTER`, and `EMIT CHANGES` around it.
    fn embed_ending(&mut self, query: &mut Query) -> Result<()> {
        // An `EMIT CHANGES` left `FOR UPDATE OF` and its placeholder behind.
        let name = query
            .locks
            .last()
            .and_then(|lock| lock.of.as_ref()?.0.first()?.as_ident());
        let emit = name.and_then(|name| self.emits.claim(&name.value));
        let has_bare_order =
            query.order_by.is_some() && query.limit_clause.is_none() && query.fetch.is_none();
        // The order of a subquery is that of arrival, and DataFusion drops one that has no limit.
        if emit.is_none() && has_bare_order && self.clauses.are_live() {
            let quantity = Some(number(Amount::UNLIMITED));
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
        let Some((index, limit)) = self.claim_stop(query) else {
            return Ok(());
        };
        let clause = &self.clauses.stops[index];
        *limit = Marker::Stop.call(index, flatten(clause)?);
        if clause.keys.is_empty() {
            return Ok(());
        }
        // As sort keys, the expressions get their aliases, aggregates and unselected columns
        // resolved.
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
                Expr::Value(_) if clause.diversification.is_some() => {
                    Expr::Nested(Box::new(expr.clone()))
                }
                _ => expr.clone(),
            },
            options: Default::default(),
            with_fill: None,
        };
        keys.extend(clause.keys.iter().map(key));
        Ok(())
    }

    /// The position of the query's `STOP AFTER`, and the expression that stands for it.
    fn claim_stop<'q>(&mut self, query: &'q mut Query) -> Option<(usize, &'q mut Expr)> {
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
        PseudoCalls(self.state).mark_selected_depths(select)?;
        let scope = SelectScope::new(select, self.state);
        let written = &self.clauses.skylines[index];
        let mut clause = written.clone();
        clause.qualify = select.qualify.take().unwrap_or(clause.qualify);
        for dimension in &mut clause.dimensions {
            dimension.expr = scope.mark(&dimension.expr)?;
        }
        if let Some(Expr::Exists { subquery, .. }) = &mut clause.against
            && let SetExpr::Select(against) = &mut *subquery.body
        {
            against.projection.clear();
            for (position, dimension) in written.dimensions.iter().enumerate() {
                against.projection.push(SelectItem::ExprWithAlias {
                    expr: scope.for_against(&dimension.expr)?,
                    alias: Ident::with_quote('"', format!("value {position}")),
                });
            }
        }
        let mut args = flatten(&clause)?;
        args.push(dummy_window());
        select.qualify = Some(Marker::Skyline.call(index, args));
        Ok(())
    }
}

// Each visit comes before those of the children, so subqueries within a clause get their turn.
impl VisitorMut for Embedder<'_> {
    type Break = DataFusionError;

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<DataFusionError> {
        self.clauses.relaxes |= PseudoCalls(self.state).mark_relaxed(select);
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
            // DataFusion accepts and ignores a FETCH there, so we ignore it too.
            cte.query.fetch = None;
            if let Some((index, _)) = self.claim_stop(&mut cte.query) {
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
            PseudoCalls(self.state).mark_depths(order);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<DataFusionError> {
        self.clauses.relaxes |= PseudoCalls(self.state)
            .finish(expr)
            .map_or_else(ControlFlow::Break, ControlFlow::Continue)?;
        ControlFlow::Continue(())
    }
}
