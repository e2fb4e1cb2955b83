//! Follows expressions down a plan.
//!
//! A side of a join is *preserved* if each of its rows comes out, and no row comes out without one
//! of them, as with the left side of a left join.

use std::borrow::Cow;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, JoinType, Result};
use datafusion::logical_expr::{Expr, Join, LogicalPlan};

use crate::logical::{columns_of, has_subquery, inlined};

/// `expr`, which reads the output of `plan`, in terms of its `input`.
///
/// `None` unless `plan` only computes or renames columns, and `expr` comes out the same when it is
/// evaluated once more.
pub(super) fn below(expr: &Expr, plan: &LogicalPlan, input: &LogicalPlan) -> Option<Expr> {
    let sources = match plan {
        LogicalPlan::Projection(projection) => Cow::Borrowed(&projection.expr),
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => {
            Cow::Owned(columns_of(input.schema()))
        }
        _ => return None,
    };
    // Replaces each output column of `plan` by the expression that computes it.
    inlined(expr, plan.schema(), &sources).filter(is_repeatable)
}

/// Whether the columns that `expr` names decide its value.
pub(super) fn is_repeatable(expr: &Expr) -> bool {
    !expr.is_volatile() && !expr.contains_outer() && !has_subquery(expr)
}

pub(super) fn reads_only(expr: &Expr, schema: &DFSchema) -> bool {
    expr.column_refs()
        .into_iter()
        .all(|column| schema.has_column(column))
}

/// One of the two inputs of a join.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Side {
    Left,
    Right,
}

impl Side {
    pub(super) const BOTH: [Self; 2] = [Self::Left, Self::Right];

    pub(super) fn pick<T>(self, left: T, right: T) -> T {
        match self {
            Self::Left => left,
            Self::Right => right,
        }
    }

    pub(super) fn input(self, join: &Join) -> &LogicalPlan {
        self.pick(&join.left, &join.right)
    }

    /// `join` with `input` on this side.
    pub(super) fn replace(self, mut join: Join, input: LogicalPlan) -> Join {
        *self.pick(&mut join.left, &mut join.right) = input.into();
        join
    }

    /// Whether this side's columns are among the join's.
    pub(super) fn is_visible(self, join: &Join) -> bool {
        use JoinType::*;
        let hide_left = [RightSemi, RightAnti, RightMark];
        let hide_right = [LeftSemi, LeftAnti, LeftMark];
        !self.pick(hide_left, hide_right).contains(&join.join_type)
    }

    /// Whether each of this side's rows comes out at least once, and no row comes out without one.
    pub(super) fn is_preserved(self, join: &Join) -> bool {
        use JoinType::*;
        // A mark join gives each row of one side once, with a flag for whether it has a partner.
        self.pick([Left, LeftMark], [Right, RightMark])
            .contains(&join.join_type)
    }
}

/// Whether `join` pairs all rows. It then preserves both sides, unless one is empty.
pub(super) fn is_cross_join(join: &Join) -> bool {
    join.join_type == JoinType::Inner && join.on.is_empty() && join.filter.is_none()
}

/// A function that makes a join's new input from the old one and some expressions over it.
type ReplaceSide<'a> = &'a dyn Fn(&LogicalPlan, Vec<Expr>) -> Result<LogicalPlan>;

/// `plan` with `replace` applied to a side of its first join: one that is preserved, and that has all
/// that `exprs` read. A cross join's side qualifies only if the new node cannot fail: it would see
/// rows that an empty other side had kept from it.
///
/// `may_raise` says whether the node that `replace` adds can fail on some rows. `None` if no side
/// qualifies.
pub(super) fn replace_preserved_side(
    plan: &LogicalPlan,
    exprs: Vec<Expr>,
    may_raise: bool,
    replace: ReplaceSide,
) -> Result<Option<LogicalPlan>> {
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
            let input = plan.inputs()[0];
            let traced = exprs.iter().map(|expr| below(expr, plan, input));
            let Some(exprs) = traced.collect() else {
                return Ok(None);
            };
            let Some(input) = replace_preserved_side(input, exprs, may_raise, replace)? else {
                return Ok(None);
            };
            let replaced = plan
                .clone()
                .map_children(|_| Ok(Transformed::yes(input.clone())));
            Ok(Some(replaced?.data))
        }
        LogicalPlan::Join(join) => {
            let cannot_raise = !may_raise && exprs.iter().all(|expr| expr.try_as_col().is_some());
            let qualifies = |side: &Side| {
                (side.is_preserved(join) || (is_cross_join(join) && cannot_raise))
                    && exprs
                        .iter()
                        .all(|expr| reads_only(expr, side.input(join).schema()))
            };
            let Some(side) = Side::BOTH.into_iter().find(qualifies) else {
                return Ok(None);
            };
            let input = replace(side.input(join), exprs)?;
            Ok(Some(LogicalPlan::Join(side.replace(join.clone(), input))))
        }
        _ => Ok(None),
    }
}
