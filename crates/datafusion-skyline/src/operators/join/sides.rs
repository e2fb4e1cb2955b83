//! The two inputs of a join, held in memory.
//!
//! The *ranked* dimensions are the `MIN` and `MAX` ones; `DIFF` ones only group the rows. A
//! *missing value* is a NULL that is left out of comparisons.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::{concat_batches, take_arrays};
use datafusion::common::{NullEquality, Result};
use skyline_kernels::{Bands, Chunk, Nulls, SkylineKernel, Workers};

use super::spec::{SideSpec, SkylineJoinSpec};
use crate::exec::Groups;
use crate::exec::batches::{evaluate_one, keep, with_columns};
use crate::exec::work::kernel_error;

/// A batch of one side's rows: the input's columns, then the dimensions, and then the join keys.
#[derive(Clone, Copy)]
pub(super) struct SideBatch<'a> {
    spec: &'a SideSpec,
    batch: &'a RecordBatch,
}

impl<'a> SideBatch<'a> {
    pub(super) fn new(spec: &'a SideSpec, batch: &'a RecordBatch) -> Self {
        Self { spec, batch }
    }

    /// Adds the dimensions and keys to `batch`, and drops the rows whose keys match nothing.
    pub(super) fn extend(
        spec: &SideSpec,
        batch: &RecordBatch,
        nulls: NullEquality,
    ) -> Result<RecordBatch> {
        let exprs = spec.dimensions.iter().chain(&spec.keys);
        let added = exprs.map(|expr| evaluate_one(expr, batch));
        let batch = with_columns(batch, added.collect::<Result<_>>()?)?;
        match valid_in_all(SideBatch::new(spec, &batch).keys()) {
            Some(known) if nulls == NullEquality::NullEqualsNothing => {
                keep(&batch, known.into_inner())
            }
            _ => Ok(batch),
        }
    }

    pub(super) fn keys(self) -> &'a [ArrayRef] {
        &self.batch.columns()[self.batch.num_columns() - self.spec.keys.len()..]
    }

    pub(super) fn input_columns(self) -> &'a [ArrayRef] {
        &self.batch.columns()
            [..self.batch.num_columns() - self.spec.keys.len() - self.spec.dimensions.len()]
    }

    pub(super) fn dimensions(self) -> &'a [ArrayRef] {
        &self.batch.columns()[self.input_columns().len()..][..self.spec.dimensions.len()]
    }

    pub(super) fn ranked(self) -> &'a [ArrayRef] {
        &self.dimensions()[..self.spec.kernel.criteria.len()]
    }

    pub(super) fn chunk(self) -> Chunk {
        Chunk::new(self.batch.num_rows(), self.ranked().to_vec())
    }
}

/// All of one side in one batch, with a number for each row's join key and `DIFF` group. A row is
/// named by its position in the batch.
pub(super) struct KeyedSide {
    spec: Arc<SkylineJoinSpec>,
    /// 0 for the left side, and 1 for the right.
    number: usize,
    batch: RecordBatch,
    /// Each row's join key. Equal keys have the same number on both sides.
    pub(super) key: Vec<u32>,
    /// Each row's group, by this side's `DIFF` dimensions alone.
    pub(super) group: Vec<u32>,
    /// Each row's combination of key and group.
    class: Vec<u32>,
    /// The rows whose keys occur on the other side too.
    pub(super) partnered: Vec<u32>,
}

impl KeyedSide {
    /// Numbers the keys of both sides, and finds the partnered rows. Neither side is empty.
    pub(super) fn both(
        spec: &Arc<SkylineJoinSpec>,
        batches: [Vec<RecordBatch>; 2],
        workers: &Workers,
    ) -> Result<[Self; 2]> {
        let mut keys = Groups::default();
        let [left, right] = batches;
        let mut sides = [
            Self::try_new(spec, 0, left, &mut keys, workers)?,
            Self::try_new(spec, 1, right, &mut keys, workers)?,
        ];
        let mut seen_on = vec![0_u8; keys.len()];
        for side in &sides {
            side.key
                .iter()
                .for_each(|&key| seen_on[key as usize] |= 1 << side.number);
        }
        for side in &mut sides {
            side.partnered = (0..side.key.len() as u32)
                .filter(|&row| seen_on[side.key[row as usize] as usize] == 0b11)
                .collect();
        }
        Ok(sides)
    }

    fn try_new(
        spec: &Arc<SkylineJoinSpec>,
        number: usize,
        batches: Vec<RecordBatch>,
        keys: &mut Groups,
        workers: &Workers,
    ) -> Result<Self> {
        let batch = concat_batches(batches[0].schema_ref(), &batches)?;
        let rows = SideBatch::new(&spec.sides[number], &batch);
        let key = keys.intern_all(rows.keys(), workers)?;
        let (group, class) = match &rows.dimensions()[rows.ranked().len()..] {
            [] => (vec![0; key.len()], key.clone()),
            diffs => (
                Groups::default().intern_all(diffs, workers)?,
                Groups::default().intern_all(&[diffs, rows.keys()].concat(), workers)?,
            ),
        };
        Ok(Self {
            spec: Arc::clone(spec),
            number,
            batch,
            key,
            group,
            class,
            partnered: Vec::new(),
        })
    }

    pub(super) fn rows(&self) -> SideBatch<'_> {
        SideBatch::new(&self.spec.sides[self.number], &self.batch)
    }

    fn kernel(&self) -> &SkylineKernel {
        &self.spec.sides[self.number].kernel
    }

    pub(super) fn has_missing_values(&self) -> bool {
        let mut dimensions = self.rows().ranked().iter().zip(&self.kernel().criteria);
        dimensions.any(|(column, criterion)| {
            criterion.nulls == Nulls::Ignore && column.logical_null_count() > 0
        })
    }

    fn chunk(&self, rows: &[u32]) -> Result<Chunk> {
        let positions = UInt32Array::from(rows.to_vec());
        let columns = take_arrays(self.rows().ranked(), &positions, None)?;
        Ok(Chunk::new(rows.len(), columns))
    }

    /// For each partnered row, the *bands* (ranges of a dimension's values, the best first) of its
    /// best and its worst value. There must be at least one partnered row.
    pub(super) fn bands(&self, workers: &Workers) -> Result<Bands> {
        let chunk = self.chunk(&self.partnered)?;
        let bands = self.kernel().bands(&[chunk], workers);
        Ok(bands.map_err(kernel_error)?.remove(0))
    }

    /// Those of `rows` that no other with the same key dominates. Only they can be in a winning
    /// pair.
    pub(super) fn best_of_each_key(&self, rows: &[u32], workers: &Workers) -> Result<Vec<u32>> {
        self.reduce(self.kernel(), rows, &self.class, workers)
    }

    /// Those of `rows` that no other of `rows` dominates. Equal rows stay: their keys may differ.
    pub(super) fn best(&self, rows: &[u32], workers: &Workers) -> Result<Vec<u32>> {
        let kernel = SkylineKernel {
            distinct: false,
            ..self.kernel().clone()
        };
        self.reduce(&kernel, rows, &self.group, workers)
    }

    fn reduce(
        &self,
        kernel: &SkylineKernel,
        rows: &[u32],
        groups: &[u32],
        workers: &Workers,
    ) -> Result<Vec<u32>> {
        let groups = rows.iter().map(|&row| groups[row as usize]).collect();
        let chunk = self.chunk(rows)?.with_groups(groups);
        let kept = kernel.reduce(&[chunk], workers).map_err(kernel_error)?;
        let positions = kept[0].set_indices();
        Ok(positions.map(|position| rows[position]).collect())
    }
}

/// The rows that are NULL in none of `columns`. `None` if no column can hold a NULL.
pub(super) fn valid_in_all<'a>(
    columns: impl IntoIterator<Item = &'a ArrayRef>,
) -> Option<NullBuffer> {
    columns.into_iter().fold(None, |all, column| {
        NullBuffer::union(all.as_ref(), column.logical_nulls().as_ref())
    })
}
