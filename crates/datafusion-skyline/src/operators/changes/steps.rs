//! The filters, projections and joins between a stream and its contest.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{filter, filter_record_batch};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, internal_err, plan_err};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, PlanProperties};

use super::lookup::{Lookup, Table};
use crate::exec::batches::evaluate_one;
use crate::exec::{Exec, Operator, Output, Plan, Task};
use crate::logical::changes::refusal;

/// What is read off each row as it arrives. As an operator, it only marks that place in a plan.
#[derive(Debug, Default)]
pub(super) struct ArrivalsExec {
    pub(super) time: Option<PhysicalExprRef>,
    pub(super) keys: Vec<PhysicalExprRef>,
}

impl Operator for ArrivalsExec {
    const NAME: &str = "ArrivalsExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let keys: Vec<_> = self.keys.iter().map(ToString::to_string).collect();
        let keys = (!keys.is_empty()).then(|| ("per", format!("[{}]", keys.join(", "))));
        self.time
            .iter()
            .map(|time| ("on", time.to_string()))
            .chain(keys)
            .collect()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        PlanProperties::clone(inputs[0].properties())
    }

    async fn run(&self, _: &Task, _: &mut Output) -> Result<()> {
        internal_err!("arrivals were planned without their EMIT CHANGES")
    }
}

#[derive(Debug)]
pub(super) enum Step {
    Filter(PhysicalExprRef, Option<Vec<usize>>),
    Project(Projector),
    /// With one of the tables.
    Join(usize, Lookup),
}

/// Rows, and for each the position of the arrival that it came from. Those never fall.
pub(super) struct Traced {
    pub(super) rows: RecordBatch,
    pub(super) origins: UInt32Array,
}

#[derive(Debug)]
pub(super) struct Steps {
    /// Those of a subquery in FROM, which decide what arrives.
    pub(super) before: Vec<Step>,
    pub(super) stamps: Arc<ArrivalsExec>,
    pub(super) after: Vec<Step>,
}

impl Steps {
    /// The steps of `plan`, its source, and the tables that it joins. `None` if the optimizer has
    /// found that no row can pass.
    pub(super) fn of(mut plan: &Plan) -> Result<Option<(Self, Plan, Vec<Plan>)>> {
        let has_stamps = |plan: &Plan| {
            plan.exists(|node| Ok(node.is::<Exec<ArrivalsExec>>()))
                .unwrap_or(false)
        };
        if !has_stamps(plan) {
            return Ok(None);
        }
        let (mut steps, mut tables) = (
            Self {
                before: Vec::new(),
                stamps: Arc::default(),
                after: Vec::new(),
            },
            Vec::new(),
        );
        loop {
            if let Some(stamps) = plan.downcast_ref::<Exec<ArrivalsExec>>() {
                (steps.stamps, plan) = (Arc::clone(&stamps.operator), plan.children()[0]);
                break;
            }
            let side = plan
                .children()
                .into_iter()
                .position(has_stamps)
                .unwrap_or(0);
            let step = match (row_by_row(plan)?, Lookup::of(plan, side)) {
                (Some(step), _) => step,
                (_, Some(_)) if plan.children()[1 - side].boundedness().is_unbounded() => {
                    return plan_err!(
                        "EMIT CHANGES follows the rows of one table, and the others that it joins must have an end"
                    );
                }
                (_, Some(lookup)) => {
                    tables.push(Arc::clone(plan.children()[1 - side]));
                    Step::Join(tables.len() - 1, lookup)
                }
                _ => return plan_err!("{}", refusal("this kind of join or subquery")),
            };
            steps.after.insert(0, step);
            plan = plan.children()[side];
        }
        while let Some(step) = row_by_row(plan)? {
            steps.before.insert(0, step);
            plan = plan.children()[0];
        }
        Ok(Some((steps, Arc::clone(plan), tables)))
    }

    pub(super) fn lookups(&self) -> impl Iterator<Item = (usize, &Lookup)> {
        self.after.iter().rev().filter_map(|step| match step {
            Step::Join(table, lookup) => Some((*table, lookup)),
            _ => None,
        })
    }
}

fn row_by_row(plan: &Plan) -> Result<Option<Step>> {
    if let Some(filter) = plan
        .downcast_ref::<FilterExec>()
        .filter(|filter| filter.fetch().is_none())
    {
        return Ok(Some(Step::Filter(
            Arc::clone(filter.predicate()),
            filter.projection().as_deref().map(<[_]>::to_vec),
        )));
    }
    let projector = |projection: &ProjectionExec| {
        projection
            .projection_expr()
            .make_projector(&projection.input().schema())
    };
    Ok(plan
        .downcast_ref()
        .map(projector)
        .transpose()?
        .map(Step::Project))
}

pub(super) fn holds(condition: &PhysicalExprRef, rows: &RecordBatch) -> Result<BooleanArray> {
    let verdicts = evaluate_one(condition, rows)?;
    Ok(verdicts
        .as_boolean_opt()
        .cloned()
        .unwrap_or_else(|| BooleanArray::new_null(rows.num_rows())))
}

pub(super) fn run(steps: &[Step], rows: &RecordBatch, tables: &[Table]) -> Result<Traced> {
    let all = Traced {
        origins: (0..rows.num_rows() as u32).collect(),
        rows: rows.clone(),
    };
    steps
        .iter()
        .try_fold(all, |Traced { rows, origins }, step| match step {
            Step::Project(projector) => Ok(Traced {
                rows: projector.project_batch(&rows)?,
                origins,
            }),
            Step::Join(table, lookup) => lookup.join(Traced { rows, origins }, &tables[*table]),
            Step::Filter(condition, columns) => {
                let kept = holds(condition, &rows)?;
                let rows = columns
                    .as_ref()
                    .map_or(Ok(rows.clone()), |columns| rows.project(columns))?;
                Ok(Traced {
                    rows: filter_record_batch(&rows, &kept)?,
                    origins: filter(&origins, &kept)?.as_primitive().clone(),
                })
            }
        })
}
