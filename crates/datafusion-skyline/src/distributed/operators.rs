//! The operators that run on a cluster, taken apart and put together again.

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_err};
use datafusion::physical_expr::PhysicalExprRef;
use serde::{Deserialize, Serialize};

use super::{skyline, stop};
use crate::datasource::{RemoteTextScanExec, TableLocation, scan_location};
use crate::exec::{Plan, operator_of};
use crate::operators::preference;
use crate::spec::SkylineOptions;
use crate::workarounds::PropertyBarrierExec;

/// An operator without its expressions.
#[derive(Serialize, Deserialize)]
pub(crate) struct Shape(Kind);

#[derive(Serialize, Deserialize)]
enum Kind {
    Skyline(skyline::Shape),
    Stop(stop::Shape),
    Pick(preference::Shape),
    Text(TableLocation, Vec<usize>),
    PropertyBarrier,
}

pub(crate) type Described<T> = Option<(T, Vec<PhysicalExprRef>)>;

pub(crate) fn describe(plan: &Plan) -> Described<Shape> {
    (skyline::describe(plan).map(|(own, exprs)| (Kind::Skyline(own), exprs)))
        .or_else(|| stop::describe(plan).map(|(own, exprs)| (Kind::Stop(own), exprs)))
        .or_else(|| preference::describe(plan).map(|(own, exprs)| (Kind::Pick(own), exprs)))
        .or_else(|| {
            operator_of(plan).map(|scan: &RemoteTextScanExec| {
                (
                    Kind::Text(scan.location.clone(), scan.columns.clone()),
                    Vec::new(),
                )
            })
        })
        .or_else(|| {
            plan.is::<PropertyBarrierExec>()
                .then(|| (Kind::PropertyBarrier, Vec::new()))
        })
        .map(|(kind, exprs)| (Shape(kind), exprs))
}

pub(crate) fn rebuild(
    Shape(kind): Shape,
    exprs: Vec<PhysicalExprRef>,
    inputs: &[Plan],
    schema: SchemaRef,
    options: &SkylineOptions,
) -> Result<Plan> {
    match (kind, inputs) {
        (Kind::Skyline(shape), [input]) => Ok(shape.rebuild(exprs, input.clone(), schema, options)),
        (Kind::Stop(shape), [input]) => shape.rebuild(exprs, input.clone(), options),
        (Kind::Pick(shape), [_, ..]) => Ok(shape.rebuild(exprs, inputs, options)),
        (Kind::Text(address, columns), []) => Ok(scan_location(address, columns, schema)),
        (Kind::PropertyBarrier, [input]) => Ok(PropertyBarrierExec::over(input.clone())),
        _ => internal_err!("an operator has come with the wrong number of inputs"),
    }
}
