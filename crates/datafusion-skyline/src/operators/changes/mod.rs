//! The operators of `EMIT CHANGES`.
//!
//! DataFusion's operators wait for full batches, and may reorder rows. So the filters, projections
//! and joins around the arriving rows are taken out of the plan as `steps`, which `follow` runs
//! itself on each batch of its `source`. What a `contest` makes of the rows goes through `consolidator`.
//! A `sweep` has an ordinary input.

mod consolidation;
mod follow;
mod lookup;
mod query;
mod run;
mod source;
mod steps;
mod sweep;

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::{PhysicalExprRef, create_physical_expr};

use self::consolidation::Consolidator;
use self::query::ContinuousQuery;
use crate::exec::{Operator, Plan};
use crate::logical::changes::{Arrivals, Changes, Clock};

/// Plans expressions of one input.
struct Exprs<'a> {
    schema: &'a DFSchema,
    session: &'a dyn Session,
    context: &'a PhysicalPlanningContext,
}

impl Exprs<'_> {
    fn one(&self, expr: &Expr) -> Result<PhysicalExprRef> {
        create_physical_expr(
            expr,
            self.schema,
            self.session.execution_props(),
            self.context,
        )
    }

    fn all<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Vec<PhysicalExprRef>> {
        exprs.into_iter().map(|expr| self.one(expr)).collect()
    }
}

pub(crate) fn plan_arrivals(
    node: &Arrivals,
    input: Plan,
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Result<Plan> {
    let exprs = Exprs {
        schema: node.input.schema(),
        session,
        context,
    };
    Ok(steps::ArrivalsExec {
        time: exprs.all(&node.time)?.pop(),
        keys: exprs.all(&node.keys)?,
    }
    .over([input]))
}

pub(crate) fn plan(
    node: &Changes,
    input: &Plan,
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Result<Plan> {
    let exprs = Exprs {
        schema: node.query.rows.schema(),
        session,
        context,
    };
    let (contest, consolidator) = (
        ContinuousQuery::of(node, &exprs)?,
        Consolidator::of(node, &exprs, &input.schema())?,
    );
    match &node.clock {
        Clock::Sweep {
            position,
            coefficients,
            range,
        } => sweep::plan(
            contest,
            consolidator,
            *position,
            exprs.all(coefficients.iter().chain(range.iter()))?,
            Arc::clone(input),
        ),
        clock => follow::plan(contest, consolidator, clock, &exprs, input),
    }
}
