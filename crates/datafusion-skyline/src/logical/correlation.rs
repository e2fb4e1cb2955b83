//! Our nodes in correlated subqueries.
//!
//! DataFusion turns a subquery into a join by lifting its correlated conditions, but lifts none
//! through our nodes. So we do. Under `inner.city = outer.city`, each outer row sees the rows of
//! one city. The node can therefore work on all cities at once, with the city as `DIFF` or `PER`,
//! and leave the condition to a filter above it. No other condition splits rows into such groups.
//!
//! `DIFF` gives a skyline its groups, and `PER` a `STOP AFTER`. A *key* is a column that is added
//! for an inner value which a lifted condition compares with the outer row.

use std::sync::Arc;

use datafusion::common::JoinType::{Inner, Left, LeftAnti, LeftMark, LeftSemi, Right};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result, plan_err};
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::expr_rewriter::normalize_col;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    Aggregate, BinaryExpr, Distinct, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder,
    Operator, Projection,
};

use super::computed::ComputedColumns;

/// The plan that `node` makes of `input`, with the correlated conditions above it. `node` is given
/// the input without them, and the columns that it must group by, which stay in the result.
pub(super) fn decorrelated(
    clause: &'static str,
    input: LogicalPlan,
    node: impl FnOnce(LogicalPlan, Vec<Column>) -> Result<LogicalPlan>,
) -> Result<LogicalPlan> {
    if !is_correlated(&input) {
        return node(input, Vec::new());
    }
    let lifted = lift(input.clone(), clause).ok();
    let Some(lifted) = lifted.filter(|lifted| lifted.has_groups) else {
        // A window, a total or a union is in the way, so the subquery will run for each outer row.
        if is_only_equated(&input)? {
            return node(input, Vec::new());
        }
        return plan_err!(
            "{clause} can stand in a correlated subquery only if the outer row is used in conditions such \
             as WHERE inner.city = outer.city, and nowhere else"
        );
    };
    let plan = node(lifted.rows, lifted.keys)?;
    filtered(plan, conjunction(lifted.conditions))?.build()
}

/// Whether `plan` reads the outer row only in equalities, and in conditions on that row alone.
fn is_only_equated(plan: &LogicalPlan) -> Result<bool> {
    let is_other =
        |term: &Expr| term.contains_outer() && term.any_column_refs() && equated(term).is_none();
    let has_other = |condition: &Expr| split_conjunction(condition).into_iter().any(is_other);
    let outcome = plan.apply(|node| {
        let is_refused = match node {
            LogicalPlan::Subquery(_) => return Ok(TreeNodeRecursion::Jump),
            LogicalPlan::Filter(filter) => has_other(&filter.predicate),
            LogicalPlan::Join(join) => join.filter.as_ref().is_some_and(has_other),
            other => other.contains_outer_reference(),
        };
        match is_refused {
            true => Ok(TreeNodeRecursion::Stop),
            false => Ok(TreeNodeRecursion::Continue),
        }
    });
    Ok(outcome? != TreeNodeRecursion::Stop)
}

/// A correlated plan, as a filter over an uncorrelated one.
pub(crate) struct Lifted {
    /// The uncorrelated plan, with the columns that the correlated one had, and the keys.
    pub(crate) rows: LogicalPlan,
    /// The columns of `rows` that the conditions read.
    pub(crate) keys: Vec<Column>,
    pub(crate) conditions: Vec<Expr>,
    /// Whether each key is only equated, so that an outer row sees one group of rows or none.
    pub(crate) has_groups: bool,
}

/// Moves the correlated conditions of `plan` to its top, or fails if one cannot move. The keys' names
/// start with `prefix`.
pub(crate) fn lift(plan: LogicalPlan, prefix: &str) -> Result<Lifted> {
    let mut lifter = Lifter {
        prefix,
        keys: Vec::new(),
        conditions: Vec::new(),
        inequalities: 0,
    };
    let rows = lifter.lift(plan)?;
    let keys = lifter.columns_in(&rows);
    // A key that did not reach the top would leave its condition without a column.
    if keys.len() != lifter.keys.len() {
        return refuse();
    }
    let qualified = |condition| normalize_col(condition, &rows);
    Ok(Lifted {
        conditions: (lifter.conditions.into_iter().map(qualified)).collect::<Result<_>>()?,
        has_groups: lifter.inequalities == 0,
        rows,
        keys,
    })
}

fn refuse<T>() -> Result<T> {
    plan_err!("the correlation cannot be lifted")
}

/// Whether `plan` reads a row of an enclosing query.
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

/// `plan` under a filter, if there is a `condition`.
pub(crate) fn filtered(plan: LogicalPlan, condition: Option<Expr>) -> Result<LogicalPlanBuilder> {
    condition
        .into_iter()
        .try_fold(LogicalPlanBuilder::from(plan), LogicalPlanBuilder::filter)
}

/// The state of [`lift`]: the conditions taken out so far, and the key columns that they read.
struct Lifter<'a> {
    prefix: &'a str,
    /// The names of the columns that have been added.
    keys: Vec<String>,
    conditions: Vec<Expr>,
    /// How many conditions read a key without equating it.
    inequalities: usize,
}

impl Lifter<'_> {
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
                if join.join_type == Inner
                    && join.filter.as_ref().is_some_and(Expr::contains_outer) =>
            {
                let condition = join.filter.take();
                self.lift(filtered(LogicalPlan::Join(join), condition)?.build()?)
            }
            _ if plan.contains_outer_reference() => refuse(),
            LogicalPlan::Projection(select) => {
                let input = self.lift(Arc::unwrap_or_clone(select.input))?;
                let mut exprs = select.expr;
                exprs.extend(self.columns_in(&input).into_iter().map(Expr::Column));
                Projection::try_new(exprs, Arc::new(input)).map(LogicalPlan::Projection)
            }
            // Without GROUP BY, an outer row that matches nothing would lose its one row.
            LogicalPlan::Aggregate(aggregate)
                if !matches!(aggregate.group_expr[..], [] | [Expr::GroupingSet(_), ..]) =>
            {
                let input = self.lift_groups(Arc::unwrap_or_clone(aggregate.input))?;
                let mut keys = aggregate.group_expr;
                keys.extend(self.columns_in(&input).into_iter().map(Expr::Column));
                Aggregate::try_new(Arc::new(input), keys, aggregate.aggr_expr)
                    .map(LogicalPlan::Aggregate)
            }
            // A condition can move above a join only from a side that is never padded with NULLs,
            // and whose columns come out.
            LogicalPlan::Join(ref join) => match join.join_type {
                Inner => self.lift_inputs(plan),
                Left | LeftSemi | LeftAnti | LeftMark if !is_correlated(&join.right) => {
                    self.lift_inputs(plan)
                }
                Right if !is_correlated(&join.left) => self.lift_inputs(plan),
                _ => refuse(),
            },
            LogicalPlan::Sort(ref sort) if sort.fetch.is_none() => self.lift_inputs(plan),
            LogicalPlan::SubqueryAlias(_) => self.lift_inputs(plan),
            LogicalPlan::Distinct(Distinct::All(input)) => {
                LogicalPlanBuilder::from(self.lift_groups(Arc::unwrap_or_clone(input))?)
                    .distinct()?
                    .build()
            }
            _ => refuse(),
        }
    }

    /// Lifts the input of a node that can work on all groups at once, but not on overlapping ones.
    fn lift_groups(&mut self, input: LogicalPlan) -> Result<LogicalPlan> {
        let before = self.inequalities;
        let input = self.lift(input)?;
        match self.inequalities == before {
            true => Ok(input),
            false => refuse(),
        }
    }

    fn lift_inputs(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let inputs = plan
            .inputs()
            .into_iter()
            .map(|input| self.lift(input.clone()));
        plan.with_new_exprs(plan.expressions(), inputs.collect::<Result<_>>()?)
    }

    /// Filters `input` by the uncorrelated terms of `condition`, and takes out the others.
    fn lift_condition(&mut self, input: LogicalPlan, condition: &Expr) -> Result<LogicalPlan> {
        let (correlated, uncorrelated): (Vec<_>, Vec<_>) = split_conjunction(condition)
            .into_iter()
            .cloned()
            .partition(Expr::contains_outer);
        let schema = Arc::clone(input.schema());
        let mut computed =
            ComputedColumns::over(filtered(input, conjunction(uncorrelated))?.build()?);
        for condition in correlated {
            let lifted = if condition.is_volatile() || has_subquery(&condition) {
                return refuse();
            } else if let Some((inner, outer)) = equated(&condition) {
                // '1' and '01' are one group if they are compared with a number.
                let inner_type = inner.get_type(&schema)?;
                let compared = comparison_coercion(&inner_type, &outer.get_type(&schema)?)
                    .unwrap_or(inner_type);
                self.key(inner.clone().cast_to(&compared, &schema)?, &mut computed)
                    .eq(outer.clone())
            } else {
                self.inequalities += usize::from(condition.any_column_refs());
                let with_keys = condition.transform_up(|expr| match expr {
                    Expr::Column(_) => Ok(Transformed::yes(self.key(expr, &mut computed))),
                    other => Ok(Transformed::no(other)),
                });
                with_keys?.data
            };
            self.conditions.push(lifted);
        }
        computed.into_plan()
    }

    /// Adds `value` as the next key column.
    fn key(&mut self, value: Expr, computed: &mut ComputedColumns) -> Expr {
        let name = format!("{} key {}", self.prefix, self.keys.len() + 1);
        let column = computed.add_new(value, &name);
        self.keys.push(column.name.clone());
        Expr::Column(column)
    }

    /// The added columns that `plan` has.
    fn columns_in(&self, plan: &LogicalPlan) -> Vec<Column> {
        let find = |name: &String| {
            let field = plan.schema().qualified_field_with_unqualified_name(name);
            field.ok().map(Column::from)
        };
        self.keys.iter().filter_map(find).collect()
    }
}

/// The inner and the outer side of `condition`, if it equates the subquery's columns with the outer row.
pub(crate) fn equated(condition: &Expr) -> Option<(&Expr, &Expr)> {
    equated_with_value(condition)
        .find(|(inner, _)| inner.any_column_refs() && !inner.contains_outer())
}

/// The ways to read `condition` as `expr = value`, where `value` reads no column but the outer row's.
pub(super) fn equated_with_value(condition: &Expr) -> impl Iterator<Item = (&Expr, &Expr)> {
    let readings = match condition {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if *op == Operator::Eq => {
            vec![(&**left, &**right), (&**right, &**left)]
        }
        _ => Vec::new(),
    };
    readings
        .into_iter()
        .filter(|(_, value)| !value.any_column_refs())
}

/// Whether `expr` has a subquery that may read columns which `expr` does not name.
pub(crate) fn has_subquery(expr: &Expr) -> bool {
    let hides_columns = |expr: &Expr| {
        Ok(match expr {
            Expr::ScalarSubquery(subquery) => !subquery.outer_ref_columns.is_empty(),
            Expr::InSubquery(_) | Expr::Exists(_) | Expr::SetComparison(_) => true,
            _ => false,
        })
    };
    expr.exists(hides_columns).unwrap_or(true)
}
