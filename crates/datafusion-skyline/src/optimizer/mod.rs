//! Rewrites of logical plans: one rule in each file.
//!
//! Every rule leaves the answer as it is, and says why. `skyline.optimize = false` turns off all that
//! only gain speed. PREPARE optimises a plan twice, the first time with parameters and without
//! coercion, so a rule must bear both.

mod copy_stop_below_join;
mod forget_unseen_order;
mod lineage;
mod move_skyline_below_join;
mod push_filter_below_skyline;
mod push_reducers_below_joins;
mod treat_limit_as_stop;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use self::copy_stop_below_join::copy_stop_below_join;
use self::forget_unseen_order::forget_unseen_order;
use self::move_skyline_below_join::move_skyline_below_join;
use self::push_filter_below_skyline::PushFilterBelowSkyline;
use self::push_reducers_below_joins::{push_reducers_below_joins, remove_reducers};
use self::treat_limit_as_stop::treat_limit_as_stop;
use crate::spec::{JoinStrategy, SkylineOptions};

type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// A function that is offered each node of a plan, from the top down.
#[derive(Debug, Clone, Copy)]
struct Rewrite {
    name: &'static str,
    is_on: fn(&SkylineOptions) -> bool,
    rewrite: fn(LogicalPlan) -> Result<Transformed<LogicalPlan>>,
}

const BEFORE_STOCK: [Rewrite; 2] = [
    Rewrite {
        name: "remove_reducers",
        is_on: |_| true,
        rewrite: remove_reducers,
    },
    Rewrite {
        name: "treat_limit_as_stop",
        is_on: |options| options.optimize && options.plan_limits,
        rewrite: treat_limit_as_stop,
    },
];

const AFTER_STOCK: [Rewrite; 4] = [
    Rewrite {
        name: "forget_unseen_order",
        is_on: |options| options.optimize,
        rewrite: forget_unseen_order,
    },
    Rewrite {
        name: "copy_stop_below_join",
        is_on: |options| options.optimize,
        rewrite: copy_stop_below_join,
    },
    Rewrite {
        name: "move_skyline_below_join",
        is_on: rewrites_joins,
        rewrite: move_skyline_below_join,
    },
    Rewrite {
        name: "push_reducers_below_joins",
        is_on: rewrites_joins,
        rewrite: push_reducers_below_joins,
    },
];

/// A session's rules, with ours among them.
pub(crate) fn rules(stock: &[Rule]) -> Vec<Rule> {
    let guard = |rule: &Rule| match rule.name() {
        "push_down_filter" => Arc::new(PushFilterBelowSkyline::around(Arc::clone(rule))),
        _ => Arc::clone(rule),
    };
    let shared = |rewrite: Rewrite| Arc::new(rewrite) as Rule;
    let mut rules = Vec::from(BEFORE_STOCK.map(shared));
    rules.extend(stock.iter().map(guard));
    rules.extend(AFTER_STOCK.map(shared));
    rules
}

pub(crate) fn are_ours_among(rules: &[Rule]) -> bool {
    rules
        .iter()
        .any(|rule| AFTER_STOCK.iter().any(|ours| ours.name == rule.name()))
}

fn rewrites_joins(options: &SkylineOptions) -> bool {
    options.optimize && options.join_strategy != JoinStrategy::JoinFirst
}

impl OptimizerRule for Rewrite {
    fn name(&self) -> &str {
        self.name
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        match (self.is_on)(&SkylineOptions::from_config(&config.options())) {
            true => (self.rewrite)(plan),
            false => Ok(Transformed::no(plan)),
        }
    }
}
