//! `min` and `max` of floats, under `GROUP BY`.
//!
//! DataFusion 55 starts each group at the largest finite number, so it loses an infinity, and it
//! keeps or drops a NaN by the order of the rows. Our `min` and `max` use the total order of
//! floats, as DataFusion's do without groups.

use std::sync::Arc;

use datafusion::arrow::array::ArrowNativeTypeOp;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, FieldRef, Float16Type, Float32Type, Float64Type,
};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::functions_aggregate::min_max::{Max, Min};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Documentation, Expr, GroupsAccumulator,
    LogicalPlan, ReversedUDAF, SetMonotonicity, Signature, StatisticsArgs,
};
use datafusion::optimizer::OptimizerConfig;
use datafusion_functions_aggregate_common::aggregate::groups_accumulator::prim_op::PrimitiveGroupsAccumulator;

/// Replaces the built-in `min` and `max`, for SQL and decoded plans, which find them by name.
pub(crate) fn register_float_extremes(state: &mut SessionState) -> Result<()> {
    for name in ["min", "max"] {
        if let Some(function) = state.udaf(name).ok().as_ref().and_then(mended) {
            state.register_udaf(function)?;
        }
    }
    Ok(())
}

/// Replaces `min` and `max` in the plan of a data frame, whose calls hold the built-in functions
/// themselves.
pub(crate) fn mend_float_extremes(
    plan: LogicalPlan,
    _: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    let mend = |mut expr: Expr| {
        if let Expr::AggregateFunction(call) = &mut expr
            && let Some(function) = mended(&call.func)
        {
            call.func = function;
            return Ok(Transformed::yes(expr));
        }
        Ok(Transformed::no(expr))
    };
    plan.transform_up_with_subqueries(|plan| match plan {
        LogicalPlan::Aggregate(_) => plan.map_expressions(|expr| expr.transform_up(mend)),
        other => Ok(Transformed::no(other)),
    })
}

/// Our version of `function`, if that is the built-in `min` or `max`.
fn mended(function: &Arc<AggregateUDF>) -> Option<Arc<AggregateUDF>> {
    let is_built_in = function.inner().is::<Min>() || function.inner().is::<Max>();
    is_built_in.then(|| Arc::new(TotalOrderMinMax(Arc::clone(function)).into()))
}

/// The built-in `min` or `max`, with another accumulator for groups of floats.
#[derive(Debug, PartialEq, Eq, Hash)]
struct TotalOrderMinMax(Arc<AggregateUDF>);

impl TotalOrderMinMax {
    fn groups_accumulator<T: ArrowPrimitiveType + Send>(&self) -> Box<dyn GroupsAccumulator> {
        match self.is_descending() {
            Some(true) => accumulator::<T>(T::Native::MIN_TOTAL_ORDER, T::Native::is_gt),
            _ => accumulator::<T>(T::Native::MAX_TOTAL_ORDER, T::Native::is_lt),
        }
    }
}

fn accumulator<T: ArrowPrimitiveType + Send>(
    start: T::Native,
    is_better: impl Fn(T::Native, T::Native) -> bool + Send + Sync + 'static,
) -> Box<dyn GroupsAccumulator> {
    let update = move |best: &mut T::Native, new| {
        if is_better(new, *best) {
            *best = new;
        }
    };
    Box::new(
        PrimitiveGroupsAccumulator::<T, _>::new(&T::DATA_TYPE, update).with_starting_value(start),
    )
}

impl AggregateUDFImpl for TotalOrderMinMax {
    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        match args.return_field.data_type() {
            DataType::Float16 => Ok(self.groups_accumulator::<Float16Type>()),
            DataType::Float32 => Ok(self.groups_accumulator::<Float32Type>()),
            DataType::Float64 => Ok(self.groups_accumulator::<Float64Type>()),
            _ => self.0.create_groups_accumulator(args),
        }
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(types)
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.0.accumulator(args)
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        self.0.groups_accumulator_supported(args)
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.0.create_sliding_accumulator(args)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.0.state_fields(args)
    }

    fn is_descending(&self) -> Option<bool> {
        self.0.is_descending()
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        self.0.order_sensitivity()
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn value_from_stats(&self, args: &StatisticsArgs) -> Option<ScalarValue> {
        self.0.value_from_stats(args)
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.0.documentation()
    }

    fn set_monotonicity(&self, data_type: &DataType) -> SetMonotonicity {
        self.0.inner().set_monotonicity(data_type)
    }
}
