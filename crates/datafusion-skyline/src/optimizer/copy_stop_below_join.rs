//! Copies a stop (a `STOP AFTER`, our top-N) to one side of a join that keeps every row of that
//! side: the *conservative* policy of Carey and Kossmann.
//!
//! ```text
//! StopAfter: 10 ORDER BY h.price         StopAfter: 10 ORDER BY h.price
//!   Left Join                       =>     Left Join
//!     hotels h                               StopAfter: 10 ORDER BY h.price
//!     photos p                               photos p
//! ```
//!
//! The first ten hotels make ten joined rows at least, and no later hotel makes an earlier one. The
//! stop on top stays, since ten hotels may make more than ten rows. There is no copy if:
//!
//! - the join or a filter can drop a hotel: fewer than ten rows might be left;
//! - a key or a `PER` group reads the other side, or is volatile;
//! - the count is a percentage, which depends on the size of the join;
//! - the join is a cross join and a key is computed: it must not raise if the other side is empty.

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::lineage;
use crate::logical::{ComputedColumns, StopNode, node_of, plan_of};
use crate::spec::{CountUnit, StopSpec};

pub(super) fn copy_stop_below_join(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let is_wanted = |stop: &&StopNode| stop.spec.unit == CountUnit::Rows && !stop.has_copy;
    let Some(stop) = node_of::<StopNode>(&plan).filter(is_wanted) else {
        return Ok(Transformed::no(plan));
    };
    let columns = stop.columns().cloned().collect();
    let replace = |side: &LogicalPlan, exprs: Vec<Expr>| copy(stop, side, exprs);
    // `false`: the copy raises no error of its own on any row.
    let Some(input) = lineage::replace_preserved_side(&stop.input, columns, false, &replace)?
    else {
        return Ok(Transformed::no(plan));
    };
    Ok(Transformed::yes(plan_of(StopNode {
        input: input.into(),
        has_copy: true,
        ..stop.clone()
    })))
}

/// `side` under a copy of `stop`, whose keys and groups are `exprs` there.
fn copy(stop: &StopNode, side: &LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    let mut computed = ComputedColumns::over(side.clone());
    let to_column =
        |expr: Expr| Expr::Column(computed.add(expr.clone(), &expr.schema_name().to_string()));
    let columns: Vec<_> = exprs.into_iter().map(to_column).collect();
    let copy = StopNode {
        is_sorted: false,
        spec: StopSpec {
            keeps_offset: true,
            ..stop.spec.clone()
        },
        ..stop.over(computed.into_plan()?, columns.into_iter())
    };
    ComputedColumns::remove(plan_of(copy), side.schema())
}
