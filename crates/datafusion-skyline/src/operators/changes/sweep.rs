//! The operator of `EMIT CHANGES FOR`. It holds its input in memory.
//!
//! In such a *sweep*, a parameter runs through a range. One dimension *moves*: it is a polynomial
//! in the parameter, each row's *curve*. The *kernel* is the algorithm that finds the changes.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_arrays};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::common::{Result, ScalarValue, exec_err, internal_err};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{Distribution, PlanProperties};
use skyline_kernels::{Criterion, Nulls, ParameterSweep};

use super::consolidation::Consolidator;
use super::query::ContinuousQuery;
use super::source;
use crate::exec::batches::{columns_at, evaluate_one, value_of};
use crate::exec::work::kernel_error;
use crate::exec::{
    BufferedInput, MemoryBudget, ONE_PARTITION, Operator, Output, Plan, Task, unordered,
};
use crate::logical::changes::SweepSpec;

/// The memory that the kernel needs for each row, and for each dimension of each row.
const BYTES_PER_ROW: usize = 128;
const BYTES_PER_VALUE: usize = 96;

/// The operator that reports each value of a parameter at which a row enters or leaves the skyline.
#[derive(Debug)]
pub(crate) struct SweepExec {
    pub(crate) query: ContinuousQuery,
    pub(crate) consolidator: Consolidator,
    pub(crate) spec: SweepSpec<PhysicalExprRef>,
}

impl SweepExec {
    /// Each row's coefficients, signed so that less is better. A NULL is a constant beyond all
    /// others.
    fn curves(
        &self,
        constants: &ArrayRef,
        criterion: Criterion,
        rows: &RecordBatch,
    ) -> Result<Vec<[f64; 3]>> {
        let linear = evaluate_one(&self.spec.linear, rows)?;
        let quadratic = evaluate_one(&self.spec.quadratic, rows)?;
        let [constants, linear, quadratic] =
            [constants, &linear, &quadratic].map(|values| values.as_primitive::<Float64Type>());
        let sign = if criterion.maximize { -1.0 } else { 1.0 };
        let curve = |((constant, linear), quadratic)| match (
            [constant, linear, quadratic],
            criterion.nulls,
        ) {
            ([Some(a), Some(b), Some(c)], _) if [a, b, c].into_iter().all(f64::is_finite) => {
                Ok([a, b, c].map(|coefficient| sign * coefficient))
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
            .zip(quadratic)
            .map(curve)
            .collect()
    }
}

impl Operator for SweepExec {
    const NAME: &str = "SweepExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        vec![("of", format!("[{}]", self.query.shown))]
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

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.query
            .expressions()
            .chain(&self.consolidator.select)
            .collect()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let range = match (value_of(&self.spec.from)?, value_of(&self.spec.to)?) {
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
        let Some(skyline) = &self.query.skyline else {
            return internal_err!("a sweep has lost its skyline");
        };
        let is_moving = |column| column == self.spec.dimension;
        let Some(moving) = skyline.key_columns().position(is_moving) else {
            return internal_err!("a sweep has lost its dimension");
        };
        let budget = MemoryBudget::unbounded(task);
        let input = source::in_order(&task.inputs[0], task)?;
        let schema = input.schema();
        let cost = |bytes, rows| {
            2 * bytes + rows * (BYTES_PER_ROW + BYTES_PER_VALUE * skyline.values_per_row())
        };
        let buffer = BufferedInput::read(input, &budget, cost).await?;
        let rows = concat_batches(&schema, &buffer.or_fail("EMIT CHANGES FOR")?)?;
        let mut columns = self.query.columns(&rows)?;
        let mut kernel = skyline.kernel.clone();
        let constants = columns.dimensions.remove(moving);
        let curves = self.curves(&constants, kernel.criteria.remove(moving), &rows)?;
        // The first argument estimates the work: every pair of rows.
        let events = task.compute(curves.len().saturating_pow(2), move |workers| {
            let sweep = ParameterSweep {
                kernel: &kernel,
                range,
                curves: &curves,
            };
            let events = sweep.events(columns.dimensions, columns.diffs, workers);
            events.map_err(kernel_error)
        });
        let events = events.await?;
        let changed = UInt32Array::from_iter_values(events.iter().map(|event| event.row));
        let payload = columns_at(&rows, &self.consolidator.payload);
        let payload = take_arrays(&payload, &changed, None)?;
        let are_added = Vec::from_iter(events.iter().map(|event| event.is_added));
        let instants = Arc::new(Float64Array::from_iter_values(
            events.iter().map(|event| event.at),
        ));
        let changes = self
            .consolidator
            .consolidate(payload, &are_added, instants)?;
        output.send(changes).await;
        Ok(())
    }
}
