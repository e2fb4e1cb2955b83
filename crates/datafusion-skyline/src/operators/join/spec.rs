//! Recognises a join whose skyline can be computed from its two sides.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::joins::{HashJoinExec, JoinOn, SortMergeJoinExec};
use skyline_kernels::{SkylineKernel, holds_floats};

use crate::exec::Plan;
use crate::exec::projections::under_projections;
use crate::operators::skyline::BoundSkyline;

/// An inner equi-join under some projections, each of whose dimensions reads one side alone.
#[derive(Debug)]
pub(super) struct SkylineJoinSpec {
    pub(super) sides: [SideSpec; 2],
    pub(super) null_equality: NullEquality,
    pub(super) joined: SchemaRef,
    /// What the projections make of a joined row.
    pub(super) outputs: ProjectionExprs,
    /// For each of [`BoundSkyline::columns`], its side and its position in that side's `dimensions`.
    pub(super) origins: Vec<(usize, usize)>,
}

#[derive(Debug)]
pub(super) struct SideSpec {
    pub(super) keys: Vec<PhysicalExprRef>,
    /// The ranked ones first, one for each criterion of `query`, and then the `DIFF` ones.
    pub(super) dimensions: Vec<PhysicalExprRef>,
    pub(super) query: SkylineKernel,
}

impl SideSpec {
    pub(super) fn has_diffs(&self) -> bool {
        self.dimensions.len() > self.query.criteria.len()
    }
}

impl SkylineJoinSpec {
    /// The shape of `plan`, and the inputs of its join.
    pub(super) fn of(plan: &Plan, criteria: &BoundSkyline) -> Result<Option<(Self, [Plan; 2])>> {
        let (outputs, join) = under_projections(plan)?;
        let Some((on, null_equality)) = equi_join(join) else {
            return Ok(None);
        };
        let inputs = [0, 1].map(|side| Arc::clone(join.children()[side]));
        let schemas = inputs.each_ref().map(|input| input.schema());
        if !are_plain_keys(&on, &schemas) || outputs.expr_iter().any(|expr| is_volatile(&expr)) {
            return Ok(None);
        }

        let (left_keys, right_keys) = on.into_iter().unzip();
        let mut sides = [left_keys, right_keys].map(|keys| SideSpec {
            keys,
            dimensions: Vec::new(),
            query: SkylineKernel {
                criteria: Vec::new(),
                ..criteria.query.clone()
            },
        });
        let columns = criteria.columns();
        let mut origins = vec![(0, 0); columns.len()];
        for (position, column) in criteria.key_columns().enumerate() {
            let Some((side, expr)) =
                on_one_side(&outputs.as_ref()[column].expr, schemas[0].fields().len())?
            else {
                return Ok(None);
            };
            origins[columns.partition_point(|&other| other < column)] =
                (side, sides[side].dimensions.len());
            sides[side].dimensions.push(expr);
            sides[side]
                .query
                .criteria
                .extend(criteria.query.criteria.get(position));
        }
        let spec = Self {
            sides,
            null_equality,
            joined: join.schema(),
            outputs,
            origins,
        };
        let both_compete = spec
            .sides
            .iter()
            .all(|side| !side.query.criteria.is_empty());
        Ok(both_compete.then_some((spec, inputs)))
    }

    pub(super) fn on(&self) -> JoinOn {
        self.sides[0]
            .keys
            .iter()
            .cloned()
            .zip(self.sides[1].keys.iter().cloned())
            .collect()
    }
}

/// Whether our groups match these keys as a join does. They merge all NaNs, and a join does not.
pub(super) fn are_plain_keys(on: &JoinOn, schemas: &[SchemaRef; 2]) -> bool {
    on.iter().all(|(left, right)| {
        let types = left
            .data_type(&schemas[0])
            .ok()
            .zip(right.data_type(&schemas[1]).ok());
        !is_volatile(left)
            && !is_volatile(right)
            && types.is_some_and(|(left, right)| {
                left == right && !left.is_nested() && !holds_floats(&left)
            })
    })
}

fn equi_join(plan: &Plan) -> Option<(JoinOn, NullEquality)> {
    if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        let is_plain = *join.join_type() == JoinType::Inner
            && join.filter().is_none()
            && !join.contains_projection();
        return is_plain.then(|| (join.on().to_vec(), join.null_equality()));
    }
    let join = plan.downcast_ref::<SortMergeJoinExec>()?;
    (join.join_type() == JoinType::Inner && join.filter().is_none())
        .then(|| (join.on().to_vec(), join.null_equality()))
}

/// The side that `expr` reads, and `expr` over that side's rows.
pub(super) fn on_one_side(
    expr: &PhysicalExprRef,
    left_columns: usize,
) -> Result<Option<(usize, PhysicalExprRef)>> {
    let columns = collect_columns(expr);
    if columns.iter().all(|column| column.index() < left_columns) {
        return Ok(Some((0, Arc::clone(expr))));
    }
    if columns.iter().any(|column| column.index() < left_columns) {
        return Ok(None);
    }
    let shifted = Arc::clone(expr).transform_up(|expr| {
        let shifted = expr
            .downcast_ref::<Column>()
            .map(|column| Column::new(column.name(), column.index() - left_columns));
        Ok(shifted.map_or(Transformed::no(expr), |column| {
            Transformed::yes(Arc::new(column))
        }))
    })?;
    Ok(Some((1, shifted.data)))
}
