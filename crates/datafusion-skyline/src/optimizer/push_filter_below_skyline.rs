//! Moves a filter below a skyline if it keeps or drops whole `DIFF` groups, and holds all others.
//!
//! ```text
//! Filter: city = 'Oslo'                 Skyline: price MIN, city DIFF
//!   Skyline: price MIN, city DIFF   =>    Filter: city = 'Oslo'
//! ```
//!
//! Rows compete only within their group, so the groups that pass have the skylines that they had.
//! No other filter may cross:
//!
//! - `price > 100` would remove the cheapest row, and let the second cheapest onto the skyline.
//! - `random() < 0.5` reads no column, and still splits a group.
//! - `1 / x > 0` splits the group of a floating-point `x` that holds `0.0` and `-0.0`.
//! - Below a `STOP AFTER`, any filter changes which rows are first.
//! - Below `EMIT CHANGES` it changes the answers, and below its arrivals the clock.
//!
//! DataFusion's rule moves every condition without columns through any extension node. So this
//! rule takes its place, and hands it all filters but those above our nodes.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use skyline_kernels::holds_floats;

use super::Rule;
use crate::logical::changes::{Arrivals, Changes};
use crate::logical::{Preference, Skyline, StopNode, node_of};
use crate::spec::{SkylineOptions, SkylineSpec};

#[derive(Debug)]
pub(super) struct PushFilterBelowSkyline {
    stock: Rule,
}

impl PushFilterBelowSkyline {
    pub(super) fn around(stock: Rule) -> Self {
        Self { stock }
    }
}

impl OptimizerRule for PushFilterBelowSkyline {
    fn name(&self) -> &str {
        self.stock.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.stock.apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        // The stock rule merges stacked filters and goes on by itself, so look through them all.
        let (mut conditions, mut below) = (Vec::new(), &plan);
        while let LogicalPlan::Filter(filter) = below {
            conditions.splice(..0, split_conjunction(&filter.predicate));
            below = &filter.input;
        }
        if node_of::<StopNode>(below).is_some()
            || node_of::<Changes>(below).is_some()
            || node_of::<Arrivals>(below).is_some()
        {
            return Ok(Transformed::no(plan));
        }
        let of_pick = || node_of::<Preference>(below).map(|pick| &pick.spec);
        let Some(spec) = node_of::<Skyline>(below)
            .map(|skyline| &skyline.spec)
            .or_else(of_pick)
        else {
            return self.stock.rewrite(plan, config);
        };
        let (pushed, held): (Vec<_>, Vec<_>) = (conditions.into_iter())
            .partition(|condition| decides_whole_groups(condition, spec, below.schema()));
        if pushed.is_empty() || !SkylineOptions::from_config(&config.options()).optimize {
            return Ok(Transformed::no(plan));
        }
        let mut inputs: Vec<_> = below.inputs().into_iter().cloned().collect();
        inputs[0] = filtered(inputs[0].clone(), pushed)?;
        filtered(below.with_new_exprs(below.expressions(), inputs)?, held).map(Transformed::yes)
    }
}

fn decides_whole_groups(condition: &Expr, spec: &SkylineSpec, schema: &DFSchema) -> bool {
    let is_exact_diff = |column| {
        let field = schema.qualified_field_from_column(column);
        spec.diffs()
            .any(|diff| diff.expr.try_as_col() == Some(column))
            && field.is_ok_and(|(_, field)| !holds_floats(field.data_type()))
    };
    // A subquery's columns and volatility do not show in the condition.
    let reaches_outside = |expr: &Expr| {
        use Expr::*;
        Ok(matches!(
            expr,
            ScalarSubquery(_)
                | InSubquery(_)
                | Exists(_)
                | SetComparison(_)
                | OuterReferenceColumn(..)
        ))
    };
    !condition.is_volatile()
        && condition.exists(reaches_outside).is_ok_and(|found| !found)
        && condition.column_refs().into_iter().all(is_exact_diff)
}

fn filtered(input: LogicalPlan, conditions: Vec<&Expr>) -> Result<LogicalPlan> {
    match conjunction(conditions.into_iter().cloned()) {
        Some(predicate) => Filter::try_new(predicate, Arc::new(input)).map(LogicalPlan::Filter),
        None => Ok(input),
    }
}
