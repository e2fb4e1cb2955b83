//! Joins each outer row with what a correlated subquery gives for it.
//!
//! There are three ways, of which the first that fits is taken:
//!
//! 1. The subquery ends in an aggregate with one row. It is grouped by the columns that it equates
//!    with the outer row. An outer row without a group gets the aggregates of no rows.
//! 2. Its correlated conditions can move to its top, and so into the condition of a join.
//! 3. It is run for each outer row.
//!
//! To *lift* a subquery is to move its correlated conditions to its top. Its *keys* are the columns
//! of its own that those conditions read.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result, internal_err};
use datafusion::functions_aggregate::count::count_all;
use datafusion::logical_expr::expr_rewriter::replace_col;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, ExprSchemable, FetchType, LogicalPlan, LogicalPlanBuilder, SkipType,
    lit, scalar_subquery, when,
};
use datafusion::optimizer::simplify_expressions::SimplifyExpressions;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::apply::Apply;
use super::built_in::subquery_of;
use super::scalars::prepare_scalars;
use crate::logical::{
    ComputedColumns, Lifted, columns_of, filtered, has_subquery, inlined, lift, selects_one_group,
};

/// The outer rows, with the columns that subqueries have added so far.
pub(super) struct OuterRows<'a> {
    plan: LogicalPlan,
    config: &'a dyn OptimizerConfig,
}

/// A left join of the outer rows with a subquery.
struct DependentJoin {
    plan: LogicalPlan,
    /// The subquery's columns. They mean nothing where a condition is not true.
    values: Vec<Expr>,
    conditions: Vec<Expr>,
}

/// The right side of a join, whose names are all new.
struct SubquerySide {
    plan: LogicalPlan,
    name: String,
    values: Vec<Expr>,
    /// A column that is true in each row, and so NULL where a left join found no partner.
    marker: Expr,
    condition: Expr,
}

impl<'a> OuterRows<'a> {
    pub(super) fn new(plan: LogicalPlan, config: &'a dyn OptimizerConfig) -> Self {
        Self { plan, config }
    }

    pub(super) fn plan(&self) -> &LogicalPlan {
        &self.plan
    }

    pub(super) fn into_plan(self) -> LogicalPlan {
        self.plan
    }

    /// Whether these rows have every column that `expr` and its subquery read.
    pub(super) fn has_all_read_by(&self, expr: &Expr) -> bool {
        let references = subquery_of(expr).map_or(Vec::new(), LogicalPlan::all_out_ref_exprs);
        let is_bound = |reference| {
            self.bound(reference)
                .is_ok_and(|expr| !expr.contains_outer())
        };
        let mut columns = expr.column_refs().into_iter();
        columns.all(|column| self.plan.schema().has_column(column))
            && references.into_iter().all(is_bound)
    }

    /// Adds `expr` under a name that no subquery has. Returns the column, and an outer reference to
    /// it.
    pub(super) fn add_column(&mut self, expr: Expr) -> Result<(Expr, Expr)> {
        let mut computed = ComputedColumns::over(std::mem::take(&mut self.plan));
        let column = computed.add_new(expr, &self.new_name());
        self.plan = computed.into_plan()?;
        let (_, field) = self.plan.schema().qualified_field_from_column(&column)?;
        let reference = Expr::OuterReferenceColumn(Arc::clone(field), column.clone());
        Ok((Expr::Column(column), reference))
    }

    /// Keeps the rows with `EXISTS (subquery)`, or returns the condition that does.
    pub(super) fn filter_by_exists(
        &mut self,
        subquery: LogicalPlan,
        is_negated: bool,
    ) -> Result<Option<Expr>> {
        let subquery = self.simplified(rows_only(subquery))?;
        let Some(lifted) = self
            .lifted(&subquery)
            .filter(|lifted| !lifted.keys.is_empty())
        else {
            let exists = self.exists(subquery)?;
            return Ok(Some(if is_negated { !exists } else { exists }));
        };
        let kind = match is_negated {
            true => JoinType::LeftAnti,
            false => JoinType::LeftSemi,
        };
        self.plan = self.join(&self.side(lifted, Vec::new())?, kind)?;
        Ok(None)
    }

    /// `EXISTS (subquery)`, which is never NULL.
    pub(super) fn exists(&mut self, subquery: LogicalPlan) -> Result<Expr> {
        let subquery = self.simplified(rows_only(subquery))?;
        let first_row = |rows: LogicalPlan| {
            let marker = lit(true).alias(self.new_name());
            LogicalPlanBuilder::from(rows)
                .limit(0, Some(1))?
                .project([marker])
        };
        let joined = match self.lifted(&subquery) {
            Some(lifted) if lifted.keys.is_empty() => {
                let rows = first_row(lifted.rows)?.aggregate(Vec::<Expr>::new(), [count_all()])?;
                let rows = scalar_subquery(Arc::new(rows.build()?));
                let has_rows = prepare_scalars(rows, self.config)?.data.gt(lit(0_i64));
                let conditions = lifted.conditions.into_iter().map(Expr::is_true);
                return self.bound(conditions.fold(has_rows, Expr::and));
            }
            Some(lifted) => {
                let side = self.side(lifted, Vec::new())?;
                self.plan = self.join(&side, JoinType::LeftMark)?;
                return Ok(Expr::Column(Column::new(Some(side.name), "mark")));
            }
            None => match self.with_one_row(&subquery)? {
                Some(joined) => joined,
                // `false`: it is no scalar subquery, for which a second row would be an error.
                None => self.applied(first_row(subquery)?.build()?, false)?,
            },
        };
        self.plan = joined.plan;
        Ok(conjunction(joined.conditions).map_or(lit(true), Expr::is_true))
    }

    /// The value of a scalar subquery for each outer row, or NULL where it has no row.
    pub(super) fn scalar(&mut self, subquery: LogicalPlan) -> Result<Expr> {
        let subquery = self.simplified(subquery)?;
        let joined = match self.with_one_row(&subquery)? {
            Some(joined) => joined,
            // `true`: it is a scalar subquery, so a second row is an error.
            None => self.applied(subquery, true)?,
        };
        let value = joined.values_or_nulls()?.swap_remove(0);
        self.plan = joined.plan;
        Ok(value)
    }

    /// `[LEFT] JOIN LATERAL (subquery) ON condition`
    pub(super) fn lateral(
        self,
        subquery: LogicalPlan,
        kind: JoinType,
        condition: Option<Expr>,
    ) -> Result<LogicalPlan> {
        let names = subquery.schema().columns();
        let condition = condition
            .map(|condition| self.as_seen_from_inside(condition))
            .transpose()?;
        let subquery = self.simplified(filtered(subquery, condition)?.build()?)?;
        let joined = match (self.with_one_row(&subquery)?, self.lifted(&subquery)) {
            (Some(joined), _) => joined,
            (_, Some(lifted)) => {
                let side = self.side(lifted, columns_of(subquery.schema()))?;
                DependentJoin {
                    plan: self.join(&side, kind)?,
                    values: side.values,
                    conditions: Vec::new(),
                }
            }
            // `false`: it is no scalar subquery, and may give any number of rows.
            _ => self.applied(subquery, false)?,
        };
        let (values, condition) = match kind {
            JoinType::Left => (joined.values_or_nulls()?, None),
            _ => (joined.values, conjunction(joined.conditions)),
        };
        let named = |(value, name): (Expr, Column)| value.alias_qualified(name.relation, name.name);
        let values = values.into_iter().zip(names).map(named);
        filtered(joined.plan, condition)?
            .project(columns_of(self.plan.schema()).into_iter().chain(values))?
            .build()
    }

    /// The join by the first of the module's three ways, if the subquery is an aggregate with one
    /// row under projections and filters.
    fn with_one_row(&self, subquery: &LogicalPlan) -> Result<Option<DependentJoin>> {
        let (input, exprs) = match subquery {
            LogicalPlan::Aggregate(aggregate) => return self.with_aggregate(aggregate),
            LogicalPlan::SubqueryAlias(alias) => return self.with_one_row(&alias.input),
            LogicalPlan::EmptyRelation(empty)
                if empty.produce_one_row && empty.schema.fields().is_empty() =>
            {
                return Ok(Some(DependentJoin {
                    plan: self.plan.clone(),
                    values: Vec::new(),
                    conditions: Vec::new(),
                }));
            }
            LogicalPlan::Projection(select) => (&select.input, &select.expr[..]),
            LogicalPlan::Filter(filter) => (&filter.input, std::slice::from_ref(&filter.predicate)),
            _ => return Ok(None),
        };
        let Some(mut joined) = self.with_one_row(input)? else {
            return Ok(None);
        };
        let over_join = |expr: &Expr| {
            let inlined = inlined(expr, input.schema(), &joined.values)?.unalias();
            (!inlined.is_volatile() && !has_subquery(&inlined)).then(|| self.bound(inlined))
        };
        let Some(exprs) = exprs
            .iter()
            .map(over_join)
            .collect::<Option<Result<Vec<_>>>>()
        else {
            return Ok(None);
        };
        match subquery {
            LogicalPlan::Filter(_) => joined.conditions.extend(exprs?),
            _ => joined.values = exprs?,
        }
        Ok(Some(joined))
    }

    /// The join by the first way, if `aggregate` gives at most one row for each outer row.
    fn with_aggregate(&self, aggregate: &Aggregate) -> Result<Option<DependentJoin>> {
        let Aggregate {
            input,
            group_expr,
            aggr_expr,
            ..
        } = aggregate;
        let is_fixed = |group: &Expr| {
            matches!(&**input, LogicalPlan::Filter(filter) if split_conjunction(&filter.predicate)
                .into_iter()
                .any(|condition| selects_one_group(condition, group, input.schema())))
        };
        let fits = group_expr.iter().all(is_fixed) && !aggr_expr.iter().any(Expr::contains_outer);
        let Some(mut lifted) = self
            .lifted(input)
            .filter(|lifted| fits && lifted.has_groups)
        else {
            return Ok(None);
        };
        let keys = lifted.keys.iter().cloned().map(Expr::Column);
        let groups = group_expr.iter().cloned().chain(keys).collect();
        let grouped = Aggregate::try_new(Arc::new(lifted.rows), groups, aggr_expr.clone())?;
        lifted.rows = LogicalPlan::Aggregate(grouped);
        let mut side = self.side(lifted, columns_of(&aggregate.schema))?;

        let is_missing = side.marker.clone().is_null();
        let values = side.values.iter_mut().zip(aggr_expr);
        for (value, call) in values.filter(|_| group_expr.is_empty()) {
            let Expr::AggregateFunction(function) = call.clone().unalias_nested().data else {
                return internal_err!("{call} is no aggregate");
            };
            let empty_value = function
                .func
                .default_value(&call.get_type(input.schema())?)?;
            if !empty_value.is_null() {
                *value = when(is_missing.clone(), lit(empty_value)).otherwise(value.clone())?;
            }
        }
        Ok(Some(DependentJoin {
            plan: self.join(&side, JoinType::Left)?,
            conditions: Vec::from_iter(group_expr.first().map(|_| !is_missing)),
            values: side.values,
        }))
    }

    /// `subquery` as conditions over an uncorrelated plan. `None` if a condition cannot move.
    fn lifted(&self, subquery: &LogicalPlan) -> Option<Lifted> {
        lift(subquery.clone(), &self.new_name()).ok()
    }

    /// The join by the third way, which runs the subquery for each outer row.
    fn applied(&self, subquery: LogicalPlan, is_scalar: bool) -> Result<DependentJoin> {
        let (subquery, values, marker) = self.renamed(
            subquery.clone(),
            columns_of(subquery.schema()),
            &self.new_name(),
        )?;
        Ok(DependentJoin {
            plan: Apply::plan(self.plan.clone(), subquery, is_scalar, |parameter| {
                self.bound(parameter)
            })?,
            values,
            conditions: vec![marker],
        })
    }

    /// `lifted` as the right side of a join, with `values` and its keys under new names.
    fn side(&self, lifted: Lifted, values: Vec<Expr>) -> Result<SubquerySide> {
        let name = self.new_name();
        let width = values.len();
        let keys = lifted.keys.iter().cloned().map(Expr::Column);
        let (plan, mut values, marker) =
            self.renamed(lifted.rows, values.into_iter().chain(keys).collect(), &name)?;
        let keys = values.split_off(width);
        let renames = (lifted.keys.iter()).zip(keys.iter().filter_map(Expr::try_as_col));
        let condition = conjunction(lifted.conditions).unwrap_or(lit(true));
        Ok(SubquerySide {
            condition: self.bound(replace_col(condition, &renames.collect())?)?,
            plan,
            name,
            values,
            marker,
        })
    }

    /// `exprs` and a marker as the columns of the table `name`. Returns it, and those columns.
    fn renamed(
        &self,
        rows: LogicalPlan,
        exprs: Vec<Expr>,
        name: &str,
    ) -> Result<(LogicalPlan, Vec<Expr>, Expr)> {
        let exprs = exprs.into_iter().chain([lit(true)]).enumerate();
        let plan = LogicalPlanBuilder::from(rows)
            .project(exprs.map(|(position, expr)| expr.alias(format!("{name}_{position}"))))?
            .alias(name)?
            .build()?;
        let mut columns = columns_of(plan.schema());
        let marker = columns.pop().unwrap_or_default();
        Ok((plan, columns, marker))
    }

    fn join(&self, side: &SubquerySide, kind: JoinType) -> Result<LogicalPlan> {
        LogicalPlanBuilder::from(self.plan.clone())
            .join_on(side.plan.clone(), kind, [side.condition.clone()])?
            .build()
    }

    /// `subquery` with its correlated filters simplified. An equality that both sides of an `OR`
    /// have can be lifted only once it is factored out.
    fn simplified(&self, subquery: LogicalPlan) -> Result<LogicalPlan> {
        let simplify = |plan: LogicalPlan| match &plan {
            LogicalPlan::Filter(filter) if filter.predicate.contains_outer() => {
                SimplifyExpressions::new().rewrite(plan, self.config)
            }
            _ => Ok(Transformed::no(plan)),
        };
        Ok(subquery.transform_up(simplify)?.data)
    }

    /// `expr`, with columns for its references to these rows. Those to rows further out stay.
    fn bound(&self, expr: Expr) -> Result<Expr> {
        let bound = expr.transform_up(|expr| match expr {
            Expr::OuterReferenceColumn(_, column) if self.plan.schema().has_column(&column) => {
                Ok(Transformed::yes(Expr::Column(column)))
            }
            other => Ok(Transformed::no(other)),
        });
        Ok(bound?.data)
    }

    /// The inverse of [`Self::bound`].
    fn as_seen_from_inside(&self, expr: Expr) -> Result<Expr> {
        let unbound = expr.transform_up(|expr| {
            let column = expr.try_as_col();
            match column
                .and_then(|column| self.plan.schema().qualified_field_from_column(column).ok())
            {
                Some(field) => Ok(Transformed::yes(Expr::OuterReferenceColumn(
                    Arc::clone(field.1),
                    Column::from(field),
                ))),
                None => Ok(Transformed::no(expr)),
            }
        });
        Ok(unbound?.data)
    }

    fn new_name(&self) -> String {
        self.config.alias_generator().next("__subquery")
    }
}

impl DependentJoin {
    /// The subquery's columns, each NULL where a condition is not true.
    fn values_or_nulls(&self) -> Result<Vec<Expr>> {
        let guarded = |value: &Expr| match conjunction(self.conditions.clone()) {
            Some(condition) => when(condition, value.clone()).end(),
            None => Ok(value.clone()),
        };
        self.values.iter().map(guarded).collect()
    }
}

/// `plan` without the nodes at its top that cannot change whether it has rows.
fn rows_only(plan: LogicalPlan) -> LogicalPlan {
    let is_idle = match &plan {
        LogicalPlan::Projection(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Distinct(Distinct::All(_)) => true,
        LogicalPlan::Sort(sort) => sort.fetch != Some(0),
        LogicalPlan::Limit(limit) => matches!(
            (limit.get_skip_type(), limit.get_fetch_type()),
            (
                Ok(SkipType::Literal(0)),
                Ok(FetchType::Literal(None | Some(1..)))
            )
        ),
        _ => false,
    };
    match is_idle {
        true => rows_only(plan.inputs()[0].clone()),
        false => plan,
    }
}
