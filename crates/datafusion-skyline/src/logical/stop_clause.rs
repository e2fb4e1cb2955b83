//! A `STOP AFTER` clause, and how it takes over the sort below it.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, Result, internal_err, plan_err};
use datafusion::logical_expr::expr_rewriter::normalize_col;
use datafusion::logical_expr::{Distinct, DistinctOn, Expr, LogicalPlan, SortExpr, lit};

use super::computed::ComputedColumns;
use super::constant::check_offset;
use super::correlation::decorrelated;
use super::diverse::Diversification;
use super::plan_of;
use super::stop_after::StopNode;
use crate::spec::{CountUnit, StopSpec};

/// A whole `STOP AFTER` clause. A number of rows converts into one.
///
/// ```
/// use datafusion::prelude::col;
/// use datafusion_skyline::StopAfter;
///
/// let best_tenth_of_each_town = StopAfter::percent(10.0).with_ties().per([col("town")]);
/// ```
#[derive(Debug, Clone)]
pub struct StopAfter {
    pub(crate) spec: StopSpec<Expr>,
    /// Those of `PER` or of `DIVERSE BY`.
    pub(crate) exprs: Vec<Expr>,
    /// How many keys at the end of the sort really belong to `exprs`, put there to be resolved.
    pub(crate) exprs_in_order: usize,
    pub(crate) is_grouped: bool,
    pub(crate) spread: Option<Diversification>,
}

impl StopAfter {
    pub(crate) fn new(count: Expr, unit: CountUnit) -> Self {
        Self {
            spec: StopSpec {
                unit,
                ..StopSpec::rows(count, lit(0_i64))
            },
            exprs: Vec::new(),
            exprs_in_order: 0,
            is_grouped: false,
            spread: None,
        }
    }

    /// `STOP AFTER count`
    pub fn rows(count: usize) -> Self {
        Self::new(lit(count as u64), CountUnit::Rows)
    }

    /// `STOP AFTER percent%`, from 0 to 100 and rounded up.
    pub fn percent(percent: f64) -> Self {
        Self::new(lit(percent), CountUnit::Percent)
    }

    /// `OFFSET rows`
    pub fn offset(mut self, rows: usize) -> Self {
        self.spec.offset = lit(rows as u64);
        self
    }

    /// `WITH TIES`: also the rows that sort equal to the last one.
    pub fn with_ties(mut self) -> Self {
        self.spec.with_ties = true;
        self
    }

    /// `PER group, …`: the clause applies within each group.
    pub fn per(self, groups: impl IntoIterator<Item = Expr>) -> Self {
        Self {
            exprs: groups.into_iter().collect(),
            is_grouped: true,
            ..self
        }
    }

    /// `DIVERSE BY (expr, …)`: rows that lie far apart, in place of the first ones.
    pub fn diverse_by(self, exprs: impl IntoIterator<Item = Expr>) -> Self {
        Self {
            exprs: exprs.into_iter().collect(),
            spread: Some(Diversification::default()),
            ..self
        }
    }

    /// `DIVERSE BY (expr, …) NEAR (target, …) WEIGHT weight`, from pairs of an expression and its target.
    pub fn diverse_near(self, pairs: impl IntoIterator<Item = (Expr, Expr)>, weight: f64) -> Self {
        let (exprs, targets) = pairs.into_iter().unzip();
        Self {
            exprs,
            spread: Some(Diversification {
                targets,
                weight: lit(weight),
            }),
            ..self
        }
    }
}

impl From<usize> for StopAfter {
    fn from(count: usize) -> Self {
        Self::rows(count)
    }
}

/// The first rows of `input`, in the order that `input` ends by giving them.
pub(crate) fn stop_after(input: LogicalPlan, mut clause: StopAfter) -> Result<LogicalPlan> {
    clause.spec.unit.check(&clause.spec.count)?;
    check_offset(&clause.spec.offset)?;
    let has_more = clause.spec.unit == CountUnit::Percent
        || clause.spec.with_ties
        || clause.is_grouped
        || clause.spec.offset != lit(0_i64);
    if clause.spread.is_some() && has_more {
        return plan_err!(
            "STOP AFTER: DIVERSE BY chooses a set of rows without ranking them, so it takes no OFFSET, percentage, WITH TIES or PER"
        );
    }
    clause.exprs = clause
        .exprs
        .into_iter()
        .map(|expr| normalize_col(expr, &input))
        .collect::<Result<_>>()?;
    replace_order(input, clause)
}

/// Puts the node in the place of the sort at the top of `plan`, or on top if there is none.
fn replace_order(plan: LogicalPlan, mut clause: StopAfter) -> Result<LogicalPlan> {
    match plan {
        plan if !is_ordered(&plan) => build(plan, Vec::new(), clause),
        LogicalPlan::Projection(projection)
            if !clause.exprs.is_empty() && projection.expr.iter().any(Expr::is_volatile) =>
        {
            plan_err!("STOP AFTER: with PER or DIVERSE BY, compute volatile values before the sort")
        }
        LogicalPlan::Projection(mut projection) => {
            let source = |expr: Expr| match expr
                .try_as_col()
                .and_then(|column| projection.schema.maybe_index_of_column(column))
            {
                Some(position) => Ok(Transformed::yes(
                    projection.expr[position].clone().unalias(),
                )),
                None => Ok(Transformed::no(expr)),
            };
            clause.exprs = clause
                .exprs
                .into_iter()
                .map(|expr| expr.transform_up(source).data())
                .collect::<Result<_>>()?;
            projection.input = Arc::new(replace_order(
                Arc::unwrap_or_clone(projection.input),
                clause,
            )?);
            Ok(LogicalPlan::Projection(projection))
        }
        LogicalPlan::Sort(sort) => {
            let (input, mut order) = (Arc::unwrap_or_clone(sort.input), sort.expr);
            let groups = order.split_off(
                order
                    .len()
                    .saturating_sub(std::mem::take(&mut clause.exprs_in_order)),
            );
            clause.exprs.extend(groups.into_iter().map(|key| key.expr));
            match order.is_empty() {
                true => replace_order(input, clause),
                false => build(input, order, clause),
            }
        }
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            let schema = Arc::clone(&distinct.schema);
            let (input, order) = expose_order(distinct, &mut clause)?;
            ComputedColumns::remove(build(input, order, clause)?, &schema)
        }
        other => internal_err!("{} has no order to take", other.display()),
    }
}

fn build(input: LogicalPlan, order: Vec<SortExpr>, clause: StopAfter) -> Result<LogicalPlan> {
    if clause.spec.with_ties && order.is_empty() {
        return plan_err!("STOP AFTER: WITH TIES needs an ORDER BY, to tell which rows are tied");
    }
    let schema = Arc::clone(input.schema());
    let mut computed = ComputedColumns::over(input);
    let mut to_column =
        |expr: &Expr| Expr::Column(computed.add(expr.clone(), &expr.schema_name().to_string()));
    let order: Vec<_> = order
        .iter()
        .map(|key| key.with_expr(to_column(&key.expr)))
        .collect();
    let per: Vec<_> = clause
        .exprs
        .iter()
        .filter(|_| clause.spread.is_none())
        .map(to_column)
        .collect();
    let (count, is_ordered) = (clause.spec.count.clone(), !order.is_empty());
    let stop = |input: LogicalPlan, keys: Vec<Column>| {
        plan_of(StopNode {
            input: Arc::new(input),
            order,
            per: per
                .into_iter()
                .chain(keys.into_iter().map(Expr::Column))
                .collect(),
            spec: clause.spec,
            is_sorted: true,
            has_copy: false,
        })
    };
    let input = computed.into_plan()?;
    let plan = match clause.spread {
        // A stop that keeps all of the chosen rows sorts them, in a subquery too.
        Some(spread) if is_ordered => spread.plan(input, clause.exprs, count, stop)?,
        Some(spread) => spread.plan(input, clause.exprs, count, |chosen, _| chosen)?,
        None => decorrelated("STOP AFTER", input, |input, keys| Ok(stop(input, keys)))?,
    };
    ComputedColumns::remove(plan, &schema)
}

pub(crate) fn is_ordered(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(projection) => is_ordered(&projection.input),
        LogicalPlan::Sort(sort) => sort.fetch.is_none(),
        LogicalPlan::Distinct(Distinct::On(distinct)) => distinct.sort_expr.is_some(),
        _ => false,
    }
}

/// `DISTINCT ON` keeps its ORDER BY to itself. This adds the keys to its output.
fn expose_order(
    distinct: DistinctOn,
    clause: &mut StopAfter,
) -> Result<(LogicalPlan, Vec<SortExpr>)> {
    let mut select_list = distinct.select_expr;
    let mut columns = distinct.schema.columns();
    let mut expose = |key: &SortExpr| {
        // DataFusion refuses to aggregate the same expression twice.
        let selected = select_list
            .iter()
            .position(|item| item.clone().unalias() == key.expr);
        let position = selected.unwrap_or_else(|| {
            let name = format!("ORDER BY key {}", columns.len());
            select_list.push(key.expr.clone().alias(&name));
            columns.push(Column::new_unqualified(name));
            columns.len() - 1
        });
        key.with_expr(Expr::Column(columns[position].clone()))
    };
    let keys = distinct.sort_expr.as_deref().unwrap_or_default();
    let (order, groups) = keys.split_at(keys.len().saturating_sub(clause.exprs_in_order));
    // The ON expressions come first and are unique, so later keys never break a tie.
    let order = order
        .iter()
        .take(distinct.on_expr.len())
        .map(&mut expose)
        .collect();
    clause
        .exprs
        .extend(groups.iter().map(|key| expose(key).expr));
    let distinct = DistinctOn::try_new(
        distinct.on_expr,
        select_list,
        distinct.sort_expr,
        distinct.input,
    )?;
    Ok((LogicalPlan::Distinct(Distinct::On(distinct)), order))
}
