//! Plans `EMIT CHANGES`.
//!
//! Its answer changes either as the rows of one table *arrive*, or in a *sweep*, where a parameter
//! runs through a range. The *pipeline* is the filters, projections and joins that the operator
//! runs itself, to keep the arriving rows in order. A *stop* is a `STOP AFTER`, our top-N.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{JoinSide, Result, plan_err};
use datafusion::logical_expr::{Expr, SortExpr, UserDefinedLogicalNodeCore};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::planning::Planning;
use crate::exec::{Exec, Operator, Plan};
use crate::logical::changes::{Arrivals, Changes, Timeline, unsupported};
use crate::operators::changes::{
    ArrivalsExec, Consolidator, ContinuousQuery, EmitChangesExec, LookupJoin, Pipeline, Step,
    SweepExec, keeps_order,
};
use crate::operators::skyline::BoundSkyline;

pub(super) async fn plan(node: &Changes, planning: &Planning<'_>) -> Result<Plan> {
    let input = planning.input().await?;
    let physical = |expr: &Expr| planning.expr(expr, node.query.rows.schema());
    let query = continuous_query(node, planning)?;
    let select = node
        .query
        .select
        .iter()
        .map(physical)
        .collect::<Result<_>>()?;
    let schema = Arc::clone(node.schema().inner());
    let consolidator = Consolidator::try_new(select, &input.schema(), Arc::clone(&schema))?;
    match &node.timeline {
        Timeline::Sweep(_) if input.boundedness().is_unbounded() => {
            plan_err!("EMIT CHANGES FOR needs all of its input, and this input has no end")
        }
        Timeline::Sweep(spec) => {
            let spec = spec.try_map(physical)?;
            Ok(SweepExec {
                query,
                consolidator,
                spec,
            }
            .over([input]))
        }
        // The optimizer has found that no row can pass.
        Timeline::Arrivals(_) if !has_arrivals(&input) => Ok(Arc::new(EmptyExec::new(schema))),
        Timeline::Arrivals(retention) => {
            let mut inputs = Vec::new();
            let (pipeline, source) = extract_pipeline(&input, &mut inputs)?;
            // A source that only scans is held by the operator, where the optimizer cannot split it
            // up. Any other becomes the last input.
            let scan = keeps_order(&source).then(|| Arc::clone(&source));
            inputs.extend(scan.is_none().then_some(source));
            let retention = retention.try_map(physical)?;
            Ok(EmitChangesExec {
                query,
                consolidator,
                pipeline,
                retention,
                scan,
            }
            .over(inputs))
        }
    }
}

pub(super) async fn plan_arrivals(node: &Arrivals, planning: &Planning<'_>) -> Result<Plan> {
    let input = planning.input().await?;
    let physical = |expr: &Expr| planning.expr(expr, node.input.schema());
    let time = node.time.as_ref().map(physical).transpose()?;
    let keys = node.keys.iter().map(physical).collect::<Result<_>>()?;
    Ok(ArrivalsExec { time, keys }.over([input]))
}

fn continuous_query(node: &Changes, planning: &Planning) -> Result<ContinuousQuery> {
    let physical = |expr: &Expr| planning.expr(expr, node.query.rows.schema());
    let skyline = node.query.skyline.as_ref();
    let dimensions = skyline.map_or(&[][..], |spec| &spec.dimensions);
    let stop = node.query.stop.as_ref();
    let order = stop.map_or(&[][..], |stop| &stop.order);
    let per = stop.map_or(&[][..], |stop| &stop.per);
    let options = |key: &SortExpr| SortOptions::new(!key.asc, key.nulls_first);
    Ok(ContinuousQuery {
        shown: node.show(),
        skyline: skyline.map(|spec| {
            // `false`: the warnings about the data include no note on ignored NULLs.
            BoundSkyline::new(spec, (0..dimensions.len()).collect(), &planning.options)
                .with_warnings(planning.session, false)
        }),
        dimensions: dimensions
            .iter()
            .map(|dimension| physical(&dimension.expr))
            .collect::<Result<_>>()?,
        stop: stop.map(|stop| stop.spec.try_map(physical)).transpose()?,
        sort_keys: order
            .iter()
            .map(|key| physical(&key.expr))
            .collect::<Result<_>>()?,
        sort_options: order.iter().map(options).collect(),
        per: per.iter().map(physical).collect::<Result<_>>()?,
    })
}

fn has_arrivals(plan: &Plan) -> bool {
    plan.exists(|node| Ok(node.is::<Exec<ArrivalsExec>>()))
        .unwrap_or(false)
}

/// Splits `plan` into the steps around its [`ArrivalsExec`] and the source below them. The tables
/// that the steps join go to `tables`.
fn extract_pipeline(mut plan: &Plan, tables: &mut Vec<Plan>) -> Result<(Pipeline, Plan)> {
    let mut after = Vec::new();
    let arrivals = loop {
        if let Some(arrivals) = plan.downcast_ref::<Exec<ArrivalsExec>>() {
            plan = plan.children()[0];
            break Arc::clone(&arrivals.operator);
        }
        if let Some(step) = stateless_step(plan)? {
            after.insert(0, step);
            plan = plan.children()[0];
            continue;
        }
        let join = match plan.children()[..] {
            [left, right] if has_arrivals(left) => {
                LookupJoin::try_from_plan(plan, JoinSide::Left).map(|join| (join, left, right))
            }
            [left, right] => {
                LookupJoin::try_from_plan(plan, JoinSide::Right).map(|join| (join, right, left))
            }
            _ => None,
        };
        let Some((join, arriving, table)) = join else {
            return plan_err!("{}", unsupported("this kind of join or subquery"));
        };
        if table.boundedness().is_unbounded() {
            return plan_err!(
                "EMIT CHANGES follows the rows of one table, and the others that it joins must have an end"
            );
        }
        after.insert(0, Step::Join(tables.len(), join));
        tables.push(Arc::clone(table));
        plan = arriving;
    };
    let mut before = Vec::new();
    while let Some(step) = stateless_step(plan)? {
        before.insert(0, step);
        plan = plan.children()[0];
    }
    Ok((
        Pipeline {
            before,
            arrivals,
            after,
        },
        Arc::clone(plan),
    ))
}

/// The step that does the work of the top of `plan`, if that is a filter or a projection.
fn stateless_step(plan: &Plan) -> Result<Option<Step>> {
    if let Some(filter) = plan.downcast_ref::<FilterExec>()
        && filter.fetch().is_none()
    {
        let columns = filter.projection().as_deref().map(<[_]>::to_vec);
        return Ok(Some(Step::Filter(Arc::clone(filter.predicate()), columns)));
    }
    let Some(projection) = plan.downcast_ref::<ProjectionExec>() else {
        return Ok(None);
    };
    let schema = projection.input().schema();
    let projector = projection.projection_expr().make_projector(&schema)?;
    Ok(Some(Step::Project(projector)))
}
