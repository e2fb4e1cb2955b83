//! Our nodes in correlated subqueries.
//!
//! DataFusion turns a subquery into a join by lifting its correlated conditions, but lifts none
//! through our nodes. So we do. Under `inner.city = outer.city`, each outer row sees the rows of
//! one city. The node can therefore work on all cities at once, with the city as `DIFF` or `PER`,
//! and leave the condition to a filter above it. No other condition splits rows into such groups.

use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, JoinType, Result, plan_err};
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    Aggregate, BinaryExpr, Distinct, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder,
    Operator, Projection,
};

use super::ComputedColumns;

/// The plan of `node` over `input`. It is given the input, and the columns that it must group by,
/// which stay in the result.
pub(super) fn decorrelated(
    clause: &'static str,
    input: LogicalPlan,
    node: impl FnOnce(LogicalPlan, Vec<Column>) -> Result<LogicalPlan>,
) -> Result<LogicalPlan> {
    if !is_correlated(&input) {
        return node(input, Vec::new());
    }
    let mut lifter = Lifter {
        clause,
        keys: Vec::new(),
        conditions: Vec::new(),
    };
    let input = lifter.lift(input)?;
    let columns = lifter.columns_in(&input);
    if columns.len() != lifter.keys.len() {
        return lifter.refuse();
    }
    let equalities = (columns.iter().zip(lifter.keys))
        .map(|(column, (_, outer))| Expr::Column(column.clone()).eq(outer));
    let condition = conjunction(equalities.chain(lifter.conditions));
    filtered(node(input, columns)?, condition)?.build()
}

pub(crate) fn is_correlated(plan: &LogicalPlan) -> bool {
    let outcome = plan.apply(|node| {
        Ok(match node {
            // The outer references of a lateral subquery point into this plan, not out of it.
            LogicalPlan::Subquery(_) => TreeNodeRecursion::Jump,
            _ if node.contains_outer_reference() => TreeNodeRecursion::Stop,
            _ => TreeNodeRecursion::Continue,
        })
    });
    matches!(outcome, Ok(TreeNodeRecursion::Stop))
}

fn filtered(plan: LogicalPlan, condition: Option<Expr>) -> Result<LogicalPlanBuilder> {
    condition
        .into_iter()
        .try_fold(LogicalPlanBuilder::from(plan), LogicalPlanBuilder::filter)
}

struct Lifter {
    clause: &'static str,
    /// The name of a column that has been added, and the outer value that it must equal.
    keys: Vec<(String, Expr)>,
    /// Conditions on the outer row alone.
    conditions: Vec<Expr>,
}

impl Lifter {
    /// `plan` without its correlated conditions, and with the columns that they compare.
    fn lift(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if !is_correlated(&plan) {
            return Ok(plan);
        }
        match plan {
            LogicalPlan::Filter(filter) => {
                let input = self.lift(Arc::unwrap_or_clone(filter.input))?;
                self.lift_condition(input, &filter.predicate)
            }
            LogicalPlan::Join(mut join)
                if join.join_type == JoinType::Inner
                    && join.filter.as_ref().is_some_and(Expr::contains_outer) =>
            {
                let condition = join.filter.take();
                self.lift(filtered(LogicalPlan::Join(join), condition)?.build()?)
            }
            _ if plan.contains_outer_reference() => self.refuse(),
            LogicalPlan::Projection(select) => {
                let input = self.lift(Arc::unwrap_or_clone(select.input))?;
                let exprs = select
                    .expr
                    .into_iter()
                    .chain(self.columns_in(&input).into_iter().map(Expr::Column));
                Projection::try_new(exprs.collect(), Arc::new(input)).map(LogicalPlan::Projection)
            }
            // Without GROUP BY, an outer row that matches nothing would lose its one row.
            LogicalPlan::Aggregate(aggregate)
                if aggregate
                    .group_expr
                    .first()
                    .is_some_and(|key| !matches!(key, Expr::GroupingSet(_))) =>
            {
                let input = self.lift(Arc::unwrap_or_clone(aggregate.input))?;
                let keys = aggregate
                    .group_expr
                    .into_iter()
                    .chain(self.columns_in(&input).into_iter().map(Expr::Column));
                Aggregate::try_new(Arc::new(input), keys.collect(), aggregate.aggr_expr)
                    .map(LogicalPlan::Aggregate)
            }
            LogicalPlan::Join(ref join)
                if join.join_type == JoinType::Inner
                    || (join.join_type == JoinType::Left && !is_correlated(&join.right)) =>
            {
                self.lift_inputs(plan)
            }
            LogicalPlan::Sort(ref sort) if sort.fetch.is_none() => self.lift_inputs(plan),
            LogicalPlan::SubqueryAlias(_) | LogicalPlan::Distinct(Distinct::All(_)) => {
                self.lift_inputs(plan)
            }
            _ => self.refuse(),
        }
    }

    fn lift_inputs(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let inputs = plan
            .inputs()
            .into_iter()
            .map(|input| self.lift(input.clone()));
        plan.with_new_exprs(plan.expressions(), inputs.collect::<Result<_>>()?)
    }

    fn lift_condition(&mut self, input: LogicalPlan, condition: &Expr) -> Result<LogicalPlan> {
        let (correlated, own): (Vec<_>, Vec<_>) = split_conjunction(condition)
            .into_iter()
            .cloned()
            .partition(Expr::contains_outer);
        let schema = Arc::clone(input.schema());
        let mut computed = ComputedColumns::over(filtered(input, conjunction(own))?.build()?);
        for condition in correlated {
            let (inner, outer) = match condition {
                _ if condition.is_volatile() => return self.refuse(),
                _ if !condition.any_column_refs() => {
                    self.conditions.push(condition);
                    continue;
                }
                Expr::BinaryExpr(BinaryExpr {
                    left,
                    op: Operator::Eq,
                    right,
                }) if left.contains_outer() => (*right, *left),
                Expr::BinaryExpr(BinaryExpr {
                    left,
                    op: Operator::Eq,
                    right,
                }) => (*left, *right),
                _ => return self.refuse(),
            };
            if inner.contains_outer() || outer.any_column_refs() {
                return self.refuse();
            }
            // '1' and '01' are one group if they are compared with a number.
            let own_type = inner.get_type(&schema)?;
            let compared =
                comparison_coercion(&own_type, &outer.get_type(&schema)?).unwrap_or(own_type);
            let name = format!("{} key {}", self.clause, self.keys.len() + 1);
            self.keys.push((
                computed
                    .add_new(inner.cast_to(&compared, &schema)?, &name)
                    .name,
                outer,
            ));
        }
        computed.into_plan()
    }

    /// The added columns that `plan` has.
    fn columns_in(&self, plan: &LogicalPlan) -> Vec<Column> {
        let find = |(name, _): &(String, Expr)| {
            plan.schema()
                .qualified_field_with_unqualified_name(name)
                .ok()
                .map(Column::from)
        };
        self.keys.iter().filter_map(find).collect()
    }

    fn refuse<T>(&self) -> Result<T> {
        plan_err!(
            "{} can stand in a correlated subquery only if the outer row is used in conditions such \
             as WHERE inner.city = outer.city, and nowhere else",
            self.clause
        )
    }
}
