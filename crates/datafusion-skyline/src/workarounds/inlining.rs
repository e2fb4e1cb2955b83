//! Keeps DataFusion from inlining a chain of projections into a filter without bound.
//!
//! A filter moves below a projection by taking in the expressions of the columns that it reads. In
//! a chain such as `CASE WHEN x > 0 THEN x * 2 ELSE x END AS x` it triples at each step. No filter
//! moves below a limit, so one that limits nothing is put where a column would grow too large.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::OptimizerConfig;

const MAX_INLINED_NODES: usize = 4096;

pub(super) fn bound_inlining(
    plan: LogicalPlan,
    _: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    Ok(bounded(plan, true)?.0)
}

/// Also gives the size of each column when it is written in terms of the tables' columns.
/// `is_shielded` tells that no filter can come from above.
fn bounded(plan: LogicalPlan, is_shielded: bool) -> Result<(Transformed<LogicalPlan>, Vec<usize>)> {
    let shields = matches!(plan, LogicalPlan::Limit(_) | LogicalPlan::Subquery(_));
    let mut inputs = Vec::new();
    let plan = plan
        .map_subqueries(|own| Ok(bounded(own, true)?.0))?
        .transform_data(|plan| {
            plan.map_children(|input| {
                let (input, sizes) = bounded(input, shields)?;
                inputs.push((Arc::clone(input.data.schema()), sizes));
                Ok(input)
            })
        })?;
    let size_of = |expr: &Expr| {
        let mut size = 0;
        let _ = expr.apply(|part| {
            let mut known = inputs.iter().filter_map(|(schema, sizes)| {
                sizes.get(schema.maybe_index_of_column(part.try_as_col()?)?)
            });
            size += known.next().unwrap_or(&1);
            Ok(TreeNodeRecursion::Continue)
        });
        size
    };
    let width = plan.data.schema().fields().len();
    let are_plain = inputs
        .iter()
        .all(|(_, sizes)| sizes.iter().all(|&size| size == 1));
    let sizes: Vec<usize> = match &plan.data {
        LogicalPlan::Projection(select) => select.expr.iter().map(size_of).collect(),
        LogicalPlan::Limit(_) => vec![1; width],
        _ if are_plain => vec![1; width],
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => {
            let largest = |column| {
                inputs
                    .iter()
                    .filter_map(|own| own.1.get(column))
                    .max()
                    .copied()
            };
            (0..width)
                .map(|column| largest(column).unwrap_or(1))
                .collect()
        }
        other => other
            .schema()
            .iter()
            .map(|own| size_of(&own.into()))
            .collect(),
    };
    if is_shielded || are_plain || sizes.iter().all(|&size| size <= MAX_INLINED_NODES) {
        return Ok((plan, sizes));
    }
    let limited = LogicalPlanBuilder::from(plan.data).limit(0, Some(i64::MAX as usize))?;
    Ok((Transformed::yes(limited.build()?), vec![1; width]))
}
