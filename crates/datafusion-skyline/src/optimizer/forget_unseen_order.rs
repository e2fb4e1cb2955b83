//! Lets a stop (a `STOP AFTER`, our top-N) leave its rows unsorted where nothing above can see
//! their order.
//!
//! ```text
//! Aggregate: sum(salary)                     Aggregate: sum(salary)
//!   StopAfter: 1000 ORDER BY salary     =>     StopAfter: 1000 ORDER BY salary (unsorted)
//! ```
//!
//! The same rows come out. The order stays under anything that users expect to follow it, though
//! SQL does not promise that: `array_agg`, `row_number() OVER ()`, a LIMIT.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, LogicalPlan};

use crate::logical::{Skyline, StopNode, node_of, plan_of};

pub(super) fn forget_unseen_order(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    match ignores_order(&plan) {
        true => plan.map_children(unsorted),
        false => Ok(Transformed::no(plan)),
    }
}

/// Whether the top node of `plan` has no use for the order of its input.
fn ignores_order(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Aggregate(aggregate) => aggregate.aggr_expr.iter().all(is_commutative),
        LogicalPlan::Join(_) | LogicalPlan::Sort(_) => true,
        _ => {
            node_of::<Skyline>(plan).is_some()
                || node_of::<StopNode>(plan).is_some_and(|stop| !stop.order.is_empty())
        }
    }
}

/// Whether `aggregate` is known not to depend on the order of its rows. An unknown one keeps the sort.
fn is_commutative(aggregate: &Expr) -> bool {
    const NAMES: [&str; 16] = [
        "approx_distinct",
        "avg",
        "bit_and",
        "bit_or",
        "bit_xor",
        "bool_and",
        "bool_or",
        "corr",
        "count",
        "max",
        "median",
        "min",
        "stddev",
        "stddev_pop",
        "sum",
        "var",
    ];
    match aggregate {
        Expr::Alias(alias) => is_commutative(&alias.expr),
        Expr::AggregateFunction(call) => NAMES.contains(&call.func.name()),
        _ => false,
    }
}

/// Marks as unsorted the stops that `plan` reaches through nodes that only pass rows on.
fn unsorted(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if let Some(stop) = node_of::<StopNode>(&plan).filter(|stop| stop.is_sorted) {
        return Ok(Transformed::yes(plan_of(StopNode {
            is_sorted: false,
            ..stop.clone()
        })));
    }
    match plan {
        LogicalPlan::Projection(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Union(_) => plan.map_children(unsorted),
        _ => Ok(Transformed::no(plan)),
    }
}
