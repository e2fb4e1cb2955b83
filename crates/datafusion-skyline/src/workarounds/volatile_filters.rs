//! Keeps a volatile condition above our nodes, whatever the rules that move filters are called.
//!
//! DataFusion moves every condition that reads no column through any extension node. For a constant
//! that is harmless, but `random() < 0.5` below a skyline changes which rows compete. So such a
//! condition is computed by a projection, and the filter reads that column. DataFusion moves no
//! filter through a volatile column.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::OptimizerConfig;

use crate::logical::{ComputedColumns, columns_of, filtered};

pub(crate) fn pin_volatile_filters(
    plan: LogicalPlan,
    _: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_up_with_subqueries(|plan| {
        let is_extension = |node: &LogicalPlan| Ok(matches!(node, LogicalPlan::Extension(_)));
        let LogicalPlan::Filter(filter) = &plan else {
            return Ok(Transformed::no(plan));
        };
        if !filter.predicate.is_volatile() || !filter.input.exists(is_extension)? {
            return Ok(Transformed::no(plan));
        }
        let (volatile, others): (Vec<_>, Vec<_>) = split_conjunction(&filter.predicate)
            .into_iter()
            .cloned()
            .partition(Expr::is_volatile);
        let input = filtered(LogicalPlan::clone(&filter.input), conjunction(others))?;
        let mut computed = ComputedColumns::over(input.build()?);
        let column = conjunction(volatile).map(|test| computed.add_new(test, "volatile condition"));
        filtered(computed.into_plan()?, column.map(Expr::Column))?
            .project(columns_of(plan.schema()))?
            .build()
            .map(Transformed::yes)
    })
}
