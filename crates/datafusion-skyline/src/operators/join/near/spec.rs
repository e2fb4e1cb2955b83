//! Recognises an inner join with a relaxed condition that reads both sides.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinSide, JoinType, NullEquality, Result};
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, JoinOn, NestedLoopJoinExec, SortMergeJoinExec,
};
use skyline_kernels::{Criterion, Nulls};

use crate::exec::Plan;
use crate::exec::projections::under_projections;
use crate::functions::Shortfall;
use crate::operators::join::spec::{are_plain_keys, on_one_side};
use crate::operators::skyline::BoundSkyline;

#[derive(Debug)]
pub(super) struct RelaxedJoinSpec {
    pub(super) criteria: BoundSkyline,
    pub(super) on: JoinOn,
    pub(super) null_equality: NullEquality,
    pub(super) joined: SchemaRef,
    /// Both read joined rows.
    pub(super) filter: Option<PhysicalExprRef>,
    pub(super) outputs: Projector,
    pub(super) schema: SchemaRef,
    /// The largest parts of the dimensions that one side decides, each with that side.
    pub(super) terms: Vec<(usize, PhysicalExprRef)>,
    pub(super) term_schema: Schema,
    /// With each term as a column.
    pub(super) dimensions: Vec<PhysicalExprRef>,
}

pub(super) fn shortfall_in(expr: &PhysicalExprRef) -> Option<(&Shortfall, &[PhysicalExprRef])> {
    let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
    let shortfall = call.fun().inner().downcast_ref::<Shortfall>()?;
    shortfall.is_rank().then_some((shortfall, call.args()))
}

impl RelaxedJoinSpec {
    /// The shape of `plan`, and the inputs of its join.
    pub(super) fn of(plan: &Plan, criteria: &BoundSkyline) -> Result<Option<(Self, [Plan; 2])>> {
        const RANK: Criterion = Criterion {
            maximize: false,
            nulls: Nulls::First,
        };
        if !criteria.is_plain() || criteria.query.criteria != vec![RANK; criteria.len()] {
            return Ok(None);
        }
        let (outputs, join) = under_projections(plan)?;
        let Some((on, filter, null_equality)) = inner_join(join) else {
            return Ok(None);
        };
        let inputs = [0, 1].map(|side| Arc::clone(join.children()[side]));
        let (joined, left_columns) = (join.schema(), inputs[0].schema().fields().len());
        let filter = filter
            .map(|filter| over_joined_rows(filter, left_columns))
            .transpose()?;
        if !are_plain_keys(&on, &inputs.each_ref().map(|input| input.schema()))
            || outputs
                .expr_iter()
                .chain(filter.clone())
                .any(|expr| is_volatile(&expr))
        {
            return Ok(None);
        }

        let (mut terms, mut fields, mut dimensions) = (Vec::new(), Vec::new(), Vec::new());
        for column in criteria.key_columns() {
            let dimension = Arc::clone(&outputs.as_ref()[column].expr).transform_down(|expr| {
                let Some(term) = on_one_side(&expr, left_columns)? else {
                    return Ok(Transformed::no(expr));
                };
                if expr.is::<Literal>() {
                    return Ok(Transformed::no(expr));
                }
                fields.push(Field::new("", expr.data_type(&joined)?, true));
                terms.push(term);
                Ok(Transformed::new(
                    Arc::new(Column::new("", terms.len() - 1)),
                    true,
                    TreeNodeRecursion::Jump,
                ))
            })?;
            dimensions.push(dimension.data);
        }
        let spanning = || {
            dimensions
                .iter()
                .filter(|dimension| !dimension.is::<Column>())
        };
        if spanning().next().is_none()
            || spanning().any(|dimension| shortfall_in(dimension).is_none())
        {
            return Ok(None);
        }
        let mut criteria = criteria.clone();
        criteria.query.distinct = true;
        let spec = Self {
            criteria,
            on,
            null_equality,
            filter,
            outputs: outputs.make_projector_with_schema_metadata(&joined, &plan.schema())?,
            joined,
            schema: plan.schema(),
            terms,
            term_schema: Schema::new(fields),
            dimensions,
        };
        Ok(Some((spec, inputs)))
    }
}

fn inner_join(plan: &Plan) -> Option<(JoinOn, Option<&JoinFilter>, NullEquality)> {
    let without_keys = |filter| (Vec::new(), filter, NullEquality::NullEqualsNothing);
    if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        (*join.join_type() == JoinType::Inner && !join.contains_projection())
            .then(|| (join.on().to_vec(), join.filter(), join.null_equality()))
    } else if let Some(join) = plan.downcast_ref::<SortMergeJoinExec>() {
        (join.join_type() == JoinType::Inner).then(|| {
            (
                join.on().to_vec(),
                join.filter().as_ref(),
                join.null_equality(),
            )
        })
    } else if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>() {
        (*join.join_type() == JoinType::Inner && !join.contains_projection())
            .then(|| without_keys(join.filter()))
    } else {
        plan.is::<CrossJoinExec>().then(|| without_keys(None))
    }
}

fn over_joined_rows(filter: &JoinFilter, left_columns: usize) -> Result<PhysicalExprRef> {
    let moved = Arc::clone(filter.expression()).transform_up(|expr| {
        let Some(column) = expr.downcast_ref::<Column>() else {
            return Ok(Transformed::no(expr));
        };
        let origin = &filter.column_indices()[column.index()];
        let shift = if origin.side == JoinSide::Right {
            left_columns
        } else {
            0
        };
        Ok(Transformed::yes(Arc::new(Column::new(
            column.name(),
            origin.index + shift,
        ))))
    })?;
    Ok(moved.data)
}
