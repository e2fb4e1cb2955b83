//! All that works round a fault of DataFusion 55. Each file says which.
//!
//! `tests/sql/workarounds` shows most of the faults on a plain DataFusion context. When an upgrade
//! makes such a test fail, the workaround can go.

mod dictionaries;
mod distinct_limit;
mod dml;
mod fence_filters;
mod filter_pushdown;
mod float_extremes;
pub(crate) mod fresh_tables;
mod ipc_dictionaries;
mod messages;
mod nullability;
mod planning;
mod properties;
mod repartition;
pub(crate) mod scans;
mod scope;
mod set_operations;
mod settings;
mod sort_keys;
mod statement_walk;
mod subqueries;
mod template;
mod volatile_filters;
mod zeros;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{AnalyzerRule, OptimizerConfig, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;

pub(crate) use self::float_extremes::register_float_extremes;
pub use self::messages::plain_message;
pub(crate) use self::planning::{
    create_physical_plan, plan_extension, repaired, with_sql_repaired,
};
pub(crate) use self::properties::{PropertyBarrierExec, are_stored_columns};
pub(crate) use self::scope::RepairScope;
pub(crate) use self::sort_keys::qualify_sort_keys;
pub(crate) use self::statement_walk::{encloses, visit_local_expressions, walk};
pub(crate) use self::subqueries::Apply;

/// An analyzer rule, as a session holds it.
type AnalysisRule = Arc<dyn AnalyzerRule + Send + Sync>;
/// A logical optimizer rule, as a session holds it.
type LogicalRule = Arc<dyn OptimizerRule + Send + Sync>;
/// A physical optimizer rule, as a session holds it.
type PhysicalRule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// `rules`, after the repair that must see a plan before its types are coerced.
pub(crate) fn around_analysis(
    rules: &[AnalysisRule],
    scope: Arc<RepairScope>,
) -> Vec<AnalysisRule> {
    [&[Arc::new(dictionaries::WidenKeys(scope)) as _], rules].concat()
}

/// `rules`, between the repairs that must see a plan before them and the checks that come after.
pub(crate) fn around_logical(rules: Vec<LogicalRule>) -> Vec<LogicalRule> {
    let rule = |name, rewrite| Arc::new(Repair { name, rewrite }) as LogicalRule;
    let before = [
        rule("modify_tables_in_memory", dml::modify_tables_in_memory),
        rule("equate_zeros", zeros::equate_zeros),
        rule("mend_float_extremes", float_extremes::mend_float_extremes),
        rule("unnest_subqueries", subqueries::unnest_subqueries),
        rule(
            "pin_volatile_filters",
            volatile_filters::pin_volatile_filters,
        ),
    ];
    let after = [rule("check_filters_of_dml", dml::check_filters_of_dml)];
    let rules = rules.into_iter().map(|rule| match rule.name() {
        "push_down_filter" => Arc::new(filter_pushdown::HoldFilters(rule)),
        _ => rule,
    });
    before.into_iter().chain(rules).chain(after).collect()
}

/// `rules`, with the repairs of physical plans.
pub(crate) fn around_physical(rules: &[PhysicalRule]) -> Vec<PhysicalRule> {
    let mut rules = fence_filters::with_fenced_filters(rules);
    rules.insert(0, Arc::new(planning::ForgetFalseProperties));
    rules.push(Arc::new(scans::GuardScans));
    rules
}

/// An optimizer rule made of a function, which is given the whole plan.
#[derive(Debug)]
struct Repair {
    name: &'static str,
    rewrite: fn(LogicalPlan, &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>>,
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
        (self.rewrite)(plan, config)
    }
}
