//! The two inputs of a join, held in memory.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::{concat_batches, take_arrays};
use datafusion::common::{NullEquality, Result};
use datafusion::physical_expr::PhysicalExprRef;
use skyline_kernels::{Bands, Chunk, Nulls, SkylineKernel, Workers};

use super::spec::{SideSpec, SkylineJoinSpec};
use crate::exec::Groups;
use crate::exec::batches::{evaluate_one, keep, with_columns};
use crate::exec::work::kernel_error;

/// Some of one side's rows. Their batch has their dimensions and keys after their own columns.
#[derive(Clone, Copy)]
pub(super) struct Evaluated<'a> {
    pub(super) spec: &'a SideSpec,
    pub(super) batch: &'a RecordBatch,
}

impl<'a> Evaluated<'a> {
    /// Adds the dimensions and keys to `batch`, and drops the rows whose keys match nothing.
    pub(super) fn extend(
        spec: &SideSpec,
        batch: &RecordBatch,
        nulls: NullEquality,
    ) -> Result<RecordBatch> {
        let evaluate = |expr: &PhysicalExprRef| evaluate_one(expr, batch);
        let added = spec
            .dimensions
            .iter()
            .chain(&spec.keys)
            .map(evaluate)
            .collect::<Result<_>>()?;
        let batch = with_columns(batch, added)?;
        let keys = Evaluated {
            spec,
            batch: &batch,
        }
        .keys()
        .iter()
        .map(|key| key.logical_nulls());
        match keys.fold(None, |all, own| {
            NullBuffer::union(all.as_ref(), own.as_ref())
        }) {
            Some(known) if nulls == NullEquality::NullEqualsNothing => {
                keep(&batch, known.into_inner())
            }
            _ => Ok(batch),
        }
    }

    pub(super) fn keys(self) -> &'a [ArrayRef] {
        &self.batch.columns()[self.batch.num_columns() - self.spec.keys.len()..]
    }

    pub(super) fn own_columns(self) -> &'a [ArrayRef] {
        &self.batch.columns()
            [..self.batch.num_columns() - self.spec.keys.len() - self.spec.dimensions.len()]
    }

    pub(super) fn dimensions(self) -> &'a [ArrayRef] {
        &self.batch.columns()[self.own_columns().len()..][..self.spec.dimensions.len()]
    }

    pub(super) fn ranked(self) -> &'a [ArrayRef] {
        &self.dimensions()[..self.spec.kernel.criteria.len()]
    }

    pub(super) fn chunk(self) -> Chunk {
        Chunk::new(self.batch.num_rows(), self.ranked().to_vec())
    }
}

/// One side in one batch, with numbers for its keys and groups. Rows go by their positions in it.
pub(super) struct Side {
    spec: Arc<SkylineJoinSpec>,
    number: usize,
    batch: RecordBatch,
    /// Equal keys have the same number on both sides.
    pub(super) key: Vec<u32>,
    /// The side's own `DIFF` group.
    pub(super) group: Vec<u32>,
    /// The pair of both.
    class: Vec<u32>,
    /// The rows whose keys occur on the other side too.
    pub(super) partnered: Vec<u32>,
}

impl Side {
    /// Each side has a row.
    pub(super) fn both(
        spec: &Arc<SkylineJoinSpec>,
        batches: [Vec<RecordBatch>; 2],
        workers: &Workers,
    ) -> Result<[Self; 2]> {
        let mut keys = Groups::default();
        let [left, right] = batches;
        let mut sides = [
            Self::of(spec, 0, left, &mut keys, workers)?,
            Self::of(spec, 1, right, &mut keys, workers)?,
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

    fn of(
        spec: &Arc<SkylineJoinSpec>,
        number: usize,
        batches: Vec<RecordBatch>,
        keys: &mut Groups,
        workers: &Workers,
    ) -> Result<Self> {
        let batch = concat_batches(batches[0].schema_ref(), &batches)?;
        let rows = Evaluated {
            spec: &spec.sides[number],
            batch: &batch,
        };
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

    pub(super) fn rows(&self) -> Evaluated<'_> {
        Evaluated {
            spec: &self.spec.sides[self.number],
            batch: &self.batch,
        }
    }

    fn kernel(&self) -> &SkylineKernel {
        &self.spec.sides[self.number].kernel
    }

    pub(super) fn has_gaps(&self) -> bool {
        let mut dimensions = self.rows().ranked().iter().zip(&self.kernel().criteria);
        dimensions.any(|(column, criterion)| {
            criterion.nulls == Nulls::Ignore && column.logical_null_count() > 0
        })
    }

    fn chunk(&self, rows: &[u32]) -> Result<Chunk> {
        let columns = take_arrays(
            self.rows().ranked(),
            &UInt32Array::from(rows.to_vec()),
            None,
        )?;
        Ok(Chunk::new(rows.len(), columns))
    }

    /// The bands of the partnered rows, of which there is one at least.
    pub(super) fn bands(&self, workers: &Workers) -> Result<Bands> {
        let chunk = self.chunk(&self.partnered)?;
        Ok(self
            .kernel()
            .bands(&[chunk], workers)
            .map_err(kernel_error)?
            .remove(0))
    }

    /// The `rows` that none of them with the same key dominates. No other can be in a winning pair.
    pub(super) fn best_of_each_key(&self, rows: &[u32], workers: &Workers) -> Result<Vec<u32>> {
        self.reduce(self.kernel(), rows, &self.class, workers)
    }

    /// The `rows` that none of them dominates. Equal rows stay: their keys may differ.
    pub(super) fn best(&self, rows: &[u32], workers: &Workers) -> Result<Vec<u32>> {
        self.reduce(
            &SkylineKernel {
                distinct: false,
                ..self.kernel().clone()
            },
            rows,
            &self.group,
            workers,
        )
    }

    fn reduce(
        &self,
        kernel: &SkylineKernel,
        rows: &[u32],
        groups: &[u32],
        workers: &Workers,
    ) -> Result<Vec<u32>> {
        let chunk = self
            .chunk(rows)?
            .with_groups(rows.iter().map(|&row| groups[row as usize]).collect());
        let kept: BooleanBuffer = kernel
            .reduce(&[chunk], workers)
            .map_err(kernel_error)?
            .remove(0);
        Ok(kept.set_indices().map(|position| rows[position]).collect())
    }
}
