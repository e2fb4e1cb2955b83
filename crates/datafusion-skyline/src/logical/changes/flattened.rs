//! A query as expressions of the rows that its FROM and WHERE give.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, Result, plan_err};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use skyline_kernels::SkylineVariant;

use super::node::Top;
use super::refusal;
use crate::logical::node_of;
use crate::logical::skyline::Skyline;
use crate::logical::stop_after::StopNode;
use crate::spec::SkylineSpec;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Flattened {
    pub(crate) rows: LogicalPlan,
    pub(crate) spec: Option<SkylineSpec>,
    pub(crate) top: Option<Top>,
    pub(crate) select: Vec<Expr>,
    /// The selected columns, as an outer query knows them.
    pub(super) names: Vec<Column>,
}

impl Flattened {
    pub(crate) fn of(query: &LogicalPlan) -> Result<Self> {
        let names = query.schema().columns();
        let mut flat = Self {
            rows: query.clone(),
            spec: None,
            top: None,
            select: names.iter().cloned().map(Expr::Column).collect(),
            names,
        };
        loop {
            let node = flat.rows.clone();
            match (&node, node_of::<Skyline>(&node), node_of::<StopNode>(&node)) {
                // Below the select list, a projection belongs to a subquery.
                (LogicalPlan::Projection(projection), ..)
                    if !flat.has_select_list() || keeps_its_input(projection) =>
                {
                    flat.inline(projection)?
                }
                // The order of an answer is no part of its changes.
                (LogicalPlan::Sort(sort), ..)
                    if sort.fetch.is_none() && !flat.has_select_list() => {}
                (_, Some(skyline), _) if flat.spec.is_none() => {
                    flat.spec = Some(checked(&skyline.spec)?)
                }
                (_, _, Some(stop)) if !flat.has_select_list() && flat.top.is_none() => {
                    flat.top = Some(Top::of(stop))
                }
                _ => return Ok(flat),
            }
            flat.rows = node.inputs()[0].clone();
        }
    }

    /// Until then, the last column is still a name.
    fn has_select_list(&self) -> bool {
        !matches!(self.select.last(), Some(Expr::Column(_)))
    }

    pub(super) fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let dimensions = self
            .spec
            .iter_mut()
            .flat_map(|spec| &mut spec.dimensions)
            .map(|axis| &mut axis.expr);
        self.select
            .iter_mut()
            .chain(dimensions)
            .chain(self.top.iter_mut().flat_map(Top::exprs_mut))
    }

    fn inline(&mut self, projection: &Projection) -> Result<()> {
        let source = |expr: Expr| {
            let position = expr
                .try_as_col()
                .and_then(|column| projection.schema.maybe_index_of_column(column));
            Ok(position.map_or(Transformed::no(expr), |position| {
                Transformed::yes(projection.expr[position].clone().unalias())
            }))
        };
        for expr in self.exprs_mut() {
            *expr = std::mem::take(expr).transform_up(source).data()?;
        }
        Ok(())
    }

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

/// Whether it only adds columns to its input, or takes off the last ones, as ours do around a skyline.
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

fn checked(spec: &SkylineSpec) -> Result<SkylineSpec> {
    match spec.variant {
        SkylineVariant::Levels(_) => plan_err!(
            "{}; it can follow SKYBAND, which keeps some of the same rows",
            refusal("LEVELS")
        ),
        SkylineVariant::Band(_) if spec.distinct => {
            plan_err!("{}", refusal("DISTINCT together with SKYBAND"))
        }
        _ if spec.has_lists() => plan_err!("{}; name the elements as dimensions", refusal("EACH")),
        _ => {
            let mut spec = spec.clone();
            spec.dimensions
                .iter_mut()
                .for_each(|axis| axis.requires_complete_for = Some("EMIT CHANGES".to_owned()));
            Ok(spec)
        }
    }
}
