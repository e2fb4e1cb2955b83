//! Plans the reducers that the optimizer puts below a join.
//!
//! A *reducer* drops rows that cannot be on the skyline, and is free to drop fewer. The join keys
//! are among its `DIFF` (grouping) dimensions.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use skyline_kernels::holds_floats;

use super::planning::Planning;
use crate::exec::{Operator, Plan};
use crate::logical::Reduce;
use crate::operators::skyline::{BoundSkyline, ComputedDimension, SkylineReduceExec};
use crate::spec::{Direction, is_on_cluster};

/// A reducer in each partition, and then one for which each key's rows are brought together.
///
/// A reducer is optional, so a dimension that it cannot handle leaves `input` as it is.
pub(super) async fn plan(node: &Reduce, planning: &Planning<'_>) -> Result<Plan> {
    let input = planning.input().await?;
    let session = planning.session;
    let schema = input.schema();
    let mut computed = Vec::new();
    let mut columns = Vec::new();
    for dimension in &node.spec.dimensions {
        let expr = planning.expr(&dimension.expr, node.input.schema());
        let Ok((data_type, expr)) = expr.and_then(|expr| Ok((expr.data_type(&schema)?, expr)))
        else {
            return Ok(input);
        };
        // Floats are grouped by their bits, since the plan above may tell `0.0` from `-0.0`. That
        // cannot be done for floats inside another type.
        let by_bits = dimension.direction == Direction::Diff && holds_floats(&data_type);
        if !skyline_kernels::is_comparable(&data_type) || (by_bits && !data_type.is_floating()) {
            return Ok(input);
        }
        let column = expr
            .downcast_ref::<Column>()
            .filter(|_| !by_bits)
            .map(Column::index)
            .unwrap_or_else(|| {
                let expr = Arc::clone(&expr);
                computed.push(ComputedDimension { expr, by_bits });
                schema.fields().len() + computed.len() - 1
            });
        columns.push(column);
    }
    // `false`: warn of numbers held as text, but not of NULLs.
    let skyline = Arc::new(
        BoundSkyline::new(&node.spec, columns, &planning.options).with_warnings(session, false),
    );
    let reducer = || {
        SkylineReduceExec::new(Arc::clone(&skyline))
            .with_computed(computed.clone())
            .before_shuffle(is_on_cluster(session))
    };
    Ok(reducer().key_partitioned().over([reducer().over([input])]))
}
