//! The nodes that answer `EMIT CHANGES`.
//!
//! The query is first flattened into its input rows and expressions over them. A `Changes` node
//! then takes the place of its skyline, its stop and its select list. Below it, an `Arrivals` node
//! marks the table whose rows arrive, and keeps filters from being applied before those rows are
//! counted.
//!
//! - `flattened` flattens the query. Its *stop* is its `STOP AFTER`, our top-N.
//! - `node` and `arrivals` are the two nodes.
//! - `follow` builds them for arriving rows, and `sweep` for a parameter that runs through a range.
//! - `clause` is the clause on a `DataFrame`.

mod arrivals;
mod clause;
mod flattened;
mod follow;
mod node;
mod sweep;

use datafusion::logical_expr::LogicalPlan;

pub(crate) use self::arrivals::Arrivals;
pub use self::clause::EmitChanges;
pub(crate) use self::flattened::FlatQuery;
pub(crate) use self::follow::follow;
pub(crate) use self::node::{Changes, Timeline, order_of_changes};
pub(crate) use self::sweep::{SweepSpec, sweep};
use super::skyline::Skyline;
use super::stop_after::StopNode;
use super::{Preference, node_of};

/// The columns that follow the selected ones.
pub(crate) const OP: &str = "_op";
pub(crate) const AT: &str = "_at";

/// The message for a `form` of query that cannot be kept up to date.
pub(crate) fn unsupported(form: &str) -> String {
    format!(
        "EMIT CHANGES cannot follow {form}: it keeps one skyline and one STOP AFTER up to date, row by row"
    )
}

/// What the user wrote to get the top of `plan`.
pub(crate) fn sql_name(plan: &LogicalPlan) -> &'static str {
    match plan {
        LogicalPlan::Aggregate(_) => "GROUP BY or an aggregate",
        LogicalPlan::Window(_) => "a window function",
        LogicalPlan::Distinct(_) => "SELECT DISTINCT",
        LogicalPlan::Limit(_) => "LIMIT, or an OFFSET without STOP AFTER",
        LogicalPlan::Unnest(_) => "UNNEST",
        _ if node_of::<Skyline>(plan).is_some() => "both RELAX and SKYLINE OF",
        _ if node_of::<StopNode>(plan).is_some() => "a second STOP AFTER",
        _ => node_of::<Preference>(plan).map_or("this query", |node| node.form.name()),
    }
}
