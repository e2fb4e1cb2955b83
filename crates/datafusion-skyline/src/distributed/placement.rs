//! Whether a plan can run on a cluster.

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, plan_err};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::{TableType, source_as_provider};
use datafusion::logical_expr::LogicalPlan;

use crate::datasource::TableLocation;
use crate::logical::changes::Changes;
use crate::logical::node_of;
use crate::workarounds::Apply;

/// Where a plan runs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Place {
    /// It reads no table, or only those that describe the session or generate their rows.
    Client,
    /// It reads files, and nothing else.
    Cluster,
}

/// An error if it can run in neither.
pub fn place_of(plan: &LogicalPlan) -> Result<Place> {
    let (mut reads_files, mut of_the_client) = (false, None);
    plan.apply_with_subqueries(|node| {
        match node {
            _ if node_of::<Changes>(node).is_some() => {
                return plan_err!("EMIT CHANGES cannot run on a cluster, whose stages each run to their end; run it without one");
            }
            _ if node_of::<Apply>(node).is_some() => {
                return plan_err!("a cluster cannot run a subquery for each outer row; correlate it by equalities in its WHERE, or run it without a cluster");
            }
            LogicalPlan::RecursiveQuery(_) => of_the_client = Some("a recursive CTE".to_owned()),
            LogicalPlan::TableScan(scan) => {
                let (table, name) = (source_as_provider(&scan.source)?, &scan.table_name);
                let is_call = name.table().ends_with("()") || name.table().starts_with("skyline_points(");
                let is_generated = is_call || name.schema() == Some("information_schema") || table.table_type() == TableType::Temporary;
                if table.is::<ListingTable>() || TableLocation::from_table(&*table).is_some() {
                    reads_files = true;
                } else if is_generated {
                    of_the_client.get_or_insert_with(|| name.to_string());
                } else {
                    return plan_err!("the table {name} is in the client's memory or comes from a pipe, and a cluster reads only files; COPY it to one that every executor can reach");
                }
            }
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    match (reads_files, of_the_client) {
        (false, _) => Ok(Place::Client),
        (true, None) => Ok(Place::Cluster),
        (true, Some(name)) => plan_err!(
            "a cluster cannot read {name} beside its files; COPY those rows to a file first"
        ),
    }
}
