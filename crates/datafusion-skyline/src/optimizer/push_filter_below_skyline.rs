//! Moves a filter below a skyline if the filter keeps or drops whole groups, which the `DIFF`
//! (grouping) dimensions form. All other filters stay above our nodes.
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
//! - Below `EMIT CHANGES` a filter changes the answers. Below the node that stamps each row of the
//!   stream with its time of arrival, it changes the clock.
//!
//! DataFusion's rule moves every condition without columns through any extension node. So this
//! rule takes its place, and hands it all filters but those above a barrier, which every node made by
//! `plan_of` is. A barrier holds all filters, unless `groupwise_spec` names it.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use skyline_kernels::holds_floats;

use super::LogicalRule;
use crate::logical::{Preference, Skyline, is_filter_barrier, node_of};
use crate::spec::{SkylineOptions, SkylineSpec};
use crate::workarounds::is_harmful_to_push;

/// A wrapper around the session's rule that moves filters, under the same name.
#[derive(Debug)]
pub(super) struct PushFilterBelowSkyline(pub(super) LogicalRule);

impl OptimizerRule for PushFilterBelowSkyline {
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
        // DataFusion's rule merges stacked filters and goes on by itself, so look through them all.
        let mut conditions = Vec::new();
        let mut below = &plan;
        while let LogicalPlan::Filter(filter) = below {
            conditions.splice(..0, split_conjunction(&filter.predicate));
            below = &filter.input;
        }
        // DataFusion's rule can also do harm at an aggregate or a projection.
        if is_harmful_to_push(&conditions, below) {
            return Ok(Transformed::no(plan));
        }
        if !is_filter_barrier(below) {
            return self.0.rewrite(plan, config);
        }
        let (pushed, held): (Vec<_>, Vec<_>) = conditions.into_iter().partition(|condition| {
            groupwise_spec(below)
                .is_some_and(|spec| decides_whole_groups(condition, spec, below.schema()))
        });
        if pushed.is_empty() || !SkylineOptions::from_config(&config.options()).optimize {
            return Ok(Transformed::no(plan));
        }
        let mut inputs: Vec<_> = below.inputs().into_iter().cloned().collect();
        inputs[0] = filtered(inputs[0].clone(), pushed)?;
        filtered(below.with_new_exprs(below.expressions(), inputs)?, held).map(Transformed::yes)
    }
}

/// The dimensions of `node`, if it treats each `DIFF` group of its first input apart from the others.
fn groupwise_spec(node: &LogicalPlan) -> Option<&SkylineSpec> {
    let skyline = node_of::<Skyline>(node).map(|skyline| &skyline.spec);
    skyline.or_else(|| node_of::<Preference>(node).map(|preference| &preference.spec))
}

/// Whether `condition` has one value for all rows of a `DIFF` group.
fn decides_whole_groups(condition: &Expr, spec: &SkylineSpec, schema: &DFSchema) -> bool {
    // A `DIFF` column without floats, whose `0.0` and `-0.0` a condition could tell apart.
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

#[cfg(test)]
mod tests {
    use std::fmt;

    use datafusion::common::DFSchemaRef;
    use datafusion::logical_expr::{LogicalPlanBuilder, UserDefinedLogicalNodeCore, lit};
    use datafusion::optimizer::OptimizerContext;
    use datafusion::optimizer::push_down_filter::PushDownFilter;

    use super::*;
    use crate::logical::{plan_of, transparent_plan_of};

    /// A node that no rule knows.
    #[derive(Debug, PartialEq, Eq, PartialOrd, Hash)]
    struct Dummy(LogicalPlan);

    impl UserDefinedLogicalNodeCore for Dummy {
        fn name(&self) -> &str {
            "Dummy"
        }

        fn inputs(&self) -> Vec<&LogicalPlan> {
            vec![&self.0]
        }

        fn schema(&self) -> &DFSchemaRef {
            self.0.schema()
        }

        fn expressions(&self) -> Vec<Expr> {
            Vec::new()
        }

        fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("Dummy")
        }

        fn with_exprs_and_inputs(
            &self,
            _: Vec<Expr>,
            mut inputs: Vec<LogicalPlan>,
        ) -> Result<Self> {
            Ok(Self(inputs.swap_remove(0)))
        }
    }

    fn is_crossed(to_plan: fn(Dummy) -> LogicalPlan) -> Result<bool> {
        let node = to_plan(Dummy(LogicalPlanBuilder::empty(true).build()?));
        // Other rules rebuild a node before this one sees it.
        let node = node.with_new_exprs(Vec::new(), vec![node.inputs()[0].clone()])?;
        let plan = filtered(node, vec![&lit(1).lt(lit(2))])?;
        let rule = PushFilterBelowSkyline(Arc::new(PushDownFilter::new()));
        let plan = rule.rewrite(plan, &OptimizerContext::new())?.data;
        Ok(node_of::<Dummy>(&plan).is_some())
    }

    #[test]
    fn a_new_node_holds_filters_unless_it_is_transparent() -> Result<()> {
        assert!(!is_crossed(plan_of)?);
        assert!(is_crossed(transparent_plan_of)?);
        Ok(())
    }
}
