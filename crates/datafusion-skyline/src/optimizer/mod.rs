//! Rewrites of logical plans: one rule in each file, and their order in [`PASS`].
//!
//! Every rule leaves the answer as it is, and says why. `skyline.optimize = false` turns off all that
//! only gain speed. PREPARE optimises a plan twice, the first time with parameters and without
//! coercion, so a rule must bear both.
//!
//! - `treat_limit_as_stop` makes a stop (a `STOP AFTER`, our top-N) of `ORDER BY … LIMIT`.
//! - `push_filter_below_skyline` decides which filters may cross our nodes.
//! - `forget_unseen_order` spares a stop the sorting of its output.
//! - `copy_stop_below_join` and `move_skyline_below_join` shrink one input of a join.
//! - `push_reducers_below_joins` adds reducers: nodes that may drop dominated rows early.
//! - `lineage` is no rule: it traces expressions through projections and joins for the last three.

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
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use self::copy_stop_below_join::copy_stop_below_join;
use self::forget_unseen_order::forget_unseen_order;
use self::move_skyline_below_join::move_skyline_below_join;
use self::push_filter_below_skyline::PushFilterBelowSkyline;
use self::push_reducers_below_joins::{push_reducers_below_joins, remove_reducers};
use self::treat_limit_as_stop::treat_limit_as_stop;
use crate::spec::{JoinStrategy, SkylineOptions};
use crate::workarounds;

/// A logical optimizer rule, as a session holds it.
type LogicalRule = Arc<dyn OptimizerRule + Send + Sync>;

/// One pass of the optimizer, in order. A `repair` works round a fault of DataFusion, and always
/// runs. A `rewrite` runs if its last argument is true of the settings.
#[rustfmt::skip]
const PASS: [Step; 13] = [
    repair("modify_tables_in_memory", workarounds::modify_tables_in_memory),
    repair("equate_zeros", workarounds::equate_zeros),
    repair("mend_float_extremes", workarounds::mend_float_extremes),
    repair("unnest_subqueries", workarounds::unnest_subqueries),
    repair("pin_volatile_filters", workarounds::pin_volatile_filters),
    rewrite("remove_reducers", remove_reducers, |_| true),
    rewrite("treat_limit_as_stop", treat_limit_as_stop, |options| options.optimize && options.plan_limits),
    Step::SessionRules,
    rewrite("forget_unseen_order", forget_unseen_order, |options| options.optimize),
    rewrite("copy_stop_below_join", copy_stop_below_join, |options| options.optimize),
    rewrite("move_skyline_below_join", move_skyline_below_join, rewrites_joins),
    rewrite("push_reducers_below_joins", push_reducers_below_joins, rewrites_joins),
    repair("check_filters_of_dml", workarounds::check_filters_of_dml),
];

/// The rules that replace `session_rules` when the extension is installed.
pub(crate) fn rules(session_rules: &[LogicalRule]) -> Vec<LogicalRule> {
    let guarded = |rule: &LogicalRule| match rule.name() == PushDownFilter::new().name() {
        true => Arc::new(PushFilterBelowSkyline(Arc::clone(rule))),
        false => Arc::clone(rule),
    };
    let mut rules = Vec::<LogicalRule>::new();
    for step in PASS {
        match step {
            Step::Repair(repair) => rules.push(Arc::new(repair)),
            Step::Rewrite(rewrite) => rules.push(Arc::new(rewrite)),
            Step::SessionRules => rules.extend(session_rules.iter().map(guarded)),
        }
    }
    rules
}

/// Whether one of our rewrites is among `rules`. Repairs do not count: a rule of the host, the
/// program that embeds us, could well have the name of one.
pub(crate) fn are_ours_among(rules: &[LogicalRule]) -> bool {
    let is_present = |name| rules.iter().any(|rule| rule.name() == name);
    (PASS.iter()).any(|step| matches!(step, Step::Rewrite(ours) if is_present(ours.name)))
}

fn rewrites_joins(options: &SkylineOptions) -> bool {
    options.optimize && options.join_strategy != JoinStrategy::JoinFirst
}

/// An entry of [`PASS`].
enum Step {
    Repair(Repair),
    Rewrite(Rewrite),
    /// The rules that the session had: DataFusion's and the host's. The one that moves filters is
    /// wrapped in [`PushFilterBelowSkyline`].
    SessionRules,
}

const fn repair(name: &'static str, apply: RepairFn) -> Step {
    Step::Repair(Repair { name, apply })
}

const fn rewrite(name: &'static str, apply: RewriteFn, is_on: fn(&SkylineOptions) -> bool) -> Step {
    Step::Rewrite(Rewrite { name, apply, is_on })
}

/// The function of a [`Repair`].
type RepairFn = fn(LogicalPlan, &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>>;
/// The function of a [`Rewrite`].
type RewriteFn = fn(LogicalPlan) -> Result<Transformed<LogicalPlan>>;

/// A rule that works round a fault of DataFusion. It is given the whole plan, and no setting turns it off.
#[derive(Debug)]
struct Repair {
    name: &'static str,
    apply: RepairFn,
}

impl OptimizerRule for Repair {
    fn name(&self) -> &str {
        self.name
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        (self.apply)(plan, config)
    }
}

/// A rule of this folder. It is offered each node of a plan, from the top down.
#[derive(Debug)]
struct Rewrite {
    name: &'static str,
    apply: RewriteFn,
    is_on: fn(&SkylineOptions) -> bool,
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
            true => (self.apply)(plan),
            false => Ok(Transformed::no(plan)),
        }
    }
}
