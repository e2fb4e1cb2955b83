//! Plans an inner join under `RELAX`, whose relaxed conditions read both sides.
//!
//! `RELAX` makes each condition a dimension: its *shortfall*, the distance by which a row fails it.
//! The skyline is then the nearest misses.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinSide, Result};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_plan::joins::utils::JoinFilter;
use skyline_kernels::{Criterion, Nulls};

use super::inner_join::{InnerJoin, on_one_side};
use crate::exec::{Operator, Plan};
use crate::operators::join::{NearPairsExec, RelaxedJoinSpec, shortfall_in};
use crate::operators::skyline::BoundSkyline;

/// How `RELAX` ranks the shortfall of each condition. NULL means that the condition holds.
const SHORTFALL: Criterion = Criterion {
    maximize: false,
    nulls: Nulls::First,
};

/// A plan for some of the rows of `input` that has the same skyline, if `input` is such a join.
pub(super) fn plan(skyline: &BoundSkyline, input: &Plan) -> Result<Option<Plan>> {
    // Every dimension must rank as a shortfall does, with no `LEVELS`, `SKYBAND` or `EACH`.
    if !skyline.is_plain() || skyline.kernel.criteria != vec![SHORTFALL; skyline.values_per_row()] {
        return Ok(None);
    }
    let Some(InnerJoin {
        join,
        inputs,
        outputs,
    }) = InnerJoin::try_from_plan(input)?
    else {
        return Ok(None);
    };
    let left_columns = inputs[0].schema().fields().len();
    let filter = (join.filter.as_ref()).map(|filter| over_joined_rows(filter, left_columns));
    // A *term* is a largest subexpression that reads one side. Each dimension is rewritten to read
    // its terms as columns.
    let mut terms = Vec::new();
    let mut fields = Vec::new();
    let mut dimensions = Vec::new();
    for column in skyline.key_columns() {
        let dimension = Arc::clone(&outputs.as_ref()[column].expr).transform_down(|expr| {
            let Some(term) = on_one_side(&expr, left_columns)? else {
                return Ok(Transformed::no(expr));
            };
            if expr.is::<Literal>() {
                return Ok(Transformed::no(expr));
            }
            fields.push(Field::new("", expr.data_type(&join.schema)?, true));
            terms.push(term);
            let column = Arc::new(Column::new("", terms.len() - 1));
            Ok(Transformed::new(column, true, TreeNodeRecursion::Jump))
        })?;
        dimensions.push(dimension.data);
    }
    let two_sided = || {
        dimensions
            .iter()
            .filter(|dimension| !dimension.is::<Column>())
    };
    if two_sided().next().is_none()
        || two_sided().any(|dimension| shortfall_in(dimension).is_none())
    {
        return Ok(None);
    }
    let mut skyline = skyline.clone();
    // The search only prunes with this skyline, for which one of equal pairs is enough.
    skyline.kernel.distinct = true;
    let spec = RelaxedJoinSpec {
        skyline,
        filter: filter.transpose()?,
        outputs: outputs.make_projector_with_schema_metadata(&join.schema, &input.schema())?,
        join,
        schema: input.schema(),
        terms,
        term_schema: Schema::new(fields),
        dimensions,
    };
    let spec = Arc::new(spec);
    Ok(Some(NearPairsExec { spec }.over(inputs)))
}

/// The expression of `filter`, with its columns renumbered as those of a joined row.
fn over_joined_rows(filter: &JoinFilter, left_columns: usize) -> Result<PhysicalExprRef> {
    let moved = Arc::clone(filter.expression()).transform_up(|expr| {
        let Some(column) = expr.downcast_ref::<Column>() else {
            return Ok(Transformed::no(expr));
        };
        let origin = &filter.column_indices()[column.index()];
        let index = match origin.side {
            JoinSide::Right => left_columns + origin.index,
            _ => origin.index,
        };
        let column = Column::new(column.name(), index);
        Ok(Transformed::yes(Arc::new(column)))
    })?;
    Ok(moved.data)
}
