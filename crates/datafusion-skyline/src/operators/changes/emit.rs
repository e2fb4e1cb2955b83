//! The operator that follows rows as they arrive.
//!
//! Its *source* gives the arriving rows, its *pipeline* filters and joins them, and the *retention*
//! says how long each one counts.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_err, internal_err};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{
    Distribution, ExecutionPlanProperties, PlanProperties, displayable,
};
use skyline_kernels::ExpiryPolicy;

use super::consolidation::Consolidator;
use super::execution::ChangesExecution;
use super::pipeline::Pipeline;
use super::query::ContinuousQuery;
use crate::exec::batches::value_of;
use crate::exec::{ONE_PARTITION, Operator, Output, Plan, Task, unordered};
use crate::spec::Retention;

/// The operator of `EMIT CHANGES` over arriving rows. Its inputs are the tables that it joins, and
/// then its source unless that is `scan`.
#[derive(Debug)]
pub(crate) struct EmitChangesExec {
    pub(crate) query: ContinuousQuery,
    /// Computes the select list, and drops the changes that cancel within one instant.
    pub(crate) consolidator: Consolidator,
    pub(crate) pipeline: Pipeline,
    pub(crate) retention: Retention<PhysicalExprRef>,
    /// A source that only scans. As an input, the optimizer would split it up and lose its order.
    pub(crate) scan: Option<Plan>,
}

impl EmitChangesExec {
    pub(super) fn source<'a>(&'a self, inputs: &'a [Plan]) -> &'a Plan {
        self.scan
            .as_ref()
            .unwrap_or_else(|| &inputs[inputs.len() - 1])
    }

    /// The type of `_at`, the last column, which says when a change happened.
    pub(super) fn time_type(&self) -> &DataType {
        let schema = &self.consolidator.schema;
        schema.field(schema.fields().len() - 1).data_type()
    }

    /// The retention as the kernel knows it: each row comes with a time of expiry, which `Forever`
    /// leaves out, or the next row with its key replaces it. The logical plan has turned an interval
    /// into such a time.
    pub(super) fn expiry_policy(&self) -> Result<ExpiryPolicy> {
        let count = match &self.retention {
            Retention::Forever | Retention::Until(_) => return Ok(ExpiryPolicy::Until),
            Retention::Latest(_) => return Ok(ExpiryPolicy::Latest),
            Retention::Interval(_) => return internal_err!("LAST INTERVAL has not become UNTIL"),
            Retention::Rows(count) => value_of(count)?,
        };
        match count.cast_to(&DataType::Int64) {
            Ok(ScalarValue::Int64(Some(rows @ 1..))) if count.data_type().is_integer() => {
                Ok(ExpiryPolicy::Rows(rows))
            }
            _ => exec_err!(
                "EMIT CHANGES LAST: expected a positive whole number of rows, found {count}"
            ),
        }
    }
}

impl Operator for EmitChangesExec {
    const NAME: &str = "EmitChangesExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let mut details = vec![("of", format!("[{}]", self.query.shown))];
        details.extend(self.pipeline.arrivals.details());
        if let Some(scan) = &self.scan {
            let line = displayable(&**scan).one_line().to_string();
            details.push(("source", format!("[{}]", line.trim())));
        }
        details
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

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.query
            .expressions()
            .chain(self.pipeline.conditions())
            .chain(&self.consolidator.select)
            .collect()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        ChangesExecution::run(self, task, output).await
    }
}
