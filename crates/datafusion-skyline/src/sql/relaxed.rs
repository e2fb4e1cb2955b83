//! Gathers the relaxed conditions of one SELECT, from its WHERE and its joins.
//!
//! A *relaxed* condition is one inside `RELAX(…)`, which rows may miss. The others are *strict*.
//! Each relaxed one arrives inside a marker, a function call that has carried it through
//! DataFusion's planner.

use std::sync::Arc;

use datafusion::common::{JoinType, Result, plan_err};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan};

use super::markers::Marker;
use crate::logical;

/// `None` unless `filter` is the WHERE of a SELECT with relaxed conditions.
pub(super) fn lower(filter: &Filter) -> Result<Option<LogicalPlan>> {
    let marks_where = |condition: &&Expr| {
        Marker::Relax
            .find(condition)
            .is_some_and(|(_, args)| args.is_empty())
    };
    if !split_conjunction(&filter.predicate).iter().any(marks_where) {
        return Ok(None);
    }
    let mut relaxed = Vec::new();
    // `true`: a condition of the topmost join could as well stand in WHERE.
    let mut input = without_relaxed(&filter.input, true, &mut relaxed)?;
    if let Some(strict) = strict_part(&filter.predicate, &mut relaxed) {
        input = LogicalPlan::Filter(Filter::try_new(strict, Arc::new(input))?);
    }
    logical::relax(input, relaxed).map(Some)
}

/// `condition` without its relaxed conjuncts, which go to `relaxed`.
fn strict_part(condition: &Expr, relaxed: &mut Vec<Expr>) -> Option<Expr> {
    let mut strict = Vec::new();
    for part in split_conjunction(condition) {
        match Marker::Relax.find(part) {
            Some((_, args)) => relaxed.extend(args.iter().cloned()),
            None => strict.push(part.clone()),
        }
    }
    conjunction(strict)
}

/// `plan` without the relaxed conditions of its joins, which go to `relaxed`. A condition can leave
/// a join if it could as well stand in WHERE, which `may_leave` tells.
fn without_relaxed(
    plan: &LogicalPlan,
    may_leave: bool,
    relaxed: &mut Vec<Expr>,
) -> Result<LogicalPlan> {
    use JoinType::*;
    let LogicalPlan::Join(join) = plan else {
        return Ok(plan.clone());
    };
    let mut join = join.clone();
    let [left, right] = [
        [Inner, Left, LeftSemi, LeftAnti],
        [Inner, Right, RightSemi, RightAnti],
    ]
    .map(|kinds| may_leave && kinds.contains(&join.join_type));
    join.left = Arc::new(without_relaxed(&join.left, left, relaxed)?);
    join.right = Arc::new(without_relaxed(&join.right, right, relaxed)?);
    let before = relaxed.len();
    join.filter = join.filter.and_then(|on| strict_part(&on, relaxed));
    if relaxed.len() > before && !may_leave {
        return plan_err!(
            "RELAX cannot stand on the side of an outer join that may be missing; put that side in a subquery"
        );
    }
    Ok(LogicalPlan::Join(join))
}
