//! What the planner tells `NearPairsExec` about a join under `RELAX`.
//!
//! `RELAX` makes each condition a dimension: its *shortfall*, the distance by which a row fails it.

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};

use crate::exec::JoinSpec;
use crate::functions::Shortfall;
use crate::operators::skyline::BoundSkyline;

/// An inner join with a relaxed condition that reads both sides.
#[derive(Debug)]
pub(crate) struct RelaxedJoinSpec {
    pub(crate) skyline: BoundSkyline,
    pub(crate) join: JoinSpec,
    /// The join's filter, over joined rows.
    pub(crate) filter: Option<PhysicalExprRef>,
    /// Makes rows of `schema` from joined rows.
    pub(crate) outputs: Projector,
    pub(crate) schema: SchemaRef,
    /// The *terms*: the largest subexpressions of the dimensions that read one side, each with that
    /// side.
    pub(crate) terms: Vec<(usize, PhysicalExprRef)>,
    pub(crate) term_schema: Schema,
    /// The dimensions over `term_schema`, in which each term is a column.
    pub(crate) dimensions: Vec<PhysicalExprRef>,
}

/// The function and its operands, if `expr` is the shortfall by which `RELAX` ranks a condition.
pub(crate) fn shortfall_in(expr: &PhysicalExprRef) -> Option<(&Shortfall, &[PhysicalExprRef])> {
    let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
    let shortfall = call.fun().inner().downcast_ref::<Shortfall>()?;
    shortfall.is_rank().then_some((shortfall, call.args()))
}
