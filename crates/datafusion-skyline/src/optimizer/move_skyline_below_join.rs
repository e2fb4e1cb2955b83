//! Moves a whole skyline to one side of a join that keeps every row of that side.
//!
//! ```text
//! Skyline: h.price MIN, h.rating MAX        Left Join
//!   Left Join                          =>     Skyline: h.price MIN, h.rating MAX
//!     hotels h                                  hotels h
//!     photos p                                photos p
//! ```
//!
//! The join's rows have the same dimensions as the side's, only repeated, and copies of a row
//! neither beat each other nor anything new. The skyline stays where it is if:
//!
//! - the join is an inner or a semi join: the best hotel may have no partner;
//! - the join is a full join: rows without a hotel have NULL dimensions, which may be the best;
//! - a dimension reads the other side, even as `DIFF` (grouping);
//! - the skyline is `DISTINCT`: a hotel with two photos would come out twice;
//! - the skyline is a `SKYBAND`, which counts each row's dominators: such a hotel would count twice;
//! - a dimension is volatile: each copy would have had a value of its own;
//! - the join is a cross join, and the skyline can raise an error, as for a NULL under `COMPLETE`,
//!   which it must not do when the other side is empty.

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan};
use skyline_kernels::SkylineVariant;

use super::lineage;
use crate::logical::{Skyline, node_of};
use crate::spec::SkylineSpec;

pub(super) fn move_skyline_below_join(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let ignores_copies =
        |spec: &&SkylineSpec| !spec.distinct && !matches!(spec.variant, SkylineVariant::Band(_));
    let spec = node_of::<Skyline>(&plan).map(|skyline| &skyline.spec);
    let Some(spec) = spec.filter(ignores_copies) else {
        return Ok(Transformed::no(plan));
    };
    let replace = |side: &LogicalPlan, exprs: Vec<Expr>| {
        Skyline::plan("SKYLINE OF", side.clone(), spec.with_exprs(exprs))
    };
    let exprs = spec.exprs().collect();
    let moved =
        lineage::replace_preserved_side(plan.inputs()[0], exprs, spec.may_raise(), &replace)?;
    Ok(moved.map_or(Transformed::no(plan), Transformed::yes))
}
