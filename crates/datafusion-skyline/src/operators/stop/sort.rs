//! A full sort that keeps to a share of the memory pool.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::projection::{ProjectionExpr, ProjectionExprs};
use datafusion::physical_plan::projection::ProjectionExec;
use skyline_kernels::{Backend, Order};

use super::{BoundStop, StopExec};
use crate::exec::{Operator, Plan};
use crate::spec::{Amount, StopSpec};

/// All of `input`, in the default order of `keys`. This is a stop (a top-N) without a limit, since
/// DataFusion's sort may take the whole pool.
pub(crate) fn sorted_by(keys: &[PhysicalExprRef], input: Plan, backend: Backend) -> Result<Plan> {
    let width = input.schema().fields().len();
    let columns = ProjectionExprs::from_indices(&Vec::from_iter(0..width), &input.schema());
    let added = keys
        .iter()
        .map(|key| ProjectionExpr::new(Arc::clone(key), "key"));
    let with_keys = columns.iter().cloned().chain(added);
    let keyed: Plan = Arc::new(ProjectionExec::try_new(with_keys, input)?);
    let stop = BoundStop {
        order: Order {
            keys: vec![SortOptions::default(); keys.len()],
            backend,
        },
        keys: (width..width + keys.len()).collect(),
        per: Vec::new(),
        spec: StopSpec::first(Amount::UNLIMITED),
        is_sorted: true,
        bias: 1.0,
        unused_indexes: None,
        schema: keyed.schema(),
    };
    let sorted = StopExec::new(stop).over([keyed]);
    let without_keys = ProjectionExec::try_new(columns.iter().cloned(), sorted)?;
    Ok(Arc::new(without_keys))
}
