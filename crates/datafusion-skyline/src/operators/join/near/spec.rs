//! An inner join with a relaxed condition that reads both sides.

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};

use crate::exec::JoinSpec;
use crate::functions::Shortfall;
use crate::operators::skyline::BoundSkyline;

#[derive(Debug)]
pub(crate) struct RelaxedJoinSpec {
    pub(crate) skyline: BoundSkyline,
    pub(crate) join: JoinSpec,
    /// Both read joined rows.
    pub(crate) filter: Option<PhysicalExprRef>,
    pub(crate) outputs: Projector,
    pub(crate) schema: SchemaRef,
    /// The largest parts of the dimensions that one side decides, each with that side.
    pub(crate) terms: Vec<(usize, PhysicalExprRef)>,
    pub(crate) term_schema: Schema,
    /// With each term as a column.
    pub(crate) dimensions: Vec<PhysicalExprRef>,
}

pub(crate) fn shortfall_in(expr: &PhysicalExprRef) -> Option<(&Shortfall, &[PhysicalExprRef])> {
    let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
    let shortfall = call.fun().inner().downcast_ref::<Shortfall>()?;
    shortfall.is_rank().then_some((shortfall, call.args()))
}
