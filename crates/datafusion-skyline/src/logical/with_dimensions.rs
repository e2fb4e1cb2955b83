//! Puts the nodes of a clause over an input that has each of its dimensions as a column.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::expr_rewriter::normalize_col;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};

use super::ComputedColumns;
use super::correlation::decorrelated;
use crate::spec::{DimensionSpec, SkylineSpec};

impl SkylineSpec {
    /// The plan that `nodes` makes, with the columns of `input` and any that the nodes add.
    ///
    /// It is given the axes as columns, and a `DIFF` axis for each correlation.
    pub(super) fn plan(
        mut self,
        clause: &'static str,
        input: LogicalPlan,
        nodes: impl FnOnce(LogicalPlan, Self) -> Result<LogicalPlan>,
    ) -> Result<LogicalPlan> {
        let exprs: Vec<_> = self
            .exprs()
            .map(|expr| normalize_col(expr, &input))
            .collect::<Result<_>>()?;
        let mut wanted = input.schema().columns();
        let mut computed = ComputedColumns::over(input);
        for (axis, expr) in self.dimensions.iter_mut().zip(exprs) {
            axis.expr = Expr::Column(computed.add(expr, &axis.label));
        }
        let plan = decorrelated(clause, computed.into_plan()?, |input, keys| {
            self.dimensions
                .extend(keys.into_iter().map(Expr::Column).map(DimensionSpec::diff));
            let width = input.schema().fields().len();
            let plan = nodes(input, self)?;
            wanted.extend(plan.schema().columns().split_off(width));
            Ok(plan)
        })?;
        if plan.schema().fields().len() == wanted.len() {
            return Ok(plan);
        }
        let exprs = wanted.into_iter().map(Expr::Column).collect();
        Projection::try_new(exprs, Arc::new(plan)).map(LogicalPlan::Projection)
    }
}
