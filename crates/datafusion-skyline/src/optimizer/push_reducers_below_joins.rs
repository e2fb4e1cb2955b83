//! Puts a reducer under each side of the joins below a skyline. A reducer is a node that may drop
//! dominated rows early; the skyline above still decides the answer.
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
//! "All else" becomes `DIFF` (grouping) dimensions. Leaving any of it out would be wrong:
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
use crate::logical::{Reduce, Skyline, node_of, transparent_plan_of};
use crate::spec::{DimensionSpec, Direction, SkylineSpec};

/// Adds the reducers. It is the last rewrite of a pass.
pub(super) fn push_reducers_below_joins(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let spec = node_of::<Skyline>(&plan).map(|skyline| skyline.spec.clone());
    match spec.filter(SkylineSpec::can_be_reduced) {
        Some(spec) => plan.map_children(|input| push(input, &spec)),
        None => Ok(Transformed::no(plan)),
    }
}

/// Removes the reducers of the previous pass, so that neither the session's rules nor our rewrites meet one.
pub(super) fn remove_reducers(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    match node_of::<Reduce>(&plan) {
        Some(reduce) => Ok(Transformed::yes(
            remove_reducers(reduce.input.as_ref().clone())?.data,
        )),
        None => Ok(Transformed::no(plan)),
    }
}

/// Adds reducers below the joins of `plan`, whose rows do not matter if they are dominated under `spec`.
fn push(plan: LogicalPlan, spec: &SkylineSpec) -> Result<Transformed<LogicalPlan>> {
    match &plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => {
            plan.clone().map_children(|input| {
                let traced = spec
                    .exprs()
                    .map(|expr| lineage::below(&expr, &plan, &input));
                match traced.collect::<Option<Vec<_>>>() {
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
                if let Some(spec) = spec_for_side(join, side, spec) {
                    let input = Arc::new(push(side.input(join).clone(), &spec)?.data);
                    reduced = Transformed::yes(
                        side.replace(reduced.data, transparent_plan_of(Reduce { input, spec })),
                    );
                }
            }
            Ok(reduced.update_data(LogicalPlan::Join))
        }
        _ => Ok(Transformed::no(plan)),
    }
}

/// Each term of `condition` as a `DIFF` dimension, so that only rows that fare alike compete.
fn as_diffs(condition: &Expr) -> impl Iterator<Item = DimensionSpec> {
    split_conjunction(condition)
        .into_iter()
        .cloned()
        .map(DimensionSpec::diff)
}

/// The dimensions in which one side's rows can be compared before the join.
fn spec_for_side(join: &Join, side: Side, spec: &SkylineSpec) -> Option<SkylineSpec> {
    let schema = side.input(join).schema();
    let is_on_side = |dimension: &DimensionSpec| lineage::reads_only(&dimension.expr, schema);
    let all_come_out = side.is_preserved(join) || lineage::is_cross_join(join);
    let mut conditions = (join.on.iter())
        .flat_map(|(left, right)| [left, right])
        .chain(&join.filter);
    if !side.is_visible(join) || !conditions.all(lineage::is_repeatable) {
        return None;
    }
    let mut read_above = spec.dimensions.clone();
    if !(all_come_out && read_above.iter().all(is_on_side)) {
        let keys = join.on.iter().map(|(left, right)| side.pick(left, right));
        read_above.extend(keys.cloned().map(DimensionSpec::diff));
        read_above.extend(join.filter.iter().flat_map(as_diffs));
    }
    read_above.retain(|dimension| dimension.expr.any_column_refs());

    let mut dimensions = Vec::new();
    for dimension in read_above {
        let parts = if is_on_side(&dimension) {
            vec![dimension]
        } else {
            let mut columns = Vec::from_iter(dimension.expr.column_refs().into_iter().cloned());
            columns.retain(|column| schema.has_column(column));
            columns.sort();
            columns
                .into_iter()
                .map(Expr::Column)
                .map(DimensionSpec::diff)
                .collect()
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
    // With `DIFF` dimensions alone no row dominates another, and only `DISTINCT` drops any.
    let can_drop_rows = dimensions
        .iter()
        .any(|dimension| spec.distinct || dimension.direction != Direction::Diff);
    can_drop_rows.then_some(SkylineSpec {
        dimensions,
        ..*spec
    })
}
