//! All that works round a fault of DataFusion 55. Each file says which.
//!
//! `tests/sql/workarounds` shows most of the faults on a plain DataFusion context. When an upgrade
//! makes such a test fail, the workaround can go.
//!
//! The repairs that are logical rules take their places in the list in `optimizer/mod.rs`.
//!
//! - In logical plans: `subqueries`, `set_operations`, `sort_keys` (names in `ORDER BY`), `dml`
//!   (`DELETE` and `UPDATE`), `zeros` and `float_extremes` (`min` and `max`) for floats,
//!   `dictionaries` (keys that overflow), and `filter_pushdown` and `volatile_filters` (filters
//!   that must not move).
//! - In physical plans: `scans` of files, `properties` (false orders and constants),
//!   `fence_filters` (filters on the wrong column), `distinct_limit`, `repartition` (a hang),
//!   `ipc_dictionaries` (Arrow files), and `settings` (those that must be off).
//! - In support: `planning` applies the repairs that are no rules, and `scope` says to which
//!   queries. `nullability` updates schemas, `fresh_tables` lists tables that need no repair,
//!   `template` holds a plan with parameters, `statement_walk` visits syntax trees, and `messages`
//!   words errors.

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

use datafusion::optimizer::AnalyzerRule;
use datafusion::physical_optimizer::PhysicalOptimizerRule;

pub(crate) use self::dml::{check_filters_of_dml, modify_tables_in_memory};
pub(crate) use self::filter_pushdown::is_harmful_to_push;
pub(crate) use self::float_extremes::{mend_float_extremes, register_float_extremes};
pub use self::messages::plain_message;
pub(crate) use self::planning::{
    create_physical_plan, plan_extension, repaired, with_sql_repaired,
};
pub(crate) use self::properties::{PropertyBarrierExec, are_stored_columns};
pub(crate) use self::scope::RepairScope;
pub(crate) use self::sort_keys::qualify_sort_keys;
pub(crate) use self::statement_walk::{encloses, visit_local_expressions, walk};
pub(crate) use self::subqueries::{Apply, unnest_subqueries};
pub(crate) use self::volatile_filters::pin_volatile_filters;
pub(crate) use self::zeros::equate_zeros;

/// An analyzer rule, as a session holds it.
type AnalysisRule = Arc<dyn AnalyzerRule + Send + Sync>;
/// A physical optimizer rule, as a session holds it.
type PhysicalRule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// `rules`, after the repair that must see a plan before its types are coerced.
pub(crate) fn around_analysis(
    rules: &[AnalysisRule],
    scope: Arc<RepairScope>,
) -> Vec<AnalysisRule> {
    [&[Arc::new(dictionaries::WidenKeys(scope)) as _], rules].concat()
}

/// `rules`, with the repairs of physical plans.
pub(crate) fn around_physical(rules: &[PhysicalRule]) -> Vec<PhysicalRule> {
    let mut rules = fence_filters::with_fenced_filters(rules);
    rules.insert(0, Arc::new(planning::ForgetFalseProperties));
    rules.push(Arc::new(scans::GuardScans));
    rules
}
