//! Keeps DataFusion from pushing a filter onto the wrong column.
//!
//! DataFusion 55 carries a filter through an operator by its columns' names. After a join, `l.a`
//! and `r.a` are both `a`, so a filter on one may land on the other, and rows are lost. This puts a
//! fence over each operator where a name may mislead, for as long as DataFusion's rule runs. A
//! filter that stops at a fence is evaluated where it stood, so no answer can suffer.
//!
//! DataFusion goes by position since its pull request 25259. The fences also keep a filter from
//! swelling in a chain of projections, as `filter_pushdown` does in logical plans.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result, internal_err};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;

use super::PhysicalRule;
use crate::exec::{Operator, Output, Plan, Task, operator_of};

/// A session's rules, with both passes of `FilterPushdown` fenced.
pub(super) fn with_fenced_filters(rules: &[PhysicalRule]) -> Vec<PhysicalRule> {
    let fence = |rule: &PhysicalRule| match rule.name().starts_with("FilterPushdown") {
        true => Arc::new(FenceFilters(Arc::clone(rule))),
        false => Arc::clone(rule),
    };
    rules.iter().map(fence).collect()
}

/// DataFusion's `FilterPushdown`, run on a plan with fences, which are then taken out again.
#[derive(Debug)]
struct FenceFilters(PhysicalRule);

impl PhysicalOptimizerRule for FenceFilters {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        // At the top, no projection has repeated a column yet: there is 1 copy.
        let pushed = self.0.optimize(fenced(plan, 1)?.data, config)?;
        let unfenced = pushed.transform_up(|plan| match operator_of::<FenceExec>(&plan) {
            Some(_) => Ok(Transformed::yes(Arc::clone(plan.children()[0]))),
            None => Ok(Transformed::no(plan)),
        })?;
        Ok(unfenced.data)
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }
}

/// `plan` with fences. `copies` is how often the projections above may have repeated one of its
/// columns in a filter.
fn fenced(plan: Plan, copies: usize) -> Result<Transformed<Plan>> {
    const MAX_COPIES: usize = 256;
    let reads = plan.downcast_ref::<ProjectionExec>().map_or(1, most_reads);
    let is_fenced = names_may_mislead(&plan) || (reads > 1 && copies > MAX_COPIES);
    let copies = if is_fenced { reads } else { copies * reads };
    let plan = plan.map_children(|child| fenced(child, copies))?;
    match is_fenced {
        true => Ok(Transformed::yes(FenceExec.over([plan.data]))),
        false => Ok(plan),
    }
}

/// The most columns that one expression reads, with repetitions.
fn most_reads(projection: &ProjectionExec) -> usize {
    fn reads(expr: &PhysicalExprRef) -> usize {
        usize::from(expr.is::<Column>()) + expr.children().into_iter().map(reads).sum::<usize>()
    }
    (projection.expr().iter()).fold(1, |most, output| most.max(reads(&output.expr)))
}

fn names_may_mislead(plan: &Plan) -> bool {
    repeats_a_name(plan) || plan.children().into_iter().any(repeats_a_name) || copies_by_name(plan)
}

fn repeats_a_name(plan: &Plan) -> bool {
    let schema = plan.schema();
    let mut seen = HashSet::new();
    !schema
        .fields()
        .iter()
        .all(|field| seen.insert(field.name()))
}

/// Whether `plan` is a semi join that would copy a filter to the wrong column: under `l.a = r.b`,
/// from `l.a` to `r.a`. Either side may yet become the left one.
fn copies_by_name(plan: &Plan) -> bool {
    let is_semi =
        |join: &&HashJoinExec| matches!(join.join_type(), JoinType::LeftSemi | JoinType::RightSemi);
    let Some(join) = plan.downcast_ref::<HashJoinExec>().filter(is_semi) else {
        return false;
    };
    let name = |key: &PhysicalExprRef| {
        key.downcast_ref::<Column>()
            .map(|column| column.name().to_owned())
    };
    let misleads = |key, partner, other: &Plan| {
        name(key)
            .is_some_and(|key| other.schema().index_of(&key).is_ok() && name(partner) != Some(key))
    };
    (join.on().iter()).any(|(left, right)| {
        misleads(left, right, join.right()) || misleads(right, left, join.left())
    })
}

/// A fence. Like all our operators, it lets no filter through. It never runs.
#[derive(Debug)]
struct FenceExec;

impl Operator for FenceExec {
    const NAME: &str = "FenceExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        PlanProperties::clone(inputs[0].properties())
    }

    async fn run(&self, _: &Task, _: &mut Output) -> Result<()> {
        internal_err!("a fence was left in the plan")
    }
}
