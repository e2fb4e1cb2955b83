//! Plans the reducers that the optimizer puts below a join.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use skyline_kernels::holds_floats;

use super::planning::Planning;
use crate::exec::{Operator, Plan};
use crate::logical::Reduce;
use crate::operators::skyline::{BoundSkyline, Computed, SkylineReduceExec};
use crate::spec::{Direction, is_on_cluster};

/// A reducer in each partition, and then one for which each key's rows are brought together.
///
/// A reducer is optional, so a dimension that it cannot handle leaves `input` as it is.
pub(super) async fn plan(node: &Reduce, planning: &Planning<'_>) -> Result<Plan> {
    let input = planning.input().await?;
    let session = planning.session;
    let schema = input.schema();
    let (mut computed, mut columns) = (Computed::default(), Vec::new());
    for dimension in &node.spec.dimensions {
        let expr = planning.expr(&dimension.expr, node.input.schema());
        let Ok((data_type, expr)) = expr.and_then(|expr| Ok((expr.data_type(&schema)?, expr)))
        else {
            return Ok(input);
        };
        let by_bits = dimension.direction == Direction::Diff && holds_floats(&data_type);
        if !skyline_kernels::is_comparable(&data_type) || (by_bits && !data_type.is_floating()) {
            return Ok(input);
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
    let criteria =
        Arc::new(BoundSkyline::new(&node.spec, columns, &planning.options).watched(session, false));
    let reducer = || {
        SkylineReduceExec::new(Arc::clone(&criteria))
            .computing(computed.clone())
            .thorough(is_on_cluster(session))
    };
    Ok(reducer().gathered().over([reducer().over([input])]))
}
