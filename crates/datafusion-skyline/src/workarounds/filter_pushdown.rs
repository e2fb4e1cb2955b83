//! Keeps DataFusion 55 from moving a filter where that does harm.
//!
//! - It moves a condition that reads no column below an aggregate. There it cannot remove the row
//!   that is given for no input, and a volatile one removes rows in the place of groups.
//! - A filter that moves below a projection takes in the expressions of the columns that it reads.
//!   In a chain such as `CASE WHEN x > 0 THEN x * 2 ELSE x END AS x` it triples at each step.

use std::collections::HashMap;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::LogicalRule;
use crate::logical::node_count;

/// How many terms a filter may gain in one step, beyond the projection's own.
const MAX_GROWTH: usize = 256;

/// The rule that moves filters, which is not offered such a filter.
#[derive(Debug)]
pub(super) struct HoldFilters(pub(super) LogicalRule);

impl OptimizerRule for HoldFilters {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        match must_stay(&plan) {
            true => Ok(Transformed::no(plan)),
            false => self.0.rewrite(plan, config),
        }
    }
}

fn must_stay(mut plan: &LogicalPlan) -> bool {
    let mut conditions = Vec::new();
    while let LogicalPlan::Filter(filter) = plan {
        conditions.extend(split_conjunction(&filter.predicate));
        plan = &filter.input;
    }
    match plan {
        LogicalPlan::Aggregate(aggregate) => {
            let has_a_total = matches!(aggregate.group_expr[..], [] | [Expr::GroupingSet(_), ..]);
            (conditions.iter())
                .any(|own| own.is_volatile() || (has_a_total && !own.any_column_refs()))
        }
        LogicalPlan::Projection(select) => {
            !conditions.is_empty() && growth(&conditions, select) > MAX_GROWTH
        }
        _ => false,
    }
}

/// The terms that `conditions` would gain from the second and later copies of the same expressions.
fn growth(conditions: &[&Expr], select: &Projection) -> usize {
    let mut reads = HashMap::<usize, usize>::new();
    for condition in conditions {
        let _ = condition.apply(|part| {
            if let Some(column) = part
                .try_as_col()
                .and_then(|own| select.schema.maybe_index_of_column(own))
            {
                *reads.entry(column).or_default() += 1;
            }
            Ok(TreeNodeRecursion::Continue)
        });
    }
    let added = |column: usize| node_count(&select.expr[column].clone().unalias()) - 1;
    reads
        .into_iter()
        .map(|(column, reads)| (reads - 1) * added(column))
        .sum()
}
