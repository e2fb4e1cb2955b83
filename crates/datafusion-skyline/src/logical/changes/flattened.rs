//! A query as expressions of the rows that its FROM and WHERE give.
//!
//! To *flatten* a query is to inline its projections. A *stop* is a `STOP AFTER`, our top-N.

use datafusion::common::{Column, Result, plan_err};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use skyline_kernels::SkylineVariant;

use super::unsupported;
use crate::logical::node_of;
use crate::logical::skyline::Skyline;
use crate::logical::stop_after::StopNode;
use crate::logical::stop_clause::below_projection;
use crate::spec::SkylineSpec;

/// A query's skyline, stop and select list, each over the columns of `rows` with no projection
/// between.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct FlatQuery {
    pub(crate) rows: LogicalPlan,
    pub(crate) skyline: Option<SkylineSpec>,
    /// Detached from its input. Its keys and groups can be any expressions.
    pub(crate) stop: Option<StopNode>,
    pub(crate) select: Vec<Expr>,
    /// The selected columns, as an outer query knows them.
    pub(super) names: Vec<Column>,
}

impl FlatQuery {
    /// Flattens a query whose select list ends in a computed column, as the SQL front end's does.
    /// That column stays a bare name until the select list has been inlined.
    pub(crate) fn try_from_sql(query: &LogicalPlan) -> Result<Self> {
        let is_past_select = |flat: &Self| !matches!(flat.select.last(), Some(Expr::Column(_)));
        Ok(Self::flatten(query, is_past_select)?.0)
    }

    /// Flattens a `DataFrame`, in which all projections above the skyline make up the select list.
    pub(super) fn try_from_frame(frame: &LogicalPlan) -> Result<(Self, Vec<Projection>)> {
        Self::flatten(frame, |flat| flat.skyline.is_some())
    }

    /// Takes nodes off the top of `query`. Also gives the projections that it inlined, outermost
    /// first.
    fn flatten(
        query: &LogicalPlan,
        is_past_select: fn(&Self) -> bool,
    ) -> Result<(Self, Vec<Projection>)> {
        let names = query.schema().columns();
        let mut flat = Self {
            rows: query.clone(),
            skyline: None,
            stop: None,
            select: names.iter().cloned().map(Expr::Column).collect(),
            names,
        };
        let mut inlined = Vec::new();
        loop {
            let node = flat.rows.clone();
            let is_in_select = !is_past_select(&flat);
            let may_sort = is_in_select && flat.stop.is_none();
            match (&node, node_of::<Skyline>(&node), node_of::<StopNode>(&node)) {
                // Below the select list, a projection belongs to a subquery.
                (LogicalPlan::Projection(projection), ..)
                    if is_in_select || keeps_its_input(projection) =>
                {
                    for expr in flat.exprs_mut() {
                        *expr = below_projection(std::mem::take(expr), projection)?;
                    }
                    inlined.push(projection.clone());
                }
                // The order of an answer is no part of its changes.
                (LogicalPlan::Sort(sort), ..) if sort.fetch.is_none() && may_sort => {}
                (_, Some(skyline), _) if flat.skyline.is_none() => {
                    flat.skyline = Some(incremental_spec(&skyline.spec)?)
                }
                (_, _, Some(stop)) if may_sort => {
                    flat.stop.insert(stop.clone()).input = Default::default()
                }
                _ => return Ok((flat, inlined)),
            }
            flat.rows = node.inputs()[0].clone();
        }
    }

    pub(super) fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let mut exprs = Vec::from_iter(&mut self.select);
        if let Some(skyline) = &mut self.skyline {
            exprs.extend(
                skyline
                    .dimensions
                    .iter_mut()
                    .map(|dimension| &mut dimension.expr),
            );
        }
        if let Some(stop) = &mut self.stop {
            exprs.extend(stop.order.iter_mut().map(|key| &mut key.expr));
            exprs.extend(&mut stop.per);
            exprs.extend([&mut stop.spec.count, &mut stop.spec.offset]);
        }
        exprs.into_iter()
    }

    /// Refuses a volatile select item, which is evaluated again when its row leaves the answer.
    pub(super) fn check_repeatable(&self) -> Result<()> {
        match self.select.iter().find(|item| item.is_volatile()) {
            Some(item) => plan_err!(
                "EMIT CHANGES: {} would differ between a row's + and its -; compute it in a subquery",
                item.human_display()
            ),
            None => Ok(()),
        }
    }
}

/// Whether `projection` only adds columns to its input, or takes off the last ones, as ours do
/// around a skyline.
fn keeps_its_input(projection: &Projection) -> bool {
    let columns = projection.input.schema().columns();
    let is_prefix = projection
        .expr
        .iter()
        .zip(&columns)
        .all(|(expr, column)| expr.try_as_col() == Some(column));
    is_prefix
        && (projection.expr.len() > columns.len()
            || node_of::<Skyline>(&projection.input).is_some())
}

/// `spec` for a skyline that is kept up to date, which needs dominance to be transitive.
fn incremental_spec(spec: &SkylineSpec) -> Result<SkylineSpec> {
    match spec.variant {
        SkylineVariant::Levels(_) => plan_err!(
            "{}; it can follow SKYBAND, which keeps some of the same rows",
            unsupported("LEVELS")
        ),
        SkylineVariant::Band(_) if spec.distinct => {
            plan_err!("{}", unsupported("DISTINCT together with SKYBAND"))
        }
        _ if spec.has_lists() => {
            plan_err!("{}; name the elements as dimensions", unsupported("EACH"))
        }
        _ => {
            let mut spec = spec.clone();
            spec.dimensions.iter_mut().for_each(|dimension| {
                dimension.requires_complete_for = Some("EMIT CHANGES".to_owned())
            });
            Ok(spec)
        }
    }
}
