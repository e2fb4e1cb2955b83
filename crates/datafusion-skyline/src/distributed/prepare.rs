//! The small jobs that come before a query: its nodes' subqueries, and the rounds of filter points.
//!
//! A round runs a skyline or a top-N over a few promising row groups. The rows that it gives, the
//! filter points, rule out other row groups.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use futures::future::BoxFuture;

use super::rounds;
use crate::logical::{Skyline, StopNode, node_of};
use crate::spec::SkylineOptions;
use crate::workarounds::scans::{PinnedVersions, verified};

/// Gives the rows of a plan, wherever it runs.
pub type RunJob<'a> = &'a (dyn Fn(LogicalPlan) -> BoxFuture<'a, Result<Vec<RecordBatch>>> + Sync);

/// A plan with the same answer as the optimised `plan`, and fit to be sent.
/// The subqueries of our nodes run in any case, and the rounds only if `with_rounds` is set.
pub fn prepare<'a>(
    plan: LogicalPlan,
    state: &'a SessionState,
    with_rounds: bool,
    run: RunJob<'a>,
) -> BoxFuture<'a, Result<LogicalPlan>> {
    Box::pin(async move {
        let mut inputs = Vec::new();
        for input in plan.inputs() {
            inputs.push(prepare(input.clone(), state, with_rounds, run).await?);
        }
        let mut inputs = inputs.into_iter();
        let mut plan = plan
            .map_children(|old| Ok(Transformed::yes(inputs.next().unwrap_or(old))))?
            .data;
        if !matches!(plan, LogicalPlan::Extension(_)) {
            return Ok(plan);
        }
        // Executors share no values, so our nodes get the results of their subqueries as constants.
        while let Some(subquery) = first_subquery(&plan)? {
            let Expr::ScalarSubquery(scalar) = &subquery else {
                break;
            };
            let value = only_value(
                &run(state.optimize(&scalar.subquery)?).await?,
                &scalar.subquery,
            )?;
            let replace = |expr: Expr| {
                Ok(if expr == subquery {
                    Transformed::yes(lit(value.clone()))
                } else {
                    Transformed::no(expr)
                })
            };
            plan = plan.map_expressions(|expr| expr.transform(replace))?.data;
        }
        let options = SkylineOptions::from_config(state.config_options());
        let is_ranking =
            node_of::<Skyline>(&plan).is_some() || node_of::<StopNode>(&plan).is_some();
        if !(with_rounds
            && is_ranking
            && options.optimize
            && options.filter_rounds > 0
            && is_scan(plan.inputs()[0]))
        {
            return Ok(plan);
        }
        // The optimizer would cut the files up, and hide their conditions in the scan.
        let bare = SessionStateBuilder::new_from_existing(state.clone())
            .with_physical_optimizer_rules(Vec::new())
            .build();
        let rows = DefaultPhysicalPlanner::default()
            .create_physical_plan(plan.inputs()[0], &bare)
            .await?;
        // Pins each file's version, and keeps only the statistics that can be trusted.
        let rows = verified(rows, &bare, &PinnedVersions::default()).await?;
        rounds::with_fewer_row_groups(plan, &rows, &bare, run).await
    })
}

fn first_subquery(plan: &LogicalPlan) -> Result<Option<Expr>> {
    let mut found = None;
    plan.apply_expressions(|expr| {
        expr.apply(|part| {
            found = matches!(part, Expr::ScalarSubquery(_)).then(|| part.clone());
            Ok(if found.is_some() {
                TreeNodeRecursion::Stop
            } else {
                TreeNodeRecursion::Continue
            })
        })
    })?;
    Ok(found)
}

/// The value of a scalar subquery: NULL for no row, and an error for several.
fn only_value(batches: &[RecordBatch], subquery: &LogicalPlan) -> Result<ScalarValue> {
    match batches
        .iter()
        .filter(|batch| batch.num_rows() > 0)
        .collect::<Vec<_>>()[..]
    {
        [] => ScalarValue::try_from(subquery.schema().field(0).data_type()),
        [batch] if batch.num_rows() == 1 => ScalarValue::try_from_array(batch.column(0), 0),
        _ => exec_err!("Scalar subquery returned more than one row"),
    }
}

/// Whether `plan` is one table under nothing but projections, filters and aliases.
fn is_scan(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => {
            is_scan(plan.inputs()[0])
        }
        _ => matches!(plan, LogicalPlan::TableScan(_)),
    }
}
