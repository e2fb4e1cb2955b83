//! Turns subqueries into joins, wherever DataFusion's rules would go wrong.
//!
//! DataFusion 55 has these faults:
//!
//! - `ANY` and `ALL` compare a column with itself if the subquery reads the same table.
//! - `IN` is never NULL, which shows under `NOT` and `IS NULL`. A correlated `NOT IN` heeds the
//!   NULLs of every outer row's subquery.
//! - A correlated condition is moved above windows, limits and aggregates without `GROUP BY`.
//! - Uncorrelated scalar subqueries have the faults that `scalars` lists.
//! - `IN` fails over an extension node, and outside `WHERE`.
//!
//! `built_in` lists the shapes that are left to DataFusion. For the others, `quantified` reduces
//! `IN`, `ANY` and `ALL` to `EXISTS`, and `dependent_join` puts the subquery's answer beside each
//! outer row. It falls back on `apply`, which runs the subquery for each of them.

mod apply;
mod built_in;
mod dependent_join;
mod quantified;
mod scalars;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result, plan_err};
use datafusion::logical_expr::expr::Exists;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Filter, Join, LogicalPlan, LogicalPlanBuilder, Subquery};
use datafusion::optimizer::OptimizerConfig;

pub(crate) use self::apply::Apply;
use self::built_in::ExprPosition;
use self::dependent_join::OuterRows;
use self::quantified::AnyComparison;
use super::nullability::transform_up_widening;
use crate::logical::{columns_of, filtered, has_subquery, is_correlated};

/// Unnests the subqueries of `plan` from the inside out. So the outer references that a subquery's
/// plan shows all point out of it, and the subqueries that are left in that plan hide none that do.
pub(crate) fn unnest_subqueries(
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    transform_up_widening(plan, |plan| {
        let names = NamePreserver::new(&plan);
        let plan = plan.map_expressions(|expr| {
            if !expr.exists(|part| Ok(matches!(part, Expr::ScalarSubquery(_))))? {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            Ok(scalars::prepare_scalars(expr, config)?.update_data(|expr| name.restore(expr)))
        })?;
        plan.transform_data(|plan| {
            let unnested = match &plan {
                LogicalPlan::Join(join) => unnest_in_join(join, config)?,
                LogicalPlan::Filter(filter) => unnest_in_filter(filter, config)?,
                LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_) | LogicalPlan::Window(_) => {
                    unnest_in_values(&plan, config)?
                }
                _ => None,
            };
            Ok(unnested.map_or(Transformed::no(plan), Transformed::yes))
        })
    })
}

fn unnest_in_filter(filter: &Filter, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    // Ours are the conditions with a subquery that DataFusion would get wrong.
    let (ours, mut conditions): (Vec<_>, Vec<_>) = split_conjunction(&filter.predicate)
        .into_iter()
        .cloned()
        .partition(|condition| {
            !built_in::suffices(condition, ExprPosition::Conjunct, &filter.input)
        });
    if ours.is_empty() {
        return Ok(None);
    }
    // The other conditions come first, as they would in DataFusion's plan, and spare `Apply` rows.
    let early = conditions.extract_if(.., |condition| !condition.contains_outer());
    let input = filtered(LogicalPlan::clone(&filter.input), conjunction(early))?;
    let mut outer = OuterRows::new(input.build()?, config);
    for condition in ours {
        match (AnyComparison::from_expr(&condition), condition) {
            (Some(comparison), _) => conditions.extend(comparison.filter(&mut outer)?),
            (_, Expr::Exists(Exists { subquery, negated })) => {
                conditions.extend(outer.filter_by_exists(plan_in(subquery), negated)?)
            }
            (_, other) => conditions.push(replaced(other, ExprPosition::Conjunct, &mut outer)?),
        }
    }
    let kept = filtered(outer.into_plan(), conjunction(conditions))?;
    kept.project(columns_of(filter.input.schema()))?
        .build()
        .map(Some)
}

/// Unnests the subqueries of a node that computes values from the rows of one input.
fn unnest_in_values(
    plan: &LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Option<LogicalPlan>> {
    let input = plan.inputs()[0];
    let position = match plan {
        LogicalPlan::Projection(_) => ExprPosition::SelectList,
        _ => ExprPosition::Elsewhere,
    };
    let outcome =
        plan.apply_expressions(|expr| match built_in::suffices(expr, position, input) {
            true => Ok(TreeNodeRecursion::Continue),
            false => Ok(TreeNodeRecursion::Stop),
        })?;
    if outcome != TreeNodeRecursion::Stop {
        return Ok(None);
    }
    let mut outer = OuterRows::new(input.clone(), config);
    let names = NamePreserver::new(plan);
    let mut unnest = |expr: Expr| {
        let name = names.save(&expr);
        Ok(Transformed::yes(
            name.restore(replaced(expr, position, &mut outer)?),
        ))
    };
    let node = plan.clone().map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(&mut unnest),
        other => unnest(other),
    })?;
    let node = with_input(node.data, outer.into_plan())?;
    match plan {
        LogicalPlan::Window(_) => LogicalPlanBuilder::from(node)
            .project(columns_of(plan.schema()))?
            .build()
            .map(Some),
        _ => Ok(Some(node)),
    }
}

fn with_input(plan: LogicalPlan, input: LogicalPlan) -> Result<LogicalPlan> {
    plan.map_children(|_| Ok(Transformed::yes(input.clone())))?
        .data
        .recompute_schema()
}

fn unnest_in_join(join: &Join, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    if let Some(subquery) = lateral_subquery(join)? {
        let equalities = (join.on.iter().cloned()).map(|(left, right)| left.eq(right));
        let condition = conjunction(equalities.chain(join.filter.clone()));
        if !condition.as_ref().is_some_and(has_subquery) {
            let outer = OuterRows::new(LogicalPlan::clone(&join.left), config);
            return outer.lateral(subquery, join.join_type, condition).map(Some);
        }
        return plan_err!("the ON of a LATERAL join cannot have a subquery; move that into WHERE");
    }
    let is_ours =
        |condition: &&Expr| !built_in::suffices(condition, ExprPosition::Elsewhere, &join.left);
    let Some(condition) = join.filter.as_ref().filter(is_ours) else {
        return Ok(None);
    };
    if join.join_type == JoinType::Inner {
        let unfiltered = Join {
            filter: None,
            ..join.clone()
        };
        let filter = Filter::try_new(condition.clone(), Arc::new(LogicalPlan::Join(unfiltered)))?;
        let unnested = unnest_in_filter(&filter, config)?;
        return Ok(unnested.or(Some(LogicalPlan::Filter(filter))));
    }
    let mut sides = [&join.left, &join.right].map(|side| OuterRows::new((**side).clone(), config));
    let condition = condition.clone().transform_up(|expr| {
        if built_in::handles(&expr, ExprPosition::Elsewhere, &join.left) {
            return Ok(Transformed::no(expr));
        }
        match sides.iter_mut().find(|side| side.has_all_read_by(&expr)) {
            Some(side) => replaced(expr, ExprPosition::Elsewhere, side).map(Transformed::yes),
            None => plan_err!("a subquery in the ON of an outer join can read only one side"),
        }
    })?;
    let [left, right] = sides.map(|side| Arc::new(side.into_plan()));
    let widened = LogicalPlan::Join(Join {
        left,
        right,
        filter: Some(condition.data),
        ..join.clone()
    });
    LogicalPlanBuilder::from(widened.recompute_schema()?)
        .project(columns_of(&join.schema))?
        .build()
        .map(Some)
}

/// The right side, if it is `LATERAL` and correlated.
fn lateral_subquery(join: &Join) -> Result<Option<LogicalPlan>> {
    fn unwrapped(plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
        match plan {
            LogicalPlan::Subquery(subquery) => {
                Ok(Some(plan_in(subquery.clone())).filter(is_correlated))
            }
            LogicalPlan::SubqueryAlias(_) | LogicalPlan::Projection(_) => {
                let input = unwrapped(plan.inputs()[0])?;
                (input.map(|input| with_input(plan.clone(), input))).transpose()
            }
            _ => Ok(None),
        }
    }
    match join.join_type {
        JoinType::Inner | JoinType::Left => unwrapped(&join.right),
        _ => Ok(None),
    }
}

/// `expr` without the subqueries that DataFusion gets wrong. In their place it reads the columns
/// that they add to `outer`.
fn replaced(expr: Expr, position: ExprPosition, outer: &mut OuterRows) -> Result<Expr> {
    let inner = position.within(&expr);
    let expr = expr
        .map_children(|child| replaced(child, inner, outer).map(Transformed::yes))?
        .data;
    if built_in::handles(&expr, position, outer.plan()) {
        return Ok(expr);
    }
    match (AnyComparison::from_expr(&expr), expr) {
        (Some(comparison), _) => comparison.value(position.tests_truth(), outer),
        (_, Expr::Exists(Exists { subquery, negated })) => {
            let exists = outer.exists(plan_in(subquery))?;
            Ok(if negated { !exists } else { exists })
        }
        (_, Expr::ScalarSubquery(subquery)) => outer.scalar(plan_in(subquery)),
        (_, other) => Ok(other),
    }
}

fn plan_in(subquery: Subquery) -> LogicalPlan {
    Arc::unwrap_or_clone(subquery.subquery)
}
