//! Plans a `StopJoinExec`: finds the input of some joins that has all of a stop's sort keys, so
//! that it can be joined in ranges.
//!
//! A *stop* is a `STOP AFTER`: a top-N. The input with its sort keys is the *ordered input*: its
//! first rows are joined first, and later ranges only if too few rows come out.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::exec::projections::source_columns;
use crate::exec::{JoinSpec, Operator, Plan};
use crate::operators::stop::{BoundStop, PathStep, StopJoinExec};

/// `None` unless the keys are columns of one input of a hash join.
pub(super) fn plan(stop: &Arc<BoundStop>, input: &Plan) -> Option<Plan> {
    let mut path = Vec::new();
    let mut others = Vec::new();
    let mut keys = stop.keys.clone();
    let mut below = input;
    // Filters and projections under the last join belong to the ordered input.
    let mut last_join = None;
    while let Some((step, keys_below)) = step_down(below, &keys) {
        let children = below.children();
        keys = keys_below;
        below = children[0];
        if let PathStep::Join { ordered, .. } = step {
            below = children[ordered];
            others.push(Arc::clone(children[1 - ordered]));
            last_join = Some((path.len() + 1, keys.clone(), below));
        }
        path.push(step);
    }
    let (steps, keys, ordered) = last_join?;
    path.truncate(steps);
    let ordered_stop = BoundStop {
        keys,
        schema: ordered.schema(),
        is_sorted: false,
        ..BoundStop::clone(stop)
    };
    let stop = Arc::clone(stop);
    others.insert(0, Arc::clone(ordered));
    let exec = StopJoinExec {
        stop,
        path,
        ordered_stop,
    };
    Some(exec.over(others))
}

/// `node` as a step, and the positions of `keys` in the child that has them.
fn step_down(node: &Plan, keys: &[usize]) -> Option<(PathStep, Vec<usize>)> {
    use JoinType::{Inner, Left, LeftAnti, LeftMark, LeftSemi, Right, RightAnti, RightSemi};
    let row_wise = || PathStep::RowWise(Arc::clone(node));
    if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        return Some((row_wise(), source_columns(projection, keys)?));
    }
    if let Some(filter) = node.downcast_ref::<FilterExec>() {
        let is_plain = filter.projection().is_none() && filter.fetch().is_none();
        return is_plain.then(|| (row_wise(), keys.to_vec()));
    }
    // A key with a new value in each round would let two ranges see different partners.
    let join = JoinSpec::try_from_plan(node)
        .filter(|join| node.is::<HashJoinExec>() && !join.has_volatile_keys())?;
    let left_columns = node.children()[0].schema().fields().len();
    let are_left = keys.iter().all(|&key| key < left_columns);
    // The side with the keys, and where its columns start in a joined row. An outer, semi or anti
    // join qualifies only by the side that it preserves; the other must be seen whole.
    let (ordered, shift) = match join.join_type {
        Inner | Left | LeftSemi | LeftAnti | LeftMark if are_left => (0, 0),
        Inner | Right => (1, left_columns),
        RightSemi | RightAnti => (1, 0),
        _ => return None,
    };
    let keys = keys.iter().map(|key| key.checked_sub(shift));
    let keys = keys.collect::<Option<_>>()?;
    Some((PathStep::Join { join, ordered }, keys))
}
