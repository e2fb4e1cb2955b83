//! The descent through both sides' boxes, many pairs of them at a time.
//!
//! A *term* is a subexpression of a dimension that reads one side of the join, and a *box* is a set
//! of one side's rows with bounds on each term. The *corner* of two boxes is a bound on the best
//! that a pair of their rows can be in each dimension. A *shortfall* is the distance by which a
//! pair fails a condition under `RELAX`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::compute::{
    SortOptions, concat_batches, filter_record_batch, rank, take, take_arrays,
};
use datafusion::common::{NullEquality, Result};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_plan::metrics::Count;
use skyline_kernels::{LazyKdTree, SkylineKernel, Workers};

use super::spec::{RelaxedJoinSpec, shortfall_in};
use crate::exec::batches::{evaluate_one, keep};
use crate::exec::{Groups, work};
use crate::operators::join::sides::valid_in_all;
use crate::scan::{Bounds, intervals};

/// How many pairs of boxes are tested together.
const PAIRS_PER_STEP: usize = 4096;

/// A box, or a row, of each side.
type Pair = [u32; 2];

/// A branch-and-bound search over the pairs of boxes of two k-d trees.
pub(super) struct BoxSearch {
    spec: Arc<RelaxedJoinSpec>,
    sides: [RecordBatch; 2],
    boxes: [LazyKdTree; 2],
    /// Each term's values and its position among its side's ranks, if it could be ranked.
    terms: Vec<Option<(ArrayRef, usize)>>,
    /// The pairs of boxes still to be tested. It is a stack, deepest last, which keeps it short.
    open: Vec<Pair>,
    /// The skyline of the pairs formed so far, without repeats.
    pub(super) best: Vec<RecordBatch>,
    formed: Count,
}

impl BoxSearch {
    pub(super) fn new(
        spec: Arc<RelaxedJoinSpec>,
        sides: [Vec<RecordBatch>; 2],
        best: Vec<RecordBatch>,
        formed: Count,
        workers: &Workers,
    ) -> Result<Self> {
        let [left, right] = sides.map(|batches| concat_batches(batches[0].schema_ref(), &batches));
        let sides = [left?, right?];
        // A term may be an error for a row without a partner. It then bounds nothing.
        let ranked = work::parallel(workers, spec.terms.iter(), |(side, term)| {
            let values = evaluate_one(term, &sides[*side]).ok();
            Ok(values.and_then(|values| {
                Some((rank(&values, Some(SortOptions::default())).ok()?, values))
            }))
        })?;
        let mut ranks = [Vec::new(), Vec::new()];
        let mut terms = Vec::new();
        for (&(side, _), ranked) in spec.terms.iter().zip(ranked) {
            terms.push(ranked.map(|(term_ranks, values)| {
                ranks[side].push(term_ranks);
                (values, ranks[side].len() - 1)
            }));
        }
        let (boxes, keys) = one_box_for_each_key(&spec, &sides, ranks, workers)?;
        Ok(Self {
            open: (0..keys).map(|key| [key; 2]).collect(),
            spec,
            sides,
            boxes,
            terms,
            best,
            formed,
        })
    }

    pub(super) fn is_done(&self) -> bool {
        self.open.is_empty()
    }

    /// Tests some pairs of boxes, and gives the joined rows that may be on the skyline.
    pub(super) fn step(&mut self, workers: &Workers) -> Result<Option<RecordBatch>> {
        let start = self.open.len().saturating_sub(PAIRS_PER_STEP);
        let pairs = self.open.split_off(start);
        // The middle rows of each pair of boxes are joined first, to have real pairs to prune with.
        let middle = |side: usize, number: u32| {
            self.boxes[side].rows(number)[self.boxes[side].rows(number).len() / 2]
        };
        let samples: Vec<Pair> = pairs
            .iter()
            .map(|&[left, right]| [middle(0, left), middle(1, right)])
            .collect();
        self.join_rows(&samples, workers)?;

        let skyline = &self.spec.skyline;
        let dominators = self.best.iter().map(|batch| skyline.keys(batch)).collect();
        let corners = vec![self.corners(&pairs)?];
        let unpruned = skyline.undominated(dominators, corners, workers)?.remove(0);
        let mut rows = Vec::new();
        for [left, right] in unpruned.set_indices().map(|position| pairs[position]) {
            let lefts = self.boxes[0].parts(left);
            let rights = self.boxes[1].parts(right);
            // A small box is its own only part, so this asks whether either box was split.
            if lefts.len() + rights.len() > 2 {
                self.open
                    .extend(lefts.flat_map(|left| rights.clone().map(move |right| [left, right])));
            } else {
                let lefts = self.boxes[0].rows(left);
                let rights = self.boxes[1].rows(right);
                rows.extend(
                    lefts
                        .iter()
                        .flat_map(|&left| rights.iter().map(move |&right| [left, right])),
                );
            }
        }
        (!rows.is_empty())
            .then(|| self.join_rows(&rows, workers))
            .transpose()
    }

    /// Joins `rows`, adds them to the skyline so far, and gives those that no earlier pair
    /// dominates.
    fn join_rows(&mut self, rows: &[Pair], workers: &Workers) -> Result<RecordBatch> {
        let spec = &*self.spec;
        let skyline = &spec.skyline;
        self.formed.add(rows.len());
        let [left, right] = [0, 1].map(|side| {
            let positions = UInt32Array::from_iter_values(rows.iter().map(|pair| pair[side]));
            take_arrays(self.sides[side].columns(), &positions, None)
        });
        let mut batch =
            RecordBatch::try_new(Arc::clone(&spec.join.schema), [left?, right?].concat())?;
        if let Some(filter) = &spec.filter {
            batch = filter_record_batch(&batch, evaluate_one(filter, &batch)?.as_boolean())?;
        }
        batch = spec.outputs.project_batch(&batch)?;
        let dominators = self.best.iter().map(|batch| skyline.keys(batch)).collect();
        let mut masks = skyline.undominated(dominators, vec![skyline.keys(&batch)], workers)?;
        batch = keep(&batch, masks.remove(0))?;
        if batch.num_rows() > 0 {
            let all = concat_batches(batch.schema_ref(), self.best.iter().chain([&batch]))?;
            let open = std::slice::from_ref(&all);
            let mut masks = skyline.solve(SkylineKernel::skyline, &[], open, workers)?;
            self.best = vec![keep(&all, masks.remove(0))?];
        }
        Ok(batch)
    }

    /// The corner of each pair of boxes. In each dimension, NULL is both the best value and the
    /// bound that knows nothing.
    fn corners(&self, pairs: &[Pair]) -> Result<Vec<ArrayRef>> {
        let mut terms = Vec::new();
        let fields = self.spec.term_schema.fields();
        for ((term, &(side, _)), field) in self.terms.iter().zip(&self.spec.terms).zip(fields) {
            let end = |end: usize| match term {
                Some((values, position)) => {
                    let row = |pair: &Pair| self.boxes[side].ends(pair[side], *position)[end];
                    let rows = UInt32Array::from_iter_values(pairs.iter().map(row));
                    take(values, &rows, None)
                }
                None => Ok(new_null_array(field.data_type(), pairs.len())),
            };
            terms.push(Bounds {
                low: end(0)?,
                high: end(1)?,
                may_be_null: vec![false; pairs.len()],
                may_be_nan: vec![false; pairs.len()],
            });
        }
        // The least and the greatest value of `expr`, for each pair of boxes.
        let ends = |expr: &PhysicalExprRef| {
            if let Some(constant) = expr.downcast_ref::<Literal>() {
                let copies = constant.value().to_array_of_size(pairs.len())?;
                return Ok((Arc::clone(&copies), copies));
            }
            let of_term = |term: &Column| terms.get(term.index()).cloned();
            let bounds = match expr.downcast_ref().and_then(of_term) {
                Some(exact) => exact,
                None => intervals::bounds(expr, &self.spec.term_schema, pairs.len(), &of_term)?,
            };
            Ok((bounds.low, bounds.high))
        };
        let corner = |dimension: &PhysicalExprRef| match shortfall_in(dimension) {
            Some((shortfall, operands)) => {
                let (lows, highs): (Vec<_>, Vec<_>) =
                    operands.iter().map(ends).collect::<Result<_>>()?;
                shortfall.least(&lows, &highs)
            }
            None => Ok(ends(dimension)?.0),
        };
        self.spec.dimensions.iter().map(corner).collect()
    }
}

/// Each side's tree, with a root box for each key that both sides have, in one order; and the
/// number of those keys. A join without keys has one.
fn one_box_for_each_key(
    spec: &RelaxedJoinSpec,
    sides: &[RecordBatch; 2],
    ranks: [Vec<Vec<u32>>; 2],
    workers: &Workers,
) -> Result<([LazyKdTree; 2], u32)> {
    let mut groups = Groups::default();
    let mut keyed = [Vec::new(), Vec::new()];
    for (side, batch) in sides.iter().enumerate() {
        let keys = spec
            .join
            .on
            .iter()
            .map(|(left, right)| evaluate_one([left, right][side], batch))
            .collect::<Result<Vec<_>>>()?;
        let numbers = if keys.is_empty() {
            vec![0; batch.num_rows()]
        } else {
            groups.intern_all(&keys, workers)?
        };
        let known = valid_in_all(&keys);
        let known = known.filter(|_| spec.join.null_equality == NullEquality::NullEqualsNothing);
        keyed[side].extend(numbers.into_iter().zip(0_u32..).filter(|&(_, row)| {
            known
                .as_ref()
                .is_none_or(|known| known.is_valid(row as usize))
        }));
    }
    let mut counts = vec![[0_u32; 2]; groups.len().max(1)];
    for (side, keyed) in keyed.iter().enumerate() {
        keyed
            .iter()
            .for_each(|&(key, _)| counts[key as usize][side] += 1);
    }
    let shared = || counts.iter().filter(|counts| !counts.contains(&0));
    let boxes = |side: usize, ranks, mut keyed: Vec<(u32, u32)>| {
        keyed.retain(|&(key, _)| !counts[key as usize].contains(&0));
        keyed.sort_unstable();
        let ranges = shared().scan(0, |end, counts| {
            Some(std::mem::replace(end, *end + counts[side])..*end)
        });
        let rows = keyed.into_iter().map(|(_, row)| row).collect();
        LazyKdTree::new(ranks, rows, ranges)
    };
    let [left_ranks, right_ranks] = ranks;
    let [left, right] = keyed;
    let trees = [boxes(0, left_ranks, left), boxes(1, right_ranks, right)];
    Ok((trees, shared().count() as u32))
}
