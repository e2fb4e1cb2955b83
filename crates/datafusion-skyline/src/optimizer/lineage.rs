//! Follows expressions down a plan.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, JoinType, Result, internal_datafusion_err};
use datafusion::logical_expr::{Expr, Join, LogicalPlan};

/// `expr`, which reads the output of `plan`, in terms of its `input`.
///
/// `None` unless `plan` only computes or renames columns, and `expr` comes out the same when it is
/// evaluated once more.
pub(super) fn below(expr: &Expr, plan: &LogicalPlan, input: &LogicalPlan) -> Option<Expr> {
    let source = |position: usize| match plan {
        LogicalPlan::Projection(projection) => Some(projection.expr[position].clone().unalias()),
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => Some(Expr::Column(Column::from(
            input.schema().qualified_field(position),
        ))),
        _ => None,
    };
    let traced = expr.clone().transform_up(|expr| {
        let Expr::Column(column) = &expr else {
            return Ok(Transformed::no(expr));
        };
        let traced = source(plan.schema().index_of_column(column)?);
        traced
            .map(Transformed::yes)
            .ok_or_else(|| internal_datafusion_err!("no source of {column}"))
    });
    Some(traced.ok()?.data).filter(is_repeatable)
}

/// Whether the columns that `expr` names decide its value.
pub(super) fn is_repeatable(expr: &Expr) -> bool {
    let hides_inputs = |expr: &Expr| {
        use Expr::*;
        Ok(match expr {
            ScalarSubquery(subquery) => !subquery.outer_ref_columns.is_empty(),
            other => matches!(
                other,
                InSubquery(_) | Exists(_) | SetComparison(_) | OuterReferenceColumn(..)
            ),
        })
    };
    !expr.is_volatile() && expr.exists(hides_inputs).is_ok_and(|found| !found)
}

pub(super) fn reads_only(expr: &Expr, schema: &DFSchema) -> bool {
    expr.column_refs()
        .into_iter()
        .all(|column| schema.has_column(column))
}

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

    pub(super) fn of(self, join: &Join) -> &LogicalPlan {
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
        !self
            .pick(
                [RightSemi, RightAnti, RightMark],
                [LeftSemi, LeftAnti, LeftMark],
            )
            .contains(&join.join_type)
    }

    /// Whether each of this side's rows comes out at least once, and no row comes out without one.
    pub(super) fn is_kept_whole(self, join: &Join) -> bool {
        use JoinType::*;
        self.pick([Left, LeftMark], [Right, RightMark])
            .contains(&join.join_type)
    }
}

/// Such a join keeps both sides whole, or else is empty.
pub(super) fn is_cross_join(join: &Join) -> bool {
    join.join_type == JoinType::Inner && join.on.is_empty() && join.filter.is_none()
}

/// What to put in the place of a side, given some expressions over it.
type Place<'a> = &'a dyn Fn(&LogicalPlan, Vec<Expr>) -> Result<LogicalPlan>;

/// `plan` with `place` applied to a side of its first join: one that is kept whole, and that has all
/// that `exprs` read. A cross join may be empty, so its side will do only if nothing can raise.
pub(super) fn on_side_kept_whole(
    plan: &LogicalPlan,
    exprs: Vec<Expr>,
    may_raise: bool,
    place: Place,
) -> Result<Option<LogicalPlan>> {
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
            let input = plan.inputs()[0];
            let traced = exprs
                .iter()
                .map(|expr| below(expr, plan, input))
                .collect::<Option<_>>();
            let Some(input) = traced
                .map(|exprs| on_side_kept_whole(input, exprs, may_raise, place))
                .transpose()?
                .flatten()
            else {
                return Ok(None);
            };
            Ok(Some(
                plan.clone()
                    .map_children(|_| Ok(Transformed::yes(input.clone())))?
                    .data,
            ))
        }
        LogicalPlan::Join(join) => {
            let cannot_raise = !may_raise && exprs.iter().all(|expr| expr.try_as_col().is_some());
            let will_do = |side: &Side| {
                (side.is_kept_whole(join) || (is_cross_join(join) && cannot_raise))
                    && exprs
                        .iter()
                        .all(|expr| reads_only(expr, side.of(join).schema()))
            };
            let Some(side) = Side::BOTH.into_iter().find(will_do) else {
                return Ok(None);
            };
            let input = place(side.of(join), exprs)?;
            Ok(Some(LogicalPlan::Join(side.replace(join.clone(), input))))
        }
        _ => Ok(None),
    }
}
