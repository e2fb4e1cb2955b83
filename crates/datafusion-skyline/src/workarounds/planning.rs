//! Applies the repairs that are not optimizer rules, around DataFusion's two planners.

use std::any::Any;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, config_err};
use datafusion::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::execution::SessionState;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{LogicalPlan, UserDefinedLogicalNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_planner::PhysicalPlanner;

use super::distinct_limit::without_stray_limits;
use super::dml;
use super::ipc_dictionaries::with_single_dictionaries;
use super::properties::with_true_properties;
use super::repartition::with_single_writers;
use super::scans::{
    PinnedVersions, recording_nan, verified, with_true_nullability, with_verified_tables,
};
use super::scope::RepairScope;
use super::set_operations::{with_counted_copies, with_named_branches};
use super::settings::turn_off_faulty_settings;
use super::sort_keys::check_sort_keys;
use super::subqueries::Apply;
use crate::exec::Plan;
use crate::exec::compact::is_limited;
use crate::logical::unwrapped;
use crate::spec::is_on_cluster;

/// Repairs what DataFusion's SQL planner got wrong in `plan`: sort keys, nullability and set operations.
pub(crate) async fn with_sql_repaired(
    plan: LogicalPlan,
    session: &dyn Session,
) -> Result<LogicalPlan> {
    check_sort_keys(&plan)?;
    let plan = with_true_nullability(plan, session).await?;
    // Gives a union's branches its names, and mends `INTERSECT ALL` and `EXCEPT ALL`.
    with_counted_copies(with_named_branches(plan)?)
}

/// What `planner` makes of `plan`, repaired if the session's [`RepairScope`] covers it.
pub(crate) async fn create_physical_plan(
    planner: &dyn PhysicalPlanner,
    plan: &LogicalPlan,
    session: &dyn Session,
) -> Result<Plan> {
    if !RepairScope::from_session(session).covers(plan) && !is_on_cluster(session) {
        return planner.create_physical_plan(plan, session).await;
    }
    let mut state = session.as_any().downcast_ref::<SessionState>().cloned();
    if let Some(state) = &mut state {
        let options = state.config_mut().options_mut();
        options.extensions.insert(IsRepaired);
        turn_off_faulty_settings(options, plan);
    }
    let session = state.as_ref().map_or(session, |state| state);
    let plan = planner
        .create_physical_plan(&with_verified_tables(plan.clone())?, session)
        .await?;
    let plan = without_stray_limits(plan)?;
    if is_on_cluster(session) {
        return Ok(plan);
    }
    // Under a memory limit, a repartitioning of several inputs could hang.
    let plan = match is_limited(&session.runtime_env().memory_pool) {
        true => with_single_writers(plan)?,
        false => plan,
    };
    // For writers: one dictionary a column in Arrow files, and a record of NaN in Parquet files.
    recording_nan(with_single_dictionaries(plan)?, session).await
}

/// The inputs of one of our nodes, with verified scans (tied to one version of each file, with
/// sound statistics) and without the orders and constants that DataFusion claims wrongly.
///
/// This is done under the planner of a host (the program that uses this crate) too, which does not
/// call [`create_physical_plan`].
pub(crate) async fn repaired(inputs: &[Plan], session: &dyn Session) -> Result<Vec<Plan>> {
    let pinned = PinnedVersions::default();
    let mut repaired = Vec::new();
    for input in inputs {
        let input = verified(Arc::clone(input), session, &pinned).await?;
        repaired.push(with_true_properties(input)?);
    }
    Ok(repaired)
}

/// The operator for `node`, if a workaround made that node.
pub(crate) async fn plan_extension(
    node: &dyn UserDefinedLogicalNode,
    inputs: &[Plan],
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Result<Option<Plan>> {
    if let Some(apply) = unwrapped(node).downcast_ref::<Apply>() {
        let input = repaired(inputs, session).await?.pop();
        return input
            .map(|input| apply.operator(input, session, context))
            .transpose();
    }
    let modify = unwrapped(node).downcast_ref::<dml::Modify>();
    modify
        .map(|modify| modify.operator(session, context))
        .transpose()
}

/// A setting without a value, by which a physical rule can tell that a query is to be repaired.
#[derive(Debug, Clone)]
struct IsRepaired;

impl ConfigExtension for IsRepaired {
    const PREFIX: &str = "skyline_repairs";
}

impl ExtensionOptions for IsRepaired {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(Self)
    }

    fn set(&mut self, key: &str, _: &str) -> Result<()> {
        config_err!("there is no setting {key}")
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}

/// A physical rule that removes the properties which DataFusion claims wrongly. It runs first, before
/// any rule relies on them.
#[derive(Debug)]
pub(super) struct ForgetFalseProperties;

impl PhysicalOptimizerRule for ForgetFalseProperties {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        match config.extensions.get::<IsRepaired>() {
            Some(_) => with_true_properties(plan),
            None => Ok(plan),
        }
    }

    fn name(&self) -> &str {
        "ForgetFalseProperties"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
