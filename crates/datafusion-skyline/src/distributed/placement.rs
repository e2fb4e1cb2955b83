//! Whether a plan can run on a cluster.

use datafusion::catalog::information_schema::INFORMATION_SCHEMA;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::{TableType, source_as_provider};
use datafusion::logical_expr::LogicalPlan;

use crate::datasource::TableLocation;
use crate::functions::POINTS_FUNCTION;
use crate::logical::changes::Changes;
use crate::logical::node_of;
use crate::workarounds::Apply;

/// Where a plan runs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Placement {
    /// It reads no table, or only those that describe the session or generate their rows.
    Client,
    /// It reads files, and nothing else.
    Cluster,
}

/// Where `plan` can run. An error if that is nowhere.
pub fn placement(plan: &LogicalPlan) -> Result<Placement> {
    let mut reads_files = false;
    // The first thing found that only the client can give.
    let mut client_only = None;
    plan.apply_with_subqueries(|node| {
        match node {
            _ if node_of::<Changes>(node).is_some() => {
                return plan_err!("EMIT CHANGES cannot run on a cluster, whose stages each run to their end; run it without one");
            }
            _ if node_of::<Apply>(node).is_some() => {
                return plan_err!("a cluster cannot run a subquery for each outer row; correlate it by equalities in its WHERE, or run it without a cluster");
            }
            LogicalPlan::RecursiveQuery(_) => client_only = Some("a recursive CTE".to_owned()),
            LogicalPlan::TableScan(scan) => {
                let table = source_as_provider(&scan.source)?;
                let name = &scan.table_name;
                if table.is::<ListingTable>() || TableLocation::from_table(&*table).is_some() {
                    reads_files = true;
                } else if table.table_type() == TableType::Temporary || is_generated(name) {
                    client_only.get_or_insert_with(|| name.to_string());
                } else {
                    return plan_err!("the table {name} is in the client's memory or comes from a pipe, and a cluster reads only files; COPY it to one that every executor can reach");
                }
            }
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    match (reads_files, client_only) {
        (false, _) => Ok(Placement::Client),
        (true, None) => Ok(Placement::Cluster),
        (true, Some(name)) => plan_err!(
            "a cluster cannot read {name} beside its files; COPY those rows to a file first"
        ),
    }
}

/// Whether the scan `name` reads a table function, or the information schema.
///
/// Their providers have no common type, so only the name tells. DataFusion names a function's scan
/// `function()`, and `skyline_points` names its own after the whole call.
fn is_generated(name: &TableReference) -> bool {
    let is_call = |(function, rest)| rest == ")" || function == POINTS_FUNCTION;
    name.table().split_once('(').is_some_and(is_call) || name.schema() == Some(INFORMATION_SCHEMA)
}
