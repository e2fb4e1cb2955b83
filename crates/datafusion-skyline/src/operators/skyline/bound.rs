//! A skyline's dimensions as positions in a batch: the bridge between batches and kernels.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, Result, exec_err};
use datafusion::physical_plan::Distribution;
use skyline_kernels::{Chunk, Nulls, SkylineKernel, SkylineVariant, Workers};

use super::lists;
use super::lists::Unrolled;
use super::warnings::DataWarnings;
use crate::exec::batches::keep;
use crate::exec::work::kernel_error;
use crate::exec::{Groups, grouped_by};
use crate::scan::{BlockBounds, Blocks};
use crate::spec::{DimensionSpec, Listener, NullRule, SkylineOptions, SkylineSpec};

#[derive(Debug, Clone)]
pub(crate) struct BoundSkyline {
    pub(crate) kernel: SkylineKernel,
    /// The MIN and MAX dimensions, in the order of the query's criteria.
    pub(crate) ranked: Vec<BoundDimension>,
    pub(crate) diffs: Vec<BoundDimension>,
    complete: bool,
    warnings: Option<Arc<DataWarnings>>,
    /// For EXPLAIN: why the table's indexes do not serve.
    pub(crate) unused_indexes: Option<String>,
}

#[derive(Debug, Clone)]
pub(crate) struct BoundDimension {
    pub(crate) column: usize,
    pub(crate) spec: DimensionSpec,
}

/// One of the kernels' two calls.
pub(crate) type Method =
    fn(&SkylineKernel, &[Chunk], &Workers) -> skyline_kernels::Result<Vec<BooleanBuffer>>;

impl BoundSkyline {
    /// For axes that are columns of `schema`.
    pub(crate) fn try_new(
        spec: &SkylineSpec,
        schema: &DFSchema,
        options: &SkylineOptions,
    ) -> Result<Self> {
        Ok(Self::new(spec, spec.positions(schema)?, options))
    }

    /// `columns` has a position for each axis.
    pub(crate) fn new(spec: &SkylineSpec, columns: Vec<usize>, options: &SkylineOptions) -> Self {
        let (mut criteria, mut ranked, mut diffs) = (Vec::new(), Vec::new(), Vec::new());
        for (dimension, column) in spec.dimensions.iter().zip(columns) {
            // Under COMPLETE a NULL stays a gap, so no reducer can drop the last row that has it.
            let direction = match spec.complete {
                true => dimension.direction.with_nulls(NullRule::Ignore),
                false => dimension.direction.or_nulls(options.nulls),
            };
            let criterion = direction.criterion(options.nulls);
            criteria.extend(criterion);
            let dimensions = if criterion.is_some() {
                &mut ranked
            } else {
                &mut diffs
            };
            dimensions.push(BoundDimension {
                column,
                spec: DimensionSpec {
                    direction,
                    ..dimension.clone()
                },
            });
        }
        let kernel = SkylineKernel {
            criteria,
            distinct: spec.distinct,
            variant: spec.keep,
            backend: options.backend(),
        };
        Self {
            kernel,
            ranked,
            diffs,
            complete: spec.complete,
            warnings: None,
            unused_indexes: None,
        }
    }

    /// Has the session told of what misleads in the ranked dimensions, if it listens.
    pub(crate) fn with_warnings(mut self, session: &dyn Session, minds_nulls: bool) -> Self {
        let dimensions = self.ranked.iter().zip(&self.kernel.criteria);
        let dimensions = dimensions.map(|(dimension, criterion)| {
            (
                dimension.spec.label.clone(),
                minds_nulls
                    && !self.complete
                    && dimension.spec.requires_complete_for.is_none()
                    && criterion.nulls == Nulls::Ignore,
            )
        });
        self.warnings = Listener::of(session.config())
            .map(|listener| Arc::new(DataWarnings::new(listener, dimensions)));
        self
    }

    pub(crate) fn observe(&self, batch: &RecordBatch) {
        if let Some(warnings) = &self.warnings {
            warnings.observe(
                self.ranked
                    .iter()
                    .map(|dimension| batch.column(dimension.column)),
            );
        }
    }

    pub(crate) fn report_warnings(&self, has_seen_all: bool) {
        if let Some(warnings) = &self.warnings {
            warnings.report(has_seen_all);
        }
    }

    /// A distribution of rows that keeps each group together, and all lists whose lengths must agree.
    pub(crate) fn distribution(&self, schema: &Schema) -> Distribution {
        grouped_by(
            self.diffs
                .iter()
                .map(|diff| diff.column)
                .filter(|_| !self.has_lists()),
            schema,
        )
    }

    fn has_lists(&self) -> bool {
        self.ranked.iter().any(|dimension| dimension.spec.is_each)
    }

    /// Whether it keeps the skyline alone, over dimensions that are one column each.
    pub(crate) fn is_plain(&self) -> bool {
        self.kernel.variant == SkylineVariant::Front && !self.has_lists()
    }

    /// The columns of the ranked dimensions, and then those of the `DIFF` ones.
    pub(crate) fn key_columns(&self) -> impl Iterator<Item = usize> {
        self.ranked
            .iter()
            .chain(&self.diffs)
            .map(|dimension| dimension.column)
    }

    /// About how many values a row has.
    pub(crate) fn values_per_row(&self) -> usize {
        const LIST_VALUES: usize = 64;
        self.ranked.len() + self.diffs.len() + LIST_VALUES * usize::from(self.has_lists())
    }

    /// Refuses a NULL that has no place, and a list of another length than the `lengths` so far.
    pub(crate) fn check(
        &self,
        batch: &RecordBatch,
        lengths: &mut Vec<Option<usize>>,
    ) -> Result<()> {
        lengths.resize(self.ranked.len(), None);
        for (
            (
                BoundDimension {
                    column,
                    spec: dimension,
                },
                criterion,
            ),
            length,
        ) in self.ranked.iter().zip(&self.kernel.criteria).zip(lengths)
        {
            let (label, column) = (&dimension.label, batch.column(*column));
            let has_null = match dimension.is_each {
                true => lists::check(label, column, length)?,
                false => column.logical_null_count() > 0,
            };
            if has_null && self.complete {
                return exec_err!(
                    "SKYLINE OF COMPLETE: the dimension {label} holds a NULL; filter such rows out, or remove COMPLETE"
                );
            }
            if let Some(form) = dimension
                .requires_complete_for
                .as_ref()
                .filter(|_| has_null && criterion.nulls == Nulls::Ignore)
            {
                return exec_err!(
                    "the dimension {label} holds a NULL, and {form} needs an order without gaps; add NULLS LAST to it, or filter such rows out"
                );
            }
        }
        Ok(())
    }

    /// The columns that the dimensions read, each once.
    pub(crate) fn columns(&self) -> Vec<usize> {
        let mut columns: Vec<_> = self.key_columns().collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The same criteria for batches that start with [`Self::columns`].
    pub(crate) fn narrowed(mut self) -> Self {
        let columns = self.columns();
        for dimension in self.ranked.iter_mut().chain(&mut self.diffs) {
            dimension.column = columns.partition_point(|&column| column < dimension.column);
        }
        self
    }

    /// The values in [`Self::key_columns`].
    pub(crate) fn keys(&self, batch: &RecordBatch) -> Vec<ArrayRef> {
        self.key_columns()
            .map(|column| Arc::clone(batch.column(column)))
            .collect()
    }

    /// The same criteria for the rows of one group.
    pub(crate) fn ungrouped(&self) -> Self {
        Self {
            diffs: Vec::new(),
            ..self.clone()
        }
    }

    /// `DISTINCT` over the ranked dimensions after `dim`, or over the last if there are none.
    pub(crate) fn projected_past(&self, dim: usize) -> Self {
        let (mut projected, dropped) = (self.clone(), (dim + 1).min(self.ranked.len() - 1));
        projected.ranked.drain(..dropped);
        projected.kernel.criteria.drain(..dropped);
        projected.kernel.distinct = true;
        projected
    }

    /// The room that rows take while they are solved.
    pub(crate) fn cost(&self, bytes: usize, rows: usize) -> usize {
        // At worst each row is a group: a copy of its values, and an entry in a hash table.
        let groups = if self.diffs.is_empty() {
            0
        } else {
            bytes.min(64 * rows) + 16 * rows
        };
        // The elements of lists are copied into columns, and are then dimensions like any.
        let elements = if self.has_lists() { 4 * bytes } else { 0 };
        bytes + groups + elements + self.kernel.working_bytes(rows)
    }

    /// The keys of the rows that can be compared in every dimension.
    pub(crate) fn complete_keys(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        Ok(match self.complete_rows(batch) {
            Some(known) => self.keys(&keep(batch, known)?),
            None => self.keys(batch),
        })
    }

    /// Those rows, unless they are all.
    pub(crate) fn complete_rows(&self, batch: &RecordBatch) -> Option<BooleanBuffer> {
        let dimensions = self.ranked.iter().zip(&self.kernel.criteria);
        let gaps = dimensions.filter(|(_, criterion)| criterion.nulls == Nulls::Ignore);
        let gaps = gaps.map(|(dimension, _)| batch.column(dimension.column).logical_nulls());
        let known = gaps.fold(None, |all, own| {
            NullBuffer::union(all.as_ref(), own.as_ref())
        });
        known
            .filter(|known| known.null_count() > 0)
            .map(NullBuffer::into_inner)
    }

    /// The kernels' view of some keys. Only chunks made with the same `groups` can be compared.
    pub(crate) fn chunk(&self, mut keys: Vec<ArrayRef>, groups: &mut Groups) -> Result<Chunk> {
        let len = keys.first().map_or(0, |column| column.len());
        let diffs = keys.split_off(keys.len() - self.diffs.len());
        Ok(match diffs.is_empty() {
            true => Chunk::new(len, keys),
            false => Chunk::new(len, keys).with_groups(groups.intern(&diffs)?),
        })
    }

    fn chunks(
        &self,
        keys: impl Iterator<Item = Vec<ArrayRef>>,
        workers: &Workers,
    ) -> Result<Vec<Chunk>> {
        let mut groups = Groups::default();
        keys.map(|keys| {
            workers
                .check()
                .map_err(kernel_error)
                .and_then(|()| self.chunk(keys, &mut groups))
        })
        .collect()
    }

    /// The rows of `open` that `method` keeps, if it is given `settled` before them.
    pub(crate) fn solve(
        &self,
        method: Method,
        settled: &[RecordBatch],
        open: &[RecordBatch],
        workers: &Workers,
    ) -> Result<Vec<BooleanBuffer>> {
        let Unrolled { kernel, keys, .. } = self.unrolled(
            settled
                .iter()
                .chain(open)
                .map(|batch| self.keys(batch))
                .collect(),
            workers,
        )?;
        let chunks = self.chunks(keys.into_iter(), workers)?;
        let mut masks = method(&kernel, &chunks, workers).map_err(kernel_error)?;
        Ok(masks.split_off(settled.len()))
    }

    /// Each row's depth, as `keep` measures it.
    pub(crate) fn depths(
        &self,
        keep: SkylineVariant,
        batches: &[RecordBatch],
        workers: &Workers,
    ) -> Result<Vec<u32>> {
        let Unrolled { kernel, keys, .. } = self.unrolled(
            batches.iter().map(|batch| self.keys(batch)).collect(),
            workers,
        )?;
        SkylineKernel {
            variant: keep,
            ..kernel
        }
        .depths(&self.chunks(keys.into_iter(), workers)?, workers)
        .map_err(kernel_error)
    }

    /// The same keys with a column for each element of a list.
    pub(crate) fn unrolled(&self, keys: Vec<Vec<ArrayRef>>, workers: &Workers) -> Result<Unrolled> {
        let is_each: Vec<_> = self
            .ranked
            .iter()
            .map(|dimension| dimension.spec.is_each)
            .collect();
        Unrolled::of(&self.kernel, &is_each, keys, workers)
    }

    /// The `candidates` that no row of `rivals` dominates. Both are keys.
    pub(crate) fn undominated(
        &self,
        rivals: Vec<Vec<ArrayRef>>,
        candidates: Vec<Vec<ArrayRef>>,
        workers: &Workers,
    ) -> Result<Vec<BooleanBuffer>> {
        let count = rivals.len();
        let chunks = self.chunks(rivals.into_iter().chain(candidates), workers)?;
        let (rivals, candidates) = chunks.split_at(count);
        self.kernel
            .undominated(rivals, candidates, workers)
            .map_err(kernel_error)
    }

    /// The specification that gives this skyline again, with [`Self::key_columns`] as the positions.
    pub(crate) fn spec(&self) -> SkylineSpec {
        let dimensions = self
            .ranked
            .iter()
            .chain(&self.diffs)
            .map(|dimension| dimension.spec.clone())
            .collect();
        SkylineSpec {
            dimensions,
            distinct: self.kernel.distinct,
            complete: self.complete,
            keep: self.kernel.variant,
        }
    }

    /// The rows that come out of `rows`, if the dimensions are independent: (ln n)^(d-1) / (d-1)! for
    /// each level, after Bentley, Kung, Schkolnick and Thompson, "On the Average Number of Maxima in a
    /// Set of Vectors and Applications". The lower terms are summed too, as they matter for small n.
    pub(crate) fn estimated_rows(&self, rows: usize) -> usize {
        // The number of groups is not known, nor the length of a list, so any row might stay.
        if !self.diffs.is_empty() || self.has_lists() {
            return rows;
        }
        let log = (rows.max(1) as f64).ln();
        let terms = (1..self.ranked.len()).scan(1.0, |term, power| {
            *term *= log / power as f64;
            Some(*term)
        });
        let levels = match self.kernel.variant {
            SkylineVariant::Front => 1,
            SkylineVariant::Levels(count) | SkylineVariant::Band(count) => count,
        };
        rows.min((f64::from(levels) * (1.0 + terms.sum::<f64>())) as usize)
    }

    /// The corners of `blocks`, whose scan gives this skyline's input. `None` if too few have one.
    pub(crate) fn corners(&self, blocks: &dyn Blocks) -> Result<Option<BlockBounds>> {
        let dimensions = Vec::from_iter(
            self.key_columns()
                .map(|column| blocks.scan().output(column)),
        );
        BlockBounds::for_skyline(blocks, &dimensions, &self.kernel.criteria)
    }

    /// What EXPLAIN shows.
    pub(crate) fn details(&self) -> Vec<(&'static str, String)> {
        let spec = self.spec();
        let own = [
            (
                "of",
                format!("[{}]", spec.show(|dimension| dimension.label.clone())),
            ),
            ("kernels", self.kernel.backend.to_string()),
        ];
        own.into_iter()
            .chain(
                self.unused_indexes
                    .clone()
                    .map(|reasons| ("no_index", reasons)),
            )
            .collect()
    }
}
