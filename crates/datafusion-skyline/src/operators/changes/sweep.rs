//! The operator of `EMIT CHANGES FOR`. It holds its input in memory.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_arrays};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::common::{Result, ScalarValue, exec_err, internal_err, plan_err};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{Distribution, ExecutionPlanProperties, PlanProperties};
use skyline_kernels::{Criterion, Nulls, ParameterSweep};

use super::consolidation::Consolidator;
use super::query::ContinuousQuery;
use super::source;
use crate::exec::batches::{columns_at, evaluate, value_of};
use crate::exec::work::kernel_error;
use crate::exec::{
    BufferedInput, MemoryBudget, ONE_PARTITION, Operator, Output, Plan, Task, unordered,
};

/// `exprs` has the two higher coefficients of the axis at `position`, and then the ends of the range.
pub(super) fn plan(
    contest: ContinuousQuery,
    consolidator: Consolidator,
    position: usize,
    mut exprs: Vec<PhysicalExprRef>,
    input: Plan,
) -> Result<Plan> {
    if input.boundedness().is_unbounded() {
        return plan_err!("EMIT CHANGES FOR needs all of its input, and this input has no end");
    }
    Ok(SweepExec {
        contest,
        consolidator,
        position,
        range: exprs.split_off(2),
        coefficients: exprs,
    }
    .over([input]))
}

#[derive(Debug)]
struct SweepExec {
    contest: ContinuousQuery,
    consolidator: Consolidator,
    position: usize,
    coefficients: Vec<PhysicalExprRef>,
    range: Vec<PhysicalExprRef>,
}

impl SweepExec {
    /// What is to be minimised. A NULL is a constant beyond all others.
    fn curves(
        &self,
        constants: &ArrayRef,
        criterion: Criterion,
        rows: &RecordBatch,
    ) -> Result<Vec<[f64; 3]>> {
        let higher = evaluate(&self.coefficients, rows)?;
        let [constants, linear, square] =
            [constants, &higher[0], &higher[1]].map(|values| values.as_primitive::<Float64Type>());
        let sign = if criterion.maximize { -1.0 } else { 1.0 };
        let curve =
            |((constant, linear), square)| match ([constant, linear, square], criterion.nulls) {
                ([Some(a), Some(b), Some(c)], _) if [a, b, c].into_iter().all(f64::is_finite) => {
                    Ok([a, b, c].map(|own| sign * own))
                }
                ([Some(_), Some(_), Some(_)], _) => exec_err!(
                    "EMIT CHANGES FOR: a coefficient is NaN or infinite; filter such rows out"
                ),
                (_, Nulls::First) => Ok([f64::NEG_INFINITY, 0.0, 0.0]),
                _ => Ok([f64::INFINITY, 0.0, 0.0]),
            };
        constants
            .iter()
            .zip(linear)
            .zip(square)
            .map(curve)
            .collect()
    }
}

impl Operator for SweepExec {
    const NAME: &str = "SweepExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        vec![("of", format!("[{}]", self.contest.shown))]
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(
            Arc::clone(&self.consolidator.schema),
            ONE_PARTITION,
            EmissionType::Final,
        )
    }

    fn distributions(&self, _: &[Plan]) -> Vec<Distribution> {
        vec![Distribution::SinglePartition]
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let range = match (value_of(&self.range[0])?, value_of(&self.range[1])?) {
            (ScalarValue::Float64(Some(from)), ScalarValue::Float64(Some(to)))
                if from < to && (to - from).is_finite() =>
            {
                from..to
            }
            (from, to) => {
                return exec_err!(
                    "EMIT CHANGES FOR: expected a finite range that rises, found {from} to {to}"
                );
            }
        };
        let Some((criteria, moving)) = self.contest.criteria.as_ref().and_then(|criteria| {
            Some((
                criteria,
                criteria
                    .key_columns()
                    .position(|axis| axis == self.position)?,
            ))
        }) else {
            return internal_err!("a sweep has lost its dimension");
        };
        let budget = MemoryBudget::unbounded(task);
        let input = source::in_order(&task.inputs[0], task)?;
        let schema = input.schema();
        let cost = |bytes, rows| 2 * bytes + rows * (128 + 96 * criteria.values_per_row());
        let buffer = BufferedInput::read(input, &budget, cost).await?;
        let rows = concat_batches(&schema, &buffer.or_fail("EMIT CHANGES FOR")?)?;
        let (mut columns, mut query) = (self.contest.columns(&rows)?, criteria.kernel.clone());
        let curves = self.curves(
            &columns.dimensions.remove(moving),
            query.criteria.remove(moving),
            &rows,
        )?;
        let turns = task.compute(curves.len().saturating_pow(2), move |workers| {
            ParameterSweep {
                kernel: &query,
                range,
                curves: &curves,
            }
            .events(columns.dimensions, columns.diffs, workers)
            .map_err(kernel_error)
        });
        let turns = turns.await?;
        let payload = take_arrays(
            &columns_at(&rows, &self.consolidator.payload),
            &UInt32Array::from_iter_values(turns.iter().map(|turn| turn.row)),
            None,
        )?;
        let (are_added, instants): (Vec<_>, Vec<_>) =
            turns.iter().map(|turn| (turn.is_added, turn.at)).unzip();
        output
            .send(self.consolidator.net(
                payload,
                &are_added,
                Arc::new(Float64Array::from(instants)),
            )?)
            .await;
        Ok(())
    }
}
