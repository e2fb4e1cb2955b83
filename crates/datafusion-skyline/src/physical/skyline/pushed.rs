//! Reducers below a join, which compute their own dimensions so that they need never raise.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, make_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExprRef, create_physical_expr};

use super::criteria::Criteria;
use super::reducer::Reducer;
use crate::SkylineOptions;
use crate::cluster::is_on_cluster;
use crate::logical::{Direction, Reduce, holds_floats};
use crate::physical::batches::{evaluate_one, with_columns};
use crate::physical::operator::{Operator, Plan};

/// A reducer in each partition, and then one for which each key's rows are brought together.
///
/// A reducer is optional, so a dimension that it cannot handle leaves `input` as it is.
pub(in crate::physical) fn plan_reduce(
    node: &Reduce,
    input: Plan,
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Plan {
    let schema = input.schema();
    let (mut computed, mut columns) = (Computed::default(), Vec::new());
    for dimension in &node.of.axes {
        let expr = create_physical_expr(
            &dimension.expr,
            node.input.schema(),
            session.execution_props(),
            context,
        );
        let Ok((data_type, expr)) = expr.and_then(|expr| Ok((expr.data_type(&schema)?, expr)))
        else {
            return input;
        };
        let by_bits = dimension.direction == Direction::Diff && holds_floats(&data_type);
        if !skyline_kernels::is_comparable(&data_type) || (by_bits && !data_type.is_floating()) {
            return input;
        }
        let column = expr
            .downcast_ref::<Column>()
            .filter(|_| !by_bits)
            .map(Column::index)
            .unwrap_or_else(|| {
                computed.0.push((Arc::clone(&expr), by_bits));
                schema.fields().len() + computed.0.len() - 1
            });
        columns.push(column);
    }
    let options = SkylineOptions::of(session.config_options());
    let criteria = Arc::new(Criteria::new(&node.of, columns, &options).watched(session, false));
    let reducer = || {
        Reducer::new(Arc::clone(&criteria))
            .computing(computed.clone())
            .thorough(is_on_cluster(session))
    };
    reducer().gathered().over([reducer().over([input])])
}

/// Dimensions that are no column of the input, and whether each is compared by its bits. A `DIFF`
/// float is: the plan above may tell `0.0` from `-0.0`.
#[derive(Debug, Clone, Default)]
pub(super) struct Computed(pub(super) Vec<(PhysicalExprRef, bool)>);

/// A part of a batch.
pub(super) enum Part {
    /// With the dimensions after its own columns.
    Extended(RecordBatch),
    /// As it came, because a dimension is an error for one of its rows.
    Failed(RecordBatch),
}

impl Computed {
    pub(super) fn extend(&self, batch: RecordBatch) -> Vec<Part> {
        /// Smaller parts are not worth another try.
        const MIN_ROWS: usize = 64;
        let (rows, half) = (batch.num_rows(), batch.num_rows() / 2);
        match self
            .columns(&batch)
            .and_then(|columns| with_columns(&batch, columns))
        {
            Ok(extended) => vec![Part::Extended(extended)],
            Err(_) if half < MIN_ROWS => vec![Part::Failed(batch)],
            Err(_) => [batch.slice(0, half), batch.slice(half, rows - half)]
                .into_iter()
                .flat_map(|half| self.extend(half))
                .collect(),
        }
    }

    fn columns(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let column = |(expr, by_bits): &(PhysicalExprRef, bool)| {
            let values = evaluate_one(expr, batch)?;
            let bits = match (by_bits, values.data_type()) {
                (false, _) => return Ok(values),
                (true, DataType::Float16) => DataType::UInt16,
                (true, DataType::Float32) => DataType::UInt32,
                (true, _) => DataType::UInt64,
            };
            Ok(make_array(
                values.to_data().into_builder().data_type(bits).build()?,
            ))
        };
        self.0.iter().map(column).collect()
    }
}
