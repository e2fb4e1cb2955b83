//! What a join of DataFusion computes, whichever of its four join operators was planned.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::utils::{JoinFilter, JoinOn};
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, NestedLoopJoinExec, PartitionMode, SortMergeJoinExec,
};
use skyline_kernels::holds_floats;

use super::Plan;

/// A join without its inputs and its method. Side 0 is the left input, and side 1 the right.
#[derive(Debug, Clone)]
pub(crate) struct JoinSpec {
    pub(crate) join_type: JoinType,
    /// The pairs of keys that must be equal, each over its own side's rows.
    pub(crate) on: JoinOn,
    pub(crate) null_equality: NullEquality,
    /// The rest of the condition.
    pub(crate) filter: Option<JoinFilter>,
    /// The schema of the joined rows.
    pub(crate) schema: SchemaRef,
}

impl JoinSpec {
    /// `None` unless `plan` is a join and nothing more. That excludes a join that also projects,
    /// and the null-aware join of `NOT IN`.
    pub(crate) fn try_from_plan(plan: &Plan) -> Option<Self> {
        let spec = |join_type, on: &[_], null_equality, filter: Option<&JoinFilter>| Self {
            join_type,
            on: on.to_vec(),
            null_equality,
            filter: filter.cloned(),
            schema: plan.schema(),
        };
        let keyless =
            |join_type, filter| spec(join_type, &[], NullEquality::NullEqualsNothing, filter);
        if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
            let is_plain = !join.contains_projection() && !join.null_aware;
            is_plain.then(|| {
                spec(
                    *join.join_type(),
                    join.on(),
                    join.null_equality(),
                    join.filter(),
                )
            })
        } else if let Some(join) = plan.downcast_ref::<SortMergeJoinExec>() {
            let filter = join.filter().as_ref();
            Some(spec(
                join.join_type(),
                join.on(),
                join.null_equality(),
                filter,
            ))
        } else if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>() {
            (!join.contains_projection()).then(|| keyless(*join.join_type(), join.filter()))
        } else {
            plan.is::<CrossJoinExec>()
                .then(|| keyless(JoinType::Inner, None))
        }
    }

    /// Whether a key can have another value each time that it is computed.
    pub(crate) fn has_volatile_keys(&self) -> bool {
        (self.on.iter()).any(|(left, right)| is_volatile(left) || is_volatile(right))
    }

    /// Whether [`Groups`](super::Groups) matches the keys as the join does. Floats are out, because
    /// groups merge all NaNs and a join does not.
    pub(crate) fn has_plain_keys(&self, [left, right]: &[Plan; 2]) -> bool {
        let is_plain = |(left_key, right_key): &(PhysicalExprRef, PhysicalExprRef)| {
            let left = left_key.data_type(&left.schema());
            let right = right_key.data_type(&right.schema());
            matches!((left, right), (Ok(left), Ok(right))
                if left == right && !left.is_nested() && !holds_floats(&left))
        };
        !self.has_volatile_keys() && self.on.iter().all(is_plain)
    }

    /// DataFusion's hash join of `inputs`, whose table holds the side `build`.
    pub(crate) fn hash_join(&self, mut inputs: [Plan; 2], build: usize) -> Result<Plan> {
        inputs[build] = Arc::new(CoalescePartitionsExec::new(Arc::clone(&inputs[build])));
        let [left, right] = inputs;
        let mode = PartitionMode::CollectLeft;
        let join = HashJoinExec::try_new(
            left,
            right,
            self.on.clone(),
            self.filter.clone(),
            &self.join_type,
            None,
            mode,
            self.null_equality,
            false,
        )?;
        match build {
            0 => Ok(Arc::new(join)),
            _ => join.swap_inputs(mode),
        }
    }

    /// The keys of both sides, and any filter.
    pub(crate) fn expressions(&self) -> impl Iterator<Item = &PhysicalExprRef> {
        let keys = self.on.iter().flat_map(|(left, right)| [left, right]);
        keys.chain(self.filter.as_ref().map(JoinFilter::expression))
    }

    /// The keys as EXPLAIN shows them.
    pub(crate) fn show_keys(&self) -> String {
        let pairs = self
            .on
            .iter()
            .map(|(left, right)| format!("({left}, {right})"));
        format!("[{}]", Vec::from_iter(pairs).join(", "))
    }
}
