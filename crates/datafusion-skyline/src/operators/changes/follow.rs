//! The operator that follows rows as they arrive.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{
    Distribution, ExecutionPlanProperties, PlanProperties, displayable,
};
use skyline_kernels::ExpiryPolicy;

use super::consolidation::Consolidator;
use super::query::ContinuousQuery;
use super::run::Run;
use super::steps::Steps;
use super::{Exprs, source};
use crate::exec::batches::value_of;
use crate::exec::{ONE_PARTITION, Operator, Output, Plan, Task, unordered};
use crate::logical::changes::Clock;

pub(super) fn plan(
    contest: ContinuousQuery,
    consolidator: Consolidator,
    clock: &Clock,
    exprs: &Exprs,
    input: &Plan,
) -> Result<Plan> {
    let Some((steps, source, mut inputs)) = Steps::of(input)? else {
        return Ok(Arc::new(EmptyExec::new(consolidator.schema)));
    };
    let life = match clock {
        Clock::Rows(count) => Life::Rows(exprs.one(count)?),
        Clock::Until(end) => Life::Until(exprs.one(end)?),
        Clock::Latest => Life::Latest,
        Clock::Forever | Clock::Sweep { .. } => Life::Forever,
    };
    let is_scan = source::keeps_order(&source);
    inputs.extend((!is_scan).then(|| Arc::clone(&source)));
    Ok(EmitChangesExec {
        contest,
        consolidator,
        steps,
        life,
        scan: is_scan.then_some(source),
    }
    .over(inputs))
}

#[derive(Debug)]
pub(super) enum Life {
    Forever,
    Rows(PhysicalExprRef),
    Until(PhysicalExprRef),
    Latest,
}

/// Its inputs are the tables that it joins, and then its source unless that only scans.
#[derive(Debug)]
pub(super) struct EmitChangesExec {
    pub(super) contest: ContinuousQuery,
    pub(super) consolidator: Consolidator,
    pub(super) steps: Steps,
    pub(super) life: Life,
    /// Kept from the optimizer, which would split it up.
    scan: Option<Plan>,
}

impl EmitChangesExec {
    pub(super) fn source<'a>(&'a self, inputs: &'a [Plan]) -> &'a Plan {
        self.scan
            .as_ref()
            .unwrap_or_else(|| &inputs[inputs.len() - 1])
    }

    pub(super) fn time_type(&self) -> &DataType {
        self.consolidator
            .schema
            .field(self.consolidator.schema.fields().len() - 1)
            .data_type()
    }

    pub(super) fn lifetime(&self) -> Result<ExpiryPolicy> {
        let Life::Rows(count) = &self.life else {
            return Ok(if matches!(self.life, Life::Latest) {
                ExpiryPolicy::Latest
            } else {
                ExpiryPolicy::Until
            });
        };
        match value_of(count)? {
            count
                if count.data_type().is_integer()
                    && let Ok(ScalarValue::Int64(Some(rows @ 1..))) =
                        count.cast_to(&DataType::Int64) =>
            {
                Ok(ExpiryPolicy::Rows(rows))
            }
            count => exec_err!(
                "EMIT CHANGES LAST: expected a positive whole number of rows, found {count}"
            ),
        }
    }
}

impl Operator for EmitChangesExec {
    const NAME: &str = "EmitChangesExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let scan = self.scan.iter().map(|scan| {
            (
                "source",
                format!("[{}]", displayable(&**scan).one_line().to_string().trim()),
            )
        });
        [
            vec![("of", format!("[{}]", self.contest.shown))],
            self.steps.stamps.details(),
            scan.collect(),
        ]
        .concat()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        unordered(
            Arc::clone(&self.consolidator.schema),
            ONE_PARTITION,
            EmissionType::Incremental,
        )
        .with_boundedness(self.source(inputs).boundedness())
    }

    fn distributions(&self, inputs: &[Plan]) -> Vec<Distribution> {
        vec![Distribution::SinglePartition; inputs.len()]
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        Run::whole(self, task, output).await
    }
}
