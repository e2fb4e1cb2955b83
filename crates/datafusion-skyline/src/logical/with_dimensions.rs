//! Puts the nodes of a clause over an input that has each of its dimensions as a column.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::expr_rewriter::normalize_cols;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};

use super::ComputedColumns;
use super::correlation::decorrelated;
use crate::spec::{DimensionSpec, SkylineSpec};

impl SkylineSpec {
    /// The plan that `nodes` makes, with the columns of `input` and any that the nodes add.
    ///
    /// `nodes` is given a spec whose dimensions are columns, with one more `DIFF` (grouping)
    /// dimension for each correlation with an outer query. `clause` is for messages and column
    /// names.
    pub(super) fn plan(
        mut self,
        clause: &'static str,
        input: LogicalPlan,
        nodes: impl FnOnce(LogicalPlan, Self) -> Result<LogicalPlan>,
    ) -> Result<LogicalPlan> {
        let exprs = normalize_cols(self.exprs(), &input)?;
        let mut output = input.schema().columns();
        let mut computed = ComputedColumns::over(input);
        for (dimension, expr) in self.dimensions.iter_mut().zip(exprs) {
            dimension.expr = Expr::Column(computed.add(expr, &dimension.label));
        }
        // Conditions on an outer row move above the nodes; `keys` are the columns they compare.
        let plan = decorrelated(clause, computed.into_plan()?, |input, keys| {
            self.dimensions
                .extend(keys.into_iter().map(Expr::Column).map(DimensionSpec::diff));
            let width = input.schema().fields().len();
            let plan = nodes(input, self)?;
            output.extend(plan.schema().columns().split_off(width));
            Ok(plan)
        })?;
        // The computed dimensions and the keys, if there are any, are projected away.
        if plan.schema().fields().len() == output.len() {
            return Ok(plan);
        }
        let exprs = output.into_iter().map(Expr::Column).collect();
        Projection::try_new(exprs, Arc::new(plan)).map(LogicalPlan::Projection)
    }
}
