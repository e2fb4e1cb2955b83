//! Replaces the markers in a plan by our logical nodes.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result, internal_err, plan_err};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    Aggregate, Distinct, DistinctOn, Expr, Limit, LogicalPlan, LogicalPlanBuilder, Projection,
    Window, ident, lit,
};

use super::clauses::{
    Clauses, DimensionSyntax, REVERSE_SKYLINE_OF, SKYLINE_OF, SkylineClause, StopClause,
};
use super::errors::at;
use super::markers::{Marker, depth_of, is_anchor};
use super::{aliases, emit, relaxed};
use crate::logical;
use crate::logical::{Dimension, Diversification, SkylineOf, StopAfter};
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

/// The clause that `expr` carries, and the marker's arguments.
fn carried<'a, C>(marker: Marker, expr: &'a Expr, clauses: &'a [C]) -> Option<(&'a C, &'a [Expr])> {
    let (index, args) = marker.find(expr)?;
    Some((clauses.get(index.parse::<usize>().ok()?)?, args))
}

fn lower_projection(select: &Projection, clauses: &Clauses) -> Result<Option<LogicalPlan>> {
    let Some(marked) = MarkedFilter::of(&select.input, clauses) else {
        return Ok(None);
    };
    let mut select = select.clone();
    select.input = Arc::new(marked.lower(&mut select.expr)?);
    Ok(Some(LogicalPlan::Projection(select)))
}

fn lower_distinct_on(select: &DistinctOn, clauses: &Clauses) -> Result<Option<LogicalPlan>> {
    let Some(marked) = MarkedFilter::of(&select.input, clauses) else {
        return Ok(None);
    };
    let mut select = select.clone();
    // Its keys and its order can read a depth too.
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
    clause: &'a SkylineClause,
    input: &'a LogicalPlan,
    qualify: &'a Expr,
    arguments: &'a [Expr],
}

impl<'a> MarkedFilter<'a> {
    fn of(plan: &'a LogicalPlan, clauses: &'a Clauses) -> Option<Self> {
        let LogicalPlan::Filter(filter) = plan else {
            return None;
        };
        match carried(Marker::Skyline, &filter.predicate, &clauses.skylines)? {
            (clause, [qualify, _anchor, arguments @ ..]) => Some(Self {
                clause,
                input: &filter.input,
                qualify,
                arguments,
            }),
            _ => None,
        }
    }

    fn lower(&self, select_list: &mut [Expr]) -> Result<LogicalPlan> {
        let (clause, mut depths) = (self.clause, Vec::new());
        let mut input = without_markers(self.input, &mut depths)?;
        self.check_depths(&depths, select_list)
            .map_err(|error| at(error, clause.span))?;
        rename(&mut depths, select_list)?;
        if *self.qualify != lit(true) {
            input = LogicalPlanBuilder::from(input)
                .filter(self.qualify.clone())?
                .build()?;
        }
        // DataFusion resolves `grouping()` by putting a projection without this column in its place.
        let mut columns = logical::columns_of(input.schema());
        let is_internal = |own: &Expr| {
            own.try_as_col()
                .is_some_and(|own| own.name == Aggregate::INTERNAL_GROUPING_ID)
        };
        if columns.iter().any(is_internal) {
            columns.retain(|own| !is_internal(own));
            input = LogicalPlanBuilder::from(input).project(columns)?.build()?;
        }
        let mut arguments = self.arguments.to_vec();
        let input = aliases::resolve(input, select_list, &mut arguments)
            .map_err(|error| at(error, clause.span))?;

        let (mut arguments, mut dimensions) = (arguments.into_iter(), Vec::<Dimension>::new());
        for written in &clause.preferences {
            let preference = dimension(written, &mut arguments, &input)?;
            let name = if clause.is_reverse {
                REVERSE_SKYLINE_OF
            } else {
                SKYLINE_OF
            };
            preference
                .check(name, input.schema())
                .map_err(|error| at(error, written.span))?;
            match dimensions.last_mut().filter(|_| written.breaks_ties) {
                Some(dimension) => dimension.tie_breakers.push(preference),
                None => dimensions.push(preference),
            }
        }
        let plan = match (clause.is_reverse, arguments.next()) {
            (true, Some(Expr::Exists(rivals))) => logical::reverse_skyline(
                input,
                dimensions,
                Some(Arc::unwrap_or_clone(rivals.subquery.subquery)),
            ),
            (true, _) => logical::reverse_skyline(input, dimensions, None),
            (false, _) => logical::skyline(
                input,
                SkylineOf {
                    dimensions,
                    distinct: clause.distinct,
                    complete: clause.complete,
                    variant: clause.keep,
                    depths,
                },
            ),
        };
        plan.map_err(|error| at(error, clause.span))
    }

    /// A depth can reach the clause that decides it through a select alias.
    fn check_depths(&self, depths: &[(Depth, String)], select_list: &[Expr]) -> Result<()> {
        for (depth, name) in depths {
            let reads_it =
                |expr: &Expr| expr.column_refs().iter().any(|column| column.name == *name);
            let is_its_alias = |expr: &Expr| {
                let alias = Marker::Alias.find(expr).map(|(alias, _)| alias);
                Ok(select_list.iter().any(|item| {
                    matches!(item, Expr::Alias(own) if Some(&*own.name) == alias) && reads_it(item)
                }))
            };
            if self.clause.is_reverse {
                return plan_err!(
                    "{REVERSE_SKYLINE_OF} has no order among its rows, and so no {}()",
                    depth.function()
                );
            }
            for expr in self.arguments.iter().chain([self.qualify]) {
                if reads_it(expr) || expr.exists(is_its_alias)? {
                    return plan_err!(
                        "{}() is known only after {SKYLINE_OF}, so neither QUALIFY nor a dimension can use it",
                        depth.function()
                    );
                }
            }
        }
        Ok(())
    }
}

/// Gives each depth's column a name fit for EXPLAIN, in place of that of its marker.
fn rename(depths: &mut [(Depth, String)], select_list: &mut [Expr]) -> Result<()> {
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

fn dimension(
    written: &DimensionSyntax,
    arguments: &mut impl Iterator<Item = Expr>,
    input: &LogicalPlan,
) -> Result<Dimension> {
    let mut next = || match arguments.next() {
        Some(expr) => Ok(expr.infer_placeholder_types(input.schema())?.0),
        None => internal_err!("{SKYLINE_OF} has lost a dimension"),
    };
    let mut dimension = Dimension::new(next()?.alias(&written.label), written.direction);
    dimension.spec.is_each = written.is_each;
    dimension.target = written.target.is_some().then(&mut next).transpose()?;
    dimension.tolerance = written.tolerance.is_some().then(&mut next).transpose()?;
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
    functions.retain(|function| !is_anchor(function) && depth_of(function).is_none());
    if functions.is_empty() {
        return Ok(input);
    }
    Window::try_new(functions, Arc::new(input)).map(LogicalPlan::Window)
}

fn lower_ending(limit: &Limit, clauses: &Clauses) -> Result<Option<LogicalPlan>> {
    let Some((clause, inner)) = limit
        .fetch
        .as_deref()
        .and_then(|fetch| carried(Marker::Emit, fetch, &clauses.emits))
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
    let Some((clause, [count, spread @ ..])) =
        fetch.and_then(|fetch| carried(Marker::Stop, fetch, stops))
    else {
        return Ok(None);
    };
    let mut stop = StopAfter::new(count.clone(), clause.unit);
    stop.spec.offset = limit.skip.as_deref().cloned().unwrap_or(stop.spec.offset);
    (stop.spec.with_ties, stop.exprs_in_order) = (clause.with_ties, clause.exprs.len());
    stop.spread = spread
        .split_first()
        .map(|(weight, targets)| Diversification {
            weight: weight.clone(),
            targets: targets.to_vec(),
        });
    let plan = logical::stop_after((*limit.input).clone(), stop);
    plan.map(Some).map_err(|error| at(error, clause.span))
}
