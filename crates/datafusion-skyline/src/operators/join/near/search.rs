//! The descent through both sides' boxes, many pairs of them at a time.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, RecordBatch, UInt32Array, new_null_array,
};
use datafusion::arrow::buffer::NullBuffer;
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
use crate::scan::{Bounds, intervals};

/// How many pairs of boxes are judged together.
const STEP: usize = 4096;

/// A box, or a row, of each side.
type Pair = [u32; 2];

pub(super) struct Search {
    spec: Arc<RelaxedJoinSpec>,
    sides: [RecordBatch; 2],
    boxes: [LazyKdTree; 2],
    /// Each term's values and its place among its side's ranks, if it could be ranked.
    terms: Vec<Option<(ArrayRef, usize)>>,
    /// The deepest come last, which keeps them few.
    open: Vec<Pair>,
    /// The skyline of the pairs formed so far, without repeats.
    pub(super) best: Vec<RecordBatch>,
    formed: Count,
}

impl Search {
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
        let (mut ranks, mut terms) = ([Vec::new(), Vec::new()], Vec::new());
        for (&(side, _), ranked) in spec.terms.iter().zip(ranked) {
            terms.push(ranked.map(|(own, values)| {
                ranks[side].push(own);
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

    /// Judges some pairs of boxes, and gives the joined rows that may be on the skyline.
    pub(super) fn step(&mut self, workers: &Workers) -> Result<Option<RecordBatch>> {
        let pairs = self.open.split_off(self.open.len().saturating_sub(STEP));
        let middle = |side: usize, number: u32| {
            self.boxes[side].rows(number)[self.boxes[side].rows(number).len() / 2]
        };
        let scouts: Vec<Pair> = pairs
            .iter()
            .map(|&[left, right]| [middle(0, left), middle(1, right)])
            .collect();
        self.candidates(&scouts, workers)?;

        let rivals = self
            .best
            .iter()
            .map(|batch| self.spec.skyline.keys(batch))
            .collect();
        let hopeful = self
            .spec
            .skyline
            .undominated(rivals, vec![self.corners(&pairs)?], workers)?
            .remove(0);
        let mut rows = Vec::new();
        for [left, right] in hopeful.set_indices().map(|position| pairs[position]) {
            let (lefts, rights) = (self.boxes[0].parts(left), self.boxes[1].parts(right));
            if lefts.len() + rights.len() > 2 {
                self.open
                    .extend(lefts.flat_map(|left| rights.clone().map(move |right| [left, right])));
            } else {
                let (lefts, rights) = (self.boxes[0].rows(left), self.boxes[1].rows(right));
                rows.extend(
                    lefts
                        .iter()
                        .flat_map(|&left| rights.iter().map(move |&right| [left, right])),
                );
            }
        }
        (!rows.is_empty())
            .then(|| self.candidates(&rows, workers))
            .transpose()
    }

    /// Joins `rows`, learns from them, and gives those that no earlier pair dominates.
    fn candidates(&mut self, rows: &[Pair], workers: &Workers) -> Result<RecordBatch> {
        let RelaxedJoinSpec {
            skyline,
            join,
            filter,
            outputs,
            ..
        } = &*self.spec;
        self.formed.add(rows.len());
        let [left, right] = [0, 1].map(|side| {
            take_arrays(
                self.sides[side].columns(),
                &UInt32Array::from_iter_values(rows.iter().map(|pair| pair[side])),
                None,
            )
        });
        let mut batch = RecordBatch::try_new(Arc::clone(&join.schema), [left?, right?].concat())?;
        if let Some(filter) = filter {
            batch = filter_record_batch(&batch, evaluate_one(filter, &batch)?.as_boolean())?;
        }
        batch = outputs.project_batch(&batch)?;
        let rivals = self.best.iter().map(|batch| skyline.keys(batch)).collect();
        batch = keep(
            &batch,
            skyline
                .undominated(rivals, vec![skyline.keys(&batch)], workers)?
                .remove(0),
        )?;
        if batch.num_rows() > 0 {
            let all = concat_batches(batch.schema_ref(), self.best.iter().chain([&batch]))?;
            let best = skyline
                .solve(
                    SkylineKernel::skyline,
                    &[],
                    std::slice::from_ref(&all),
                    workers,
                )?
                .remove(0);
            self.best = vec![keep(&all, best)?];
        }
        Ok(batch)
    }

    /// In each dimension, NULL is both the best value and the bound that knows nothing.
    fn corners(&self, pairs: &[Pair]) -> Result<Vec<ArrayRef>> {
        let mut terms = Vec::new();
        for ((term, &(side, _)), field) in self
            .terms
            .iter()
            .zip(&self.spec.terms)
            .zip(self.spec.term_schema.fields())
        {
            let end = |end: usize| match term {
                Some((values, place)) => take(
                    values,
                    &UInt32Array::from_iter_values(
                        pairs
                            .iter()
                            .map(|pair| self.boxes[side].ends(pair[side], *place)[end]),
                    ),
                    None,
                ),
                None => Ok(new_null_array(field.data_type(), pairs.len())),
            };
            terms.push(Bounds {
                low: end(0)?,
                high: end(1)?,
                may_be_null: vec![false; pairs.len()],
                may_be_nan: vec![false; pairs.len()],
            });
        }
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

/// The boxes of the keys that both sides have, in one order, and their number. No keys are one key.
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
        let known = keys.iter().fold(None, |all, key| {
            NullBuffer::union(all.as_ref(), key.logical_nulls().as_ref())
        });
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
        LazyKdTree::new(
            ranks,
            keyed.into_iter().map(|(_, row)| row).collect(),
            ranges,
        )
    };
    let ([left_ranks, right_ranks], [left, right]) = (ranks, keyed);
    Ok((
        [boxes(0, left_ranks, left), boxes(1, right_ranks, right)],
        shared().count() as u32,
    ))
}
