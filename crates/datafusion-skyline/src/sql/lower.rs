//! Replaces the markers in a plan by our logical nodes.
//!
//! A *marker* is a function call that carries a piece of our syntax through DataFusion's planner. A
//! *depth* is a call of `skyline_level()` or `skyline_dominators()`.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result, plan_err};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    Aggregate, Distinct, DistinctOn, Expr, Limit, LogicalPlan, LogicalPlanBuilder, Projection,
    Window, ident, lit,
};

use super::clauses::{
    Clause, Clauses, DimensionSyntax, REVERSE_SKYLINE_OF, SKYLINE_OF, SkylineClause, StopClause,
};
use super::errors::at;
use super::markers::{Marker, depth_of, is_dummy_window, refill};
use super::{aliases, emit, relaxed};
use crate::logical;
use crate::logical::{Dimension, SkylineOf, StopAfter};
use crate::spec::Depth;

pub(super) fn lower(plan: LogicalPlan, clauses: &Clauses) -> Result<LogicalPlan> {
    let lowered = plan.transform_up_with_subqueries(|plan| {
        let aggregated = logical::with_single_rows_aggregated(plan)?;
        let plan = aggregated.data;
        let replacement = match &plan {
            LogicalPlan::Projection(select) => lower_projection(select, clauses)?,
            LogicalPlan::Distinct(Distinct::On(select)) => lower_distinct_on(select, clauses)?,
            LogicalPlan::Filter(filter) => relaxed::lower(filter)?,
            LogicalPlan::Limit(limit) => lower_ending(limit, clauses)?,
            _ => None,
        };
        Ok(replacement.map_or(
            Transformed::new_transformed(plan, aggregated.transformed),
            Transformed::yes,
        ))
    })?;
    Ok(lowered.data)
}

fn lower_projection(select: &Projection, clauses: &Clauses) -> Result<Option<LogicalPlan>> {
    let Some(marked) = MarkedFilter::find(&select.input, clauses)? else {
        return Ok(None);
    };
    let mut select = select.clone();
    select.input = Arc::new(marked.lower(&mut select.expr)?);
    Ok(Some(LogicalPlan::Projection(select)))
}

fn lower_distinct_on(select: &DistinctOn, clauses: &Clauses) -> Result<Option<LogicalPlan>> {
    let Some(marked) = MarkedFilter::find(&select.input, clauses)? else {
        return Ok(None);
    };
    let mut select = select.clone();
    // The keys and the order of DISTINCT ON can read a depth too.
    let order = select
        .sort_expr
        .iter_mut()
        .flatten()
        .map(|key| &mut key.expr);
    let keys = Vec::from_iter(select.on_expr.iter_mut().chain(order));
    let selected = select.select_expr.len();
    select
        .select_expr
        .extend(keys.iter().map(|key| Expr::clone(key)));
    select.input = Arc::new(marked.lower(&mut select.select_expr)?);
    for (key, lowered) in keys.into_iter().zip(select.select_expr.split_off(selected)) {
        *key = lowered.unalias();
    }
    Ok(Some(LogicalPlan::Distinct(Distinct::On(select))))
}

/// The filter that a QUALIFY with our marker became. It stands right under its select list.
struct MarkedFilter<'a> {
    clause: SkylineClause<Expr>,
    input: &'a LogicalPlan,
}

impl<'a> MarkedFilter<'a> {
    fn find(plan: &'a LogicalPlan, clauses: &Clauses) -> Result<Option<Self>> {
        if let LogicalPlan::Filter(filter) = plan
            && let Some((written, args)) =
                Marker::Skyline.find_clause(&filter.predicate, &clauses.skylines)
        {
            let clause = refill(written, args)?;
            return Ok(Some(Self {
                clause,
                input: &filter.input,
            }));
        }
        Ok(None)
    }

    /// The skyline that takes the filter's place. `select_list` is changed to read its columns.
    fn lower(&self, select_list: &mut [Expr]) -> Result<LogicalPlan> {
        let located = |error| at(error, self.clause.span);
        let mut depths = Vec::new();
        let mut input = without_markers(self.input, &mut depths)?;
        self.check_depths(&depths, select_list).map_err(located)?;
        rename_depths(&mut depths, select_list)?;
        if self.clause.qualify != lit(true) {
            input = LogicalPlanBuilder::from(input)
                .filter(self.clause.qualify.clone())?
                .build()?;
        }
        // DataFusion resolves `grouping()` by putting a projection without this column in its
        // place.
        let mut columns = logical::columns_of(input.schema());
        let is_internal = |column: &Expr| {
            column
                .try_as_col()
                .is_some_and(|column| column.name == Aggregate::INTERNAL_GROUPING_ID)
        };
        if columns.iter().any(is_internal) {
            columns.retain(|column| !is_internal(column));
            input = LogicalPlanBuilder::from(input).project(columns)?.build()?;
        }
        let (input, clause) =
            aliases::resolve(input, select_list, &self.clause).map_err(located)?;

        let name = match clause.is_reverse {
            true => REVERSE_SKYLINE_OF,
            false => SKYLINE_OF,
        };
        let mut dimensions = Vec::<Dimension>::new();
        for written in &clause.dimensions {
            let next = dimension(written, &input)?;
            next.check(name, input.schema())
                .map_err(|error| at(error, written.span))?;
            match dimensions.last_mut().filter(|_| written.breaks_ties) {
                Some(dimension) => dimension.tie_breakers.push(next),
                None => dimensions.push(next),
            }
        }
        if clause.is_reverse {
            let against = match clause.against {
                Some(Expr::Exists(exists)) => Some(Arc::unwrap_or_clone(exists.subquery.subquery)),
                _ => None,
            };
            return logical::reverse_skyline(input, dimensions, against).map_err(located);
        }
        let skyline = SkylineOf {
            dimensions,
            distinct: clause.distinct,
            complete: clause.complete,
            variant: clause.variant,
            depths,
        };
        logical::skyline(input, skyline).map_err(located)
    }

    /// Refuses a clause that reads a depth which it decides itself, even through a select alias.
    fn check_depths(&self, depths: &[(Depth, String)], select_list: &[Expr]) -> Result<()> {
        for (depth, name) in depths {
            let reads_it =
                |expr: &Expr| expr.column_refs().iter().any(|column| column.name == *name);
            let is_its_alias = |expr: &Expr| {
                let alias = Marker::Alias.find(expr).map(|(alias, _)| alias);
                Ok(select_list.iter().any(|item| {
                    matches!(item, Expr::Alias(item) if Some(&*item.name) == alias)
                        && reads_it(item)
                }))
            };
            if self.clause.is_reverse {
                return plan_err!(
                    "{REVERSE_SKYLINE_OF} has no order among its rows, and so no {}()",
                    depth.function()
                );
            }
            self.clause.try_map(|expr| {
                if reads_it(expr) || expr.exists(is_its_alias)? {
                    return plan_err!(
                        "{}() is known only after {SKYLINE_OF}, so neither QUALIFY nor a dimension can use it",
                        depth.function()
                    );
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

/// Gives each depth's column a name fit for EXPLAIN, in place of that of its marker.
fn rename_depths(depths: &mut [(Depth, String)], select_list: &mut [Expr]) -> Result<()> {
    for (depth, name) in depths {
        let marker = Expr::Column(Column::new_unqualified(std::mem::replace(
            name,
            depth.function().replace('_', " "),
        )));
        for item in select_list.iter_mut() {
            let saved = NamePreserver::new_for_projection().save(item);
            let renamed = item.clone().transform(|expr| {
                Ok(if expr == marker {
                    Transformed::yes(ident(&*name))
                } else {
                    Transformed::no(expr)
                })
            })?;
            *item = saved.restore(renamed.data);
        }
    }
    Ok(())
}

fn dimension(written: &DimensionSyntax<Expr>, input: &LogicalPlan) -> Result<Dimension> {
    let typed =
        written.try_map(|expr| Ok(expr.clone().infer_placeholder_types(input.schema())?.0))?;
    let mut dimension = Dimension::new(typed.expr.alias(typed.label), typed.direction);
    dimension.spec.is_each = typed.is_each;
    dimension.target = typed.target;
    dimension.tolerance = typed.tolerance;
    Ok(dimension)
}

/// `plan` without our window functions. The columns that they stood for go to `depths`.
fn without_markers(plan: &LogicalPlan, depths: &mut Vec<(Depth, String)>) -> Result<LogicalPlan> {
    let LogicalPlan::Window(window) = plan else {
        return Ok(plan.clone());
    };
    let input = without_markers(&window.input, depths)?;
    let mut functions = window.window_expr.clone();
    depths.extend(
        functions
            .iter()
            .filter_map(|function| Some((depth_of(function)?, function.schema_name().to_string()))),
    );
    functions.retain(|function| !is_dummy_window(function) && depth_of(function).is_none());
    if functions.is_empty() {
        return Ok(input);
    }
    Window::try_new(functions, Arc::new(input)).map(LogicalPlan::Window)
}

/// Lowers the clauses that end a query: `STOP AFTER`, and `EMIT CHANGES` around it.
fn lower_ending(limit: &Limit, clauses: &Clauses) -> Result<Option<LogicalPlan>> {
    let fetch = limit.fetch.as_deref();
    let Some((clause, inner)) = fetch.and_then(|it| Marker::Emit.find_clause(it, &clauses.emits))
    else {
        return lower_limit(limit, &clauses.stops);
    };
    let limit = Limit {
        fetch: inner.first().cloned().map(Box::new),
        ..limit.clone()
    };
    let query = match lower_limit(&limit, &clauses.stops)? {
        Some(stopped) => stopped,
        None if limit.fetch.is_none() && limit.skip.is_none() => Arc::unwrap_or_clone(limit.input),
        None => LogicalPlan::Limit(limit),
    };
    emit::lower(query, clause)
        .map(Some)
        .map_err(|error| at(error, clause.span))
}

fn lower_limit(limit: &Limit, stops: &[StopClause]) -> Result<Option<LogicalPlan>> {
    let fetch = limit.fetch.as_deref();
    let Some((written, args)) = fetch.and_then(|it| Marker::Stop.find_clause(it, stops)) else {
        return Ok(None);
    };
    let mut clause = refill(written, args)?;
    if let Some(offset) = limit.skip.as_deref() {
        clause.spec.offset = offset.clone();
    }
    // The expressions of PER or DIVERSE BY are still among the sort keys.
    let stop = StopAfter {
        spec: clause.spec,
        per: None,
        diverse_by: clause.diversification.map(|it| (Vec::new(), it)),
    };
    let input = LogicalPlan::clone(&limit.input);
    let plan = logical::stop_after_with_trailing_keys(input, stop, clause.keys.len());
    plan.map(Some).map_err(|error| at(error, clause.span))
}
