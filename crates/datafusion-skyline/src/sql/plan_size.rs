//! Refuses a plan that is too large. Each use of a CTE or a view is planned by itself, so a short
//! text can double its plan with each line.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{Ident, ObjectName, Query, Select, Visit, Visitor};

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

/// The same check on a lower bound, since even making such a plan would take too long.
pub(super) fn check_syntax(statement: &Statement) -> Result<()> {
    let mut counter = Counter::default();
    let _ = match statement {
        Statement::Statement(own) => own.visit(&mut counter),
        Statement::Explain(own) => return check_syntax(&own.statement),
        Statement::CopyTo(own) => match &own.source {
            CopyToSource::Query(query) => query.visit(&mut counter),
            CopyToSource::Relation(_) => return Ok(()),
        },
        _ => return Ok(()),
    };
    check(counter.largest)
}

/// Counts a node for each `SELECT` and each table.
#[derive(Default)]
struct Counter {
    /// The queries that are being visited, from the outside in.
    open: Vec<Level>,
    largest: usize,
}

#[derive(Default)]
struct Level {
    nodes: usize,
    /// The names of its CTEs that are yet to be visited, last first. They come before all else.
    pending: Vec<String>,
    ctes: HashMap<String, usize>,
}

fn folded(name: &Ident) -> String {
    match name.quote_style {
        Some(_) => name.value.clone(),
        None => name.value.to_lowercase(),
    }
}

impl Counter {
    fn add(&mut self, nodes: usize) -> ControlFlow<()> {
        if let Some(level) = self.open.last_mut() {
            level.nodes = level.nodes.saturating_add(nodes);
            self.largest = self.largest.max(level.nodes);
        }
        ControlFlow::Continue(())
    }
}

impl Visitor for Counter {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        let ctes = query.with.iter().flat_map(|with| &with.cte_tables);
        self.open.push(Level {
            pending: ctes.rev().map(|cte| folded(&cte.alias.name)).collect(),
            ..Level::default()
        });
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
        let nodes = self.open.pop().unwrap_or_default().nodes;
        if let Some(outer) = self.open.last_mut()
            && let Some(name) = outer.pending.pop()
        {
            outer.ctes.insert(name, nodes);
            return ControlFlow::Continue(());
        }
        self.add(nodes)
    }

    fn pre_visit_select(&mut self, _: &Select) -> ControlFlow<()> {
        self.add(1)
    }

    fn pre_visit_relation(&mut self, table: &ObjectName) -> ControlFlow<()> {
        let name = table
            .0
            .first()
            .filter(|_| table.0.len() == 1)
            .and_then(|own| own.as_ident());
        let of_cte = |name: String| {
            self.open
                .iter()
                .rev()
                .find_map(|level| level.ctes.get(&name).copied())
        };
        self.add(
            1 + name
                .map(folded)
                .and_then(of_cte)
                .unwrap_or(0)
                .min(MAX_NODES),
        )
    }
}
