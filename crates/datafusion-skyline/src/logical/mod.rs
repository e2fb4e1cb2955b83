//! Our logical nodes, and the `DataFrame` methods that build them.
//!
//! The nodes:
//!
//! - `skyline`, and `stop_after` for our top-N.
//! - `preference`: depth columns, `WITHIN`, `REVERSE SKYLINE OF` and `DIVERSE BY`.
//! - `reduce`: drops dominated rows early, below a join.
//! - `row_groups`: keeps a Parquet scan to some row groups.
//! - `index`: the statements about indexes.
//! - `changes`: the nodes of `EMIT CHANGES`.
//!
//! From a clause to its nodes:
//!
//! - `dataframe`: the public methods.
//! - `skyline_clause` and `dimension` for `SKYLINE OF`, and `stop_clause` for `STOP AFTER`.
//! - `diverse`, `relax` and `reverse` for the clauses of those names.
//!
//! What they share:
//!
//! - `extension` puts a node into a plan, and finds it there.
//! - `computed` turns expressions into columns, and `with_dimensions` does so for dimensions.
//! - `constant` checks the expressions that must have one value for a whole query.
//! - `correlation` and `single_row` make our nodes work in correlated subqueries.

pub(crate) mod changes;
mod computed;
mod constant;
mod correlation;
mod dataframe;
mod dimension;
mod diverse;
mod extension;
mod index;
mod preference;
mod reduce;
mod relax;
mod reverse;
mod row_groups;
mod single_row;
mod skyline;
mod skyline_clause;
mod stop_after;
mod stop_clause;
mod with_dimensions;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;

pub use self::changes::EmitChanges;
pub(crate) use self::computed::{ComputedColumns, columns_of, inlined, node_count};
pub(crate) use self::correlation::{Lifted, equated, filtered, has_subquery, is_correlated, lift};
pub use self::dataframe::SkylineDataFrame;
pub use self::dimension::Dimension;
pub(crate) use self::diverse::{DEFAULT_WEIGHT, Diversification};
pub(crate) use self::extension::{
    is_filter_barrier, node_of, plan_of, transparent_plan_of, unwrapped,
};
pub(crate) use self::index::{IndexAction, IndexDefinition, IndexMethod, IndexStatement};
pub(crate) use self::preference::Preference;
pub(crate) use self::reduce::Reduce;
pub(crate) use self::relax::relax;
pub(crate) use self::reverse::reverse_skyline;
pub(crate) use self::row_groups::{FileRanges, RowGroupSelection};
pub(crate) use self::single_row::{selects_one_group, with_single_rows_aggregated};
pub(crate) use self::skyline::Skyline;
pub use self::skyline_clause::SkylineOf;
pub(crate) use self::skyline_clause::skyline;
pub(crate) use self::stop_after::StopNode;
pub use self::stop_clause::StopAfter;
pub(crate) use self::stop_clause::{is_ordered, stop_after, stop_after_with_trailing_keys};

/// Whether `test` is true of a node of `plan` or of its subqueries.
pub(crate) fn any_node(plan: &LogicalPlan, test: impl Fn(&LogicalPlan) -> bool) -> bool {
    let outcome = plan.apply_with_subqueries(|node| match test(node) {
        true => Ok(TreeNodeRecursion::Stop),
        false => Ok(TreeNodeRecursion::Continue),
    });
    matches!(outcome, Ok(TreeNodeRecursion::Stop))
}
