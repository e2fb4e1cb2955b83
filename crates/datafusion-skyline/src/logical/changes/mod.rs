//! The nodes that answer `EMIT CHANGES`.
//!
//! The query is `flattened` into its rows and what is made of them. A `Changes` node then takes the
//! place of its skyline, its stop and its select list. Below it, an `Arrivals` node marks the table
//! whose rows come and go, and keeps conditions from being applied before those are counted.

mod arrivals;
mod flattened;
mod follow;
mod node;
mod sweep;

use datafusion::logical_expr::LogicalPlan;

pub(crate) use self::arrivals::Arrivals;
pub(crate) use self::flattened::Flattened;
pub(crate) use self::follow::{Lifetime, follow};
pub(crate) use self::node::order_of_changes;
pub(crate) use self::node::{Changes, Clock};
pub(crate) use self::sweep::sweep;
use super::skyline::Skyline;
use super::stop_after::StopNode;
use super::{Preference, node_of};

/// The columns that follow the selected ones.
pub(crate) const OP: &str = "_op";
pub(crate) const AT: &str = "_at";

pub(crate) fn refusal(form: &str) -> String {
    format!(
        "EMIT CHANGES cannot follow {form}: it keeps one skyline and one STOP AFTER up to date, row by row"
    )
}

/// What the user wrote to get the top of `plan`.
pub(crate) fn name_of(plan: &LogicalPlan) -> String {
    let name = match plan {
        LogicalPlan::Aggregate(_) => "GROUP BY or an aggregate",
        LogicalPlan::Window(_) => "a window function",
        LogicalPlan::Distinct(_) => "SELECT DISTINCT",
        LogicalPlan::Limit(_) => "LIMIT, or an OFFSET without STOP AFTER",
        LogicalPlan::Unnest(_) => "UNNEST",
        _ if node_of::<Skyline>(plan).is_some() => "both RELAX and SKYLINE OF",
        _ if node_of::<StopNode>(plan).is_some() => "a second STOP AFTER",
        _ => node_of::<Preference>(plan).map_or("this query", |node| node.form.name()),
    };
    name.to_owned()
}
