//! Our logical nodes, and the `DataFrame` methods that build them.

pub(crate) mod changes;
mod computed;
mod constant;
mod correlation;
mod count;
mod dataframe;
mod dimension;
mod diverse;
mod dominance;
mod index;
mod parts;
mod pick;
mod reduce;
mod relax;
mod reverse;
mod single_row;
mod skyline;
mod skyline_clause;
mod stop_after;
mod stop_clause;

pub(crate) use computed::{ComputedColumns, columns_of, inlined, node_count};
use constant::check_constant;
pub(crate) use correlation::{Lifted, equated, filtered, has_subquery, is_correlated, lift};
pub(crate) use count::{Amount, Count};
pub use dataframe::SkylineDataFrame;
pub use dimension::Dimension;
pub(crate) use diverse::Spread;
pub(crate) use dominance::{Axis, Direction, Dominance, holds_floats};
pub(crate) use index::{Action, Definition, IndexStatement, Method};
pub(crate) use parts::{Parts, Ranges};
pub(crate) use pick::{Depth, Pick, Rule};
pub(crate) use reduce::Reduce;
pub(crate) use relax::relax;
pub(crate) use reverse::reverse_skyline;
pub(crate) use single_row::{fixes, with_single_rows_aggregated};
pub(crate) use skyline::Skyline;
pub use skyline_clause::SkylineOf;
pub(crate) use skyline_clause::skyline;
pub(crate) use stop_after::{StopNode, StopShape};
pub use stop_clause::StopAfter;
pub(crate) use stop_clause::{is_ordered, stop_after};

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::{Extension, LogicalPlan, UserDefinedLogicalNode};

/// The node of type `T` at the top of `plan`, if that is what stands there.
pub(crate) fn node_of<T: 'static>(plan: &LogicalPlan) -> Option<&T> {
    match plan {
        LogicalPlan::Extension(extension) => extension.node.as_any().downcast_ref(),
        _ => None,
    }
}

/// Whether `test` is true of a node of `plan` or of its subqueries.
pub(crate) fn any_node(plan: &LogicalPlan, test: impl Fn(&LogicalPlan) -> bool) -> bool {
    let outcome = plan.apply_with_subqueries(|node| match test(node) {
        true => Ok(TreeNodeRecursion::Stop),
        false => Ok(TreeNodeRecursion::Continue),
    });
    matches!(outcome, Ok(TreeNodeRecursion::Stop))
}

pub(crate) fn plan_of(node: impl UserDefinedLogicalNode + 'static) -> LogicalPlan {
    LogicalPlan::Extension(Extension {
        node: std::sync::Arc::new(node),
    })
}
