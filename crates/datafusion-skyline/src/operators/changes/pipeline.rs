//! The filters, projections and joins between the source of arrivals and the continuous query.
//!
//! An *arrival* is a row of the table that the query follows. The *continuous query* is the skyline
//! and the `STOP AFTER` that `EMIT CHANGES` keeps up to date.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{filter, filter_record_batch};
use datafusion::common::{Result, internal_err};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_plan::PlanProperties;

use super::lookup::{LookupJoin, LookupTable};
use crate::exec::batches::evaluate_one;
use crate::exec::{Operator, Output, Plan, Task};

/// The time and the keys that are read off each row as it arrives. As an operator it never runs: it
/// only shows the planner where in the pipeline that happens.
#[derive(Debug)]
pub(crate) struct ArrivalsExec {
    pub(crate) time: Option<PhysicalExprRef>,
    pub(crate) keys: Vec<PhysicalExprRef>,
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

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.time.iter().chain(&self.keys).collect()
    }

    async fn run(&self, _: &Task, _: &mut Output) -> Result<()> {
        internal_err!("arrivals were planned without their EMIT CHANGES")
    }
}

/// One operator of a [`Pipeline`].
#[derive(Debug)]
pub(crate) enum Step {
    /// A condition, and any choice of the columns to keep.
    Filter(PhysicalExprRef, Option<Vec<usize>>),
    Project(Projector),
    /// A join with the operator's input at this position.
    Join(usize, LookupJoin),
}

/// Rows, each with the position of the arrival that it came from. The positions never decrease.
pub(super) struct TracedRows {
    pub(super) rows: RecordBatch,
    pub(super) origins: UInt32Array,
}

/// The steps that each batch of the source goes through, in their order.
#[derive(Debug)]
pub(crate) struct Pipeline {
    /// The steps of a subquery in FROM, which decide what arrives.
    pub(crate) before: Vec<Step>,
    pub(crate) arrivals: Arc<ArrivalsExec>,
    /// The steps of the query's own joins and WHERE.
    pub(crate) after: Vec<Step>,
}

impl Pipeline {
    /// The joins, in the order of the inputs that hold their tables.
    pub(super) fn lookups(&self) -> impl Iterator<Item = (usize, &LookupJoin)> {
        self.after.iter().rev().filter_map(|step| match step {
            Step::Join(table, lookup) => Some((*table, lookup)),
            _ => None,
        })
    }
}

/// Whether `condition` holds for each row. A condition of the type NULL holds for none.
pub(super) fn holds(condition: &PhysicalExprRef, rows: &RecordBatch) -> Result<BooleanArray> {
    let verdicts = evaluate_one(condition, rows)?;
    Ok(verdicts
        .as_boolean_opt()
        .cloned()
        .unwrap_or_else(|| BooleanArray::new_null(rows.num_rows())))
}

pub(super) fn run_steps(
    steps: &[Step],
    rows: &RecordBatch,
    tables: &[LookupTable],
) -> Result<TracedRows> {
    let all = TracedRows {
        origins: (0..rows.num_rows() as u32).collect(),
        rows: rows.clone(),
    };
    steps
        .iter()
        .try_fold(all, |TracedRows { rows, origins }, step| match step {
            Step::Project(projector) => Ok(TracedRows {
                rows: projector.project_batch(&rows)?,
                origins,
            }),
            Step::Join(table, lookup) => lookup.join(TracedRows { rows, origins }, &tables[*table]),
            Step::Filter(condition, columns) => {
                let kept = holds(condition, &rows)?;
                let rows = columns
                    .as_ref()
                    .map_or(Ok(rows.clone()), |columns| rows.project(columns))?;
                Ok(TracedRows {
                    rows: filter_record_batch(&rows, &kept)?,
                    origins: filter(&origins, &kept)?.as_primitive().clone(),
                })
            }
        })
}

impl Pipeline {
    /// The conditions of its filters.
    pub(super) fn conditions(&self) -> impl Iterator<Item = &PhysicalExprRef> {
        self.before
            .iter()
            .chain(&self.after)
            .filter_map(|step| match step {
                Step::Filter(condition, _) => Some(condition),
                Step::Project(_) | Step::Join(..) => None,
            })
    }
}
