//! A `STOP AFTER` clause, and how it takes over the sort below it.
//!
//! A *stop* is a `STOP AFTER`, our top-N.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, Result, internal_err, plan_err};
use datafusion::logical_expr::expr_rewriter::normalize_cols;
use datafusion::logical_expr::{
    Distinct, DistinctOn, Expr, LogicalPlan, Projection, SortExpr, lit,
};

use super::computed::ComputedColumns;
use super::constant::check_offset;
use super::correlation::decorrelated;
use super::diverse::{DEFAULT_WEIGHT, Diversification};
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
    pub(crate) per: Option<Vec<Expr>>,
    /// The expressions of `DIVERSE BY`, and what follows them.
    pub(crate) diverse_by: Option<(Vec<Expr>, Diversification<Expr>)>,
}

impl StopAfter {
    /// `STOP AFTER count`, for a count that is a constant, a parameter or an uncorrelated scalar
    /// subquery.
    pub fn count(count: Expr) -> Self {
        Self {
            spec: StopSpec::rows(count, lit(0_i64)),
            per: None,
            diverse_by: None,
        }
    }

    /// `STOP AFTER count`
    pub fn rows(count: usize) -> Self {
        Self::count(lit(count as u64))
    }

    /// `STOP AFTER percent%`, from 0 to 100 and rounded up.
    pub fn percent(percent: f64) -> Self {
        let mut clause = Self::count(lit(percent));
        clause.spec.unit = CountUnit::Percent;
        clause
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
    pub fn per(mut self, groups: impl IntoIterator<Item = Expr>) -> Self {
        self.per = Some(Vec::from_iter(groups));
        self
    }

    /// `DIVERSE BY (expr, …)`: rows that lie far apart, in place of the first ones.
    pub fn diverse_by(mut self, exprs: impl IntoIterator<Item = Expr>) -> Self {
        let weight = lit(DEFAULT_WEIGHT);
        let targets = Vec::new();
        self.diverse_by = Some((Vec::from_iter(exprs), Diversification { weight, targets }));
        self
    }

    /// `DIVERSE BY (expr, …) NEAR (target, …) WEIGHT weight`, from pairs of an expression and its
    /// target.
    pub fn diverse_near(
        mut self,
        pairs: impl IntoIterator<Item = (Expr, Expr)>,
        weight: f64,
    ) -> Self {
        let (exprs, targets) = pairs.into_iter().unzip();
        let weight = lit(weight);
        self.diverse_by = Some((exprs, Diversification { weight, targets }));
        self
    }
}

impl From<usize> for StopAfter {
    fn from(count: usize) -> Self {
        Self::rows(count)
    }
}

/// A checked clause on its way down to the sort that it replaces.
struct PendingStop {
    spec: StopSpec<Expr>,
    /// The expressions of `DIVERSE BY` if there is a `diversification`, and else those of `PER`.
    exprs: Vec<Expr>,
    diversification: Option<Diversification<Expr>>,
    /// How many keys at the end of the sort belong in `exprs`.
    trailing_keys: usize,
}

/// The first rows of `input`, in the order of the sort at its top.
pub(crate) fn stop_after(input: LogicalPlan, clause: StopAfter) -> Result<LogicalPlan> {
    stop_after_with_trailing_keys(input, clause, 0)
}

/// [`stop_after`], where the sort's last `trailing_keys` keys are the expressions of `PER` or
/// `DIVERSE BY`. The SQL front end puts them there for DataFusion to resolve.
pub(crate) fn stop_after_with_trailing_keys(
    input: LogicalPlan,
    clause: StopAfter,
    trailing_keys: usize,
) -> Result<LogicalPlan> {
    let spec = clause.spec;
    spec.unit.check(&spec.count)?;
    check_offset(&spec.offset)?;
    let needs_ranks = spec.unit == CountUnit::Percent
        || spec.with_ties
        || clause.per.is_some()
        || spec.offset != lit(0_i64);
    if clause.diverse_by.is_some() && needs_ranks {
        return plan_err!(
            "STOP AFTER: DIVERSE BY chooses a set of rows without ranking them, so it takes no OFFSET, percentage, WITH TIES or PER"
        );
    }
    let (diverse_by, diversification) = clause.diverse_by.unzip();
    let exprs = normalize_cols(diverse_by.or(clause.per).unwrap_or_default(), &input)?;
    replace_order(
        input,
        PendingStop {
            spec,
            exprs,
            diversification,
            trailing_keys,
        },
    )
}

/// Puts the node in the place of the sort at the top of `plan`, or on top if there is none.
fn replace_order(plan: LogicalPlan, mut clause: PendingStop) -> Result<LogicalPlan> {
    match plan {
        plan if !is_ordered(&plan) => build(plan, Vec::new(), clause),
        LogicalPlan::Projection(projection)
            if !clause.exprs.is_empty() && projection.expr.iter().any(Expr::is_volatile) =>
        {
            plan_err!("STOP AFTER: with PER or DIVERSE BY, compute volatile values before the sort")
        }
        LogicalPlan::Projection(mut projection) => {
            for expr in &mut clause.exprs {
                *expr = below_projection(std::mem::take(expr), &projection)?;
            }
            let input = Arc::unwrap_or_clone(projection.input);
            projection.input = Arc::new(replace_order(input, clause)?);
            Ok(LogicalPlan::Projection(projection))
        }
        LogicalPlan::Sort(sort) => {
            let input = Arc::unwrap_or_clone(sort.input);
            let mut order = sort.expr;
            let trailing_keys = std::mem::take(&mut clause.trailing_keys);
            let trailing = order.drain(order.len().saturating_sub(trailing_keys)..);
            clause.exprs.extend(trailing.map(|key| key.expr));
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

/// `expr`, which reads the output of `projection`, in terms of its input. Other columns stay as
/// they are.
pub(super) fn below_projection(expr: Expr, projection: &Projection) -> Result<Expr> {
    let inline = |expr: Expr| {
        if let Expr::Column(column) = &expr
            && let Some(position) = projection.schema.maybe_index_of_column(column)
        {
            // Refuses a name that two tables have.
            projection.schema.qualified_field_from_column(column)?;
            return Ok(Transformed::yes(
                projection.expr[position].clone().unalias(),
            ));
        }
        Ok(Transformed::no(expr))
    };
    expr.transform_up(inline).data()
}

fn build(input: LogicalPlan, order: Vec<SortExpr>, clause: PendingStop) -> Result<LogicalPlan> {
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
    let mut per = Vec::new();
    if clause.diversification.is_none() {
        per.extend(clause.exprs.iter().map(to_column));
    }
    let count = clause.spec.count.clone();
    let is_ordered = !order.is_empty();
    let stop = |input: LogicalPlan, keys: Vec<Column>| {
        per.extend(keys.into_iter().map(Expr::Column));
        plan_of(StopNode {
            input: Arc::new(input),
            order,
            per,
            spec: clause.spec,
            is_sorted: true,
            has_copy: false,
        })
    };
    let input = computed.into_plan()?;
    let plan = match clause.diversification {
        // A stop that keeps all of the chosen rows sorts them, in a subquery too.
        Some(diverse) if is_ordered => diverse.plan(input, clause.exprs, count, stop)?,
        // Without an order, the chosen rows are the result as they are.
        Some(diverse) => diverse.plan(input, clause.exprs, count, |chosen, _| chosen)?,
        // Conditions on an outer row move above the stop, and their columns join `PER`.
        None => decorrelated("STOP AFTER", input, |input, keys| Ok(stop(input, keys)))?,
    };
    ComputedColumns::remove(plan, &schema)
}

/// Whether `plan` ends in a sort that a stop can take over.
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
    clause: &mut PendingStop,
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
    let (order, trailing) = keys.split_at(keys.len().saturating_sub(clause.trailing_keys));
    // The ON expressions come first and are unique, so later keys never break a tie.
    let order = order
        .iter()
        .take(distinct.on_expr.len())
        .map(&mut expose)
        .collect();
    clause
        .exprs
        .extend(trailing.iter().map(|key| expose(key).expr));
    let distinct = DistinctOn::try_new(
        distinct.on_expr,
        select_list,
        distinct.sort_expr,
        distinct.input,
    )?;
    Ok((LogicalPlan::Distinct(Distinct::On(distinct)), order))
}
