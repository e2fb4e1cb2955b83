//! Puts a reducer under each side of the joins below a skyline.
//!
//! ```text
//! Skyline: h.price MIN, r.stars MAX         Skyline: h.price MIN, r.stars MAX
//!   Inner Join: h.town = r.town        =>     Inner Join: h.town = r.town
//!     hotels h                                  SkylineReduce: h.price MIN, h.town DIFF
//!     restaurants r                             SkylineReduce: r.stars MAX, r.town DIFF
//! ```
//!
//! Suppose that a row dominates another in its side's dimensions, and agrees with it in all else
//! that the plan looks at on the way up. Then both have the same partners and pass the same
//! filters, so whatever the second turns into is dominated by what the first turns into. Dropping
//! the second leaves no partner newly unmatched, so this holds for every kind of join.
//!
//! The same holds for a chain of k dominators, or for any k, so `LEVELS` and `SKYBAND` are pushed too.
//!
//! "All else" becomes `DIFF`. Leaving any of it out would be wrong:
//!
//! - the join keys: the cheapest hotel may be in a town without restaurants. They are needless
//!   only if the side's rows all come out and nothing above reads the other side;
//! - the columns of a residual condition or of a filter: the cheapest hotel may fail it;
//! - the columns of a dimension over both sides: `abs(h.x - r.x)` is not monotone in `h.x`.
//!
//! The push ends at anything volatile, and at any node whose result for one row depends on other
//! rows: an aggregate, a window function, a limit.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, Join, LogicalPlan};

use super::lineage;
use super::lineage::Side;
use crate::logical::{Reduce, Skyline, node_of, plan_of};
use crate::spec::{DimensionSpec, Direction, SkylineSpec};

/// The last rule of a pass.
pub(super) fn push_reducers_below_joins(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    match node_of::<Skyline>(&plan)
        .filter(|skyline| skyline.spec.can_be_reduced())
        .map(|skyline| skyline.spec.clone())
    {
        Some(spec) => plan.map_children(|input| push(input, &spec)),
        None => Ok(Transformed::no(plan)),
    }
}

/// The first rule of a pass, so that no other rule ever meets a reducer.
pub(super) fn remove_reducers(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    match node_of::<Reduce>(&plan) {
        Some(reduce) => Ok(Transformed::yes(
            remove_reducers(reduce.input.as_ref().clone())?.data,
        )),
        None => Ok(Transformed::no(plan)),
    }
}

/// Rows of `plan` that are dominated in `of` do not matter.
fn push(plan: LogicalPlan, spec: &SkylineSpec) -> Result<Transformed<LogicalPlan>> {
    match &plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => {
            plan.clone().map_children(|input| {
                match spec
                    .exprs()
                    .map(|expr| lineage::below(&expr, &plan, &input))
                    .collect::<Option<Vec<_>>>()
                {
                    Some(exprs) => push(input, &spec.with_exprs(exprs)),
                    None => Ok(Transformed::no(input)),
                }
            })
        }
        LogicalPlan::Filter(filter) if lineage::is_repeatable(&filter.predicate) => {
            let mut spec = spec.clone();
            spec.dimensions.extend(as_diffs(&filter.predicate));
            plan.map_children(|input| push(input, &spec))
        }
        LogicalPlan::Join(join) => {
            let mut reduced = Transformed::no(join.clone());
            for side in Side::BOTH {
                if let Some(spec) = share_of(join, side, spec) {
                    let input = Arc::new(push(side.of(join).clone(), &spec)?.data);
                    reduced = Transformed::yes(
                        side.replace(reduced.data, plan_of(Reduce { input, spec })),
                    );
                }
            }
            Ok(reduced.update_data(LogicalPlan::Join))
        }
        _ => Ok(Transformed::no(plan)),
    }
}

fn as_diffs(condition: &Expr) -> impl Iterator<Item = DimensionSpec> {
    split_conjunction(condition)
        .into_iter()
        .cloned()
        .map(DimensionSpec::diff)
}

/// The dimensions in which one side's rows can be compared before the join.
fn share_of(join: &Join, side: Side, spec: &SkylineSpec) -> Option<SkylineSpec> {
    let schema = side.of(join).schema();
    let is_own = |dimension: &DimensionSpec| lineage::reads_only(&dimension.expr, schema);
    let all_come_out = side.is_kept_whole(join) || lineage::is_cross_join(join);
    let mut looked_at = spec.dimensions.clone();
    if !(all_come_out && looked_at.iter().all(is_own)) {
        let keys = join
            .on
            .iter()
            .map(|(left, right)| side.pick(left, right).clone());
        looked_at.extend(
            keys.map(DimensionSpec::diff)
                .chain(join.filter.iter().flat_map(as_diffs)),
        );
    }
    let mut conditions = join
        .on
        .iter()
        .flat_map(|(left, right)| [left, right])
        .chain(&join.filter);
    if !side.is_visible(join) || !conditions.all(lineage::is_repeatable) {
        return None;
    }

    let mut dimensions = Vec::new();
    for dimension in looked_at
        .into_iter()
        .filter(|dimension| dimension.expr.any_column_refs())
    {
        let mut own_columns: Vec<_> = dimension
            .expr
            .column_refs()
            .into_iter()
            .filter(|column| schema.has_column(column))
            .collect();
        own_columns.sort();
        let parts = match is_own(&dimension) {
            true => vec![dimension.clone()],
            false => own_columns
                .into_iter()
                .map(|column| DimensionSpec::diff(Expr::Column(column.clone())))
                .collect(),
        };
        for part in parts {
            let is_same = |other: &DimensionSpec| {
                other.expr == part.expr && other.direction == part.direction
            };
            if !dimensions.iter().any(is_same) {
                dimensions.push(part);
            }
        }
    }
    let can_drop_rows = dimensions
        .iter()
        .any(|dimension| spec.distinct || dimension.direction != Direction::Diff);
    can_drop_rows.then_some(SkylineSpec {
        dimensions: dimensions,
        ..*spec
    })
}
