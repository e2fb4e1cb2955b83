//! Keeps a condition that reads no column above an aggregate.
//!
//! DataFusion 55 moves it below. There it cannot remove the row that an aggregate gives for no
//! input, and a volatile one removes rows in the place of groups.

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::LogicalRule;

/// The rule that moves filters, which is not offered such a filter.
#[derive(Debug)]
pub(super) struct KeepHaving(pub(super) LogicalRule);

impl OptimizerRule for KeepHaving {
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
    let LogicalPlan::Aggregate(aggregate) = plan else {
        return false;
    };
    let has_a_total = matches!(aggregate.group_expr[..], [] | [Expr::GroupingSet(_), ..]);
    (conditions.iter()).any(|own| own.is_volatile() || (has_a_total && !own.any_column_refs()))
}
