//! Refuses a plan that is too large. Each use of a CTE or a view is planned by itself, so a short
//! text can double its plan with each line.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{Ident, ObjectName, Query, Select, VisitorMut};

use crate::workarounds::walk;

const MAX_NODES: usize = 50_000;
/// DataFusion's check of a plan takes twice as long with each level.
const MAX_SUBQUERY_DEPTH: usize = 18;

fn check(nodes: usize) -> Result<()> {
    match nodes > MAX_NODES {
        true => plan_err!(
            "the plan has more than {MAX_NODES} nodes, which is the limit; each use of a CTE or a \
             view counts in full, so store one that is used often with CREATE TABLE"
        ),
        false => Ok(()),
    }
}

pub(super) fn check_plan(plan: &LogicalPlan) -> Result<()> {
    count(plan, 0, &mut 0).map(drop)
}

/// Adds to `nodes` those of a `plan` that stands in `depth` subqueries.
fn count(plan: &LogicalPlan, depth: usize, nodes: &mut usize) -> Result<TreeNodeRecursion> {
    if depth > MAX_SUBQUERY_DEPTH {
        return plan_err!(
            "subqueries in expressions are nested more than {MAX_SUBQUERY_DEPTH} deep, which is the limit"
        );
    }
    plan.apply(|node| {
        *nodes += 1;
        check(*nodes)?;
        node.apply_subqueries(|subquery| count(subquery, depth + 1, nodes))
    })
}

/// The check of [`check_plan`] on a lower bound, since even making such a plan would take too long.
pub(super) fn check_syntax(statement: &mut Statement) -> Result<()> {
    walk(statement, &mut NodeCounter::default())
}

/// The visitor that counts a node for each `SELECT` and each table, and stops at the limit.
#[derive(Default)]
struct NodeCounter {
    /// The queries that are being visited, from the outside in.
    open: Vec<OpenQuery>,
}

/// The count so far of one query that is being visited.
#[derive(Default)]
struct OpenQuery {
    nodes: usize,
    /// The names of its CTEs that are yet to be visited, last first. They come before all else.
    pending: Vec<String>,
    /// The nodes of each CTE that has been visited.
    ctes: HashMap<String, usize>,
}

/// `name` in lower case, unless it is quoted.
fn folded(name: &Ident) -> String {
    match name.quote_style {
        Some(_) => name.value.clone(),
        None => name.value.to_lowercase(),
    }
}

impl NodeCounter {
    fn add(&mut self, nodes: usize) -> ControlFlow<DataFusionError> {
        if let Some(level) = self.open.last_mut() {
            level.nodes += nodes;
            check(level.nodes).map_or_else(ControlFlow::Break, ControlFlow::Continue)?;
        }
        ControlFlow::Continue(())
    }
}

impl VisitorMut for NodeCounter {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<DataFusionError> {
        let ctes = query.with.iter().flat_map(|with| &with.cte_tables);
        self.open.push(OpenQuery {
            pending: ctes.rev().map(|cte| folded(&cte.alias.name)).collect(),
            ..OpenQuery::default()
        });
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<DataFusionError> {
        let nodes = self.open.pop().unwrap_or_default().nodes;
        if let Some(outer) = self.open.last_mut()
            && let Some(name) = outer.pending.pop()
        {
            outer.ctes.insert(name, nodes);
            return ControlFlow::Continue(());
        }
        self.add(nodes)
    }

    fn pre_visit_select(&mut self, _: &mut Select) -> ControlFlow<DataFusionError> {
        self.add(1)
    }

    fn pre_visit_relation(&mut self, table: &mut ObjectName) -> ControlFlow<DataFusionError> {
        let name = match &table.0[..] {
            [part] => part.as_ident().map(folded),
            _ => None,
        };
        let mut levels = self.open.iter().rev();
        let cte_nodes =
            name.and_then(|name| levels.find_map(|level| level.ctes.get(&name).copied()));
        self.add(1 + cte_nodes.unwrap_or(0))
    }
}
