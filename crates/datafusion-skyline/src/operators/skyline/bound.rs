//! A skyline's dimensions, bound to the columns of an operator's input.
//!
//! The *ranked* dimensions are the `MIN` and `MAX` ones; `DIFF` ones only group the rows. The
//! *kernel* is the skyline algorithm over Arrow arrays.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::Schema;
use datafusion::common::{DFSchema, Result, exec_err};
use datafusion::physical_plan::Distribution;
use skyline_kernels::{Nulls, SkylineKernel, SkylineVariant};

use super::lists;
use super::warnings::DataWarnings;
use crate::exec::batches::keep;
use crate::exec::grouped_by;
use crate::scan::{BlockBounds, Blocks};
use crate::spec::{DimensionSpec, NullRule, SkylineOptions, SkylineSpec};

/// A skyline whose dimensions are positions in a batch, and whose NULL rules are resolved.
///
/// A *missing value* is a NULL under the default rule, which compares with nothing. A row without
/// one is *complete*. A batch's *keys* are its dimensions' columns, in the order of
/// [`Self::key_columns`].
#[derive(Debug, Clone)]
pub(crate) struct BoundSkyline {
    pub(crate) kernel: SkylineKernel,
    /// The MIN and MAX dimensions, in the order of the kernel's criteria.
    pub(crate) ranked: Vec<BoundDimension>,
    pub(crate) diffs: Vec<BoundDimension>,
    /// `SKYLINE OF COMPLETE`: a NULL in a ranked dimension is an error.
    pub(super) complete: bool,
    pub(super) warnings: Option<Arc<DataWarnings>>,
    /// For EXPLAIN: why the table's indexes do not serve.
    pub(crate) unused_indexes: Option<String>,
}

/// A dimension, and the position of its column.
#[derive(Debug, Clone)]
pub(crate) struct BoundDimension {
    pub(crate) column: usize,
    pub(crate) spec: DimensionSpec,
}

impl BoundSkyline {
    /// Binds a `spec` whose dimensions are all columns of `schema`.
    pub(crate) fn try_new(
        spec: &SkylineSpec,
        schema: &DFSchema,
        options: &SkylineOptions,
    ) -> Result<Self> {
        Ok(Self::new(spec, spec.positions(schema)?, options))
    }

    /// Binds `spec` to `columns`, which has a position for each dimension.
    pub(crate) fn new(spec: &SkylineSpec, columns: Vec<usize>, options: &SkylineOptions) -> Self {
        let mut criteria = Vec::new();
        let mut ranked = Vec::new();
        let mut diffs = Vec::new();
        for (dimension, column) in spec.dimensions.iter().zip(columns) {
            // Under COMPLETE a NULL stays a missing value, so no reducer can drop the last row that
            // has one.
            let direction = match spec.complete {
                true => dimension.direction.with_nulls(NullRule::Ignore),
                false => dimension.direction.or_nulls(options.nulls),
            };
            let criterion = direction.criterion(options.nulls);
            criteria.extend(criterion);
            let spec = DimensionSpec {
                direction,
                ..dimension.clone()
            };
            match criterion {
                Some(_) => ranked.push(BoundDimension { column, spec }),
                None => diffs.push(BoundDimension { column, spec }),
            }
        }
        let kernel = SkylineKernel {
            criteria,
            distinct: spec.distinct,
            variant: spec.variant,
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

    /// A distribution of rows that keeps each group together, and all lists whose lengths must
    /// agree.
    pub(crate) fn distribution(&self, schema: &Schema) -> Distribution {
        let columns = self.diffs.iter().map(|diff| diff.column);
        grouped_by(columns.filter(|_| !self.has_lists()), schema)
    }

    fn has_lists(&self) -> bool {
        self.ranked.iter().any(|dimension| dimension.spec.is_each)
    }

    /// Whether it keeps the skyline alone (no `LEVELS` or `SKYBAND`), over dimensions that are one
    /// column each (no `EACH`).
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

    /// About how many values a row has in its dimensions, for estimates of work.
    pub(crate) fn values_per_row(&self) -> usize {
        const LIST_VALUES: usize = 64;
        self.ranked.len() + self.diffs.len() + LIST_VALUES * usize::from(self.has_lists())
    }

    /// Fails on a NULL that the query forbids, and on an `EACH` list whose length differs from
    /// those in `lengths`, which carries them from batch to batch.
    pub(crate) fn check(
        &self,
        batch: &RecordBatch,
        lengths: &mut Vec<Option<usize>>,
    ) -> Result<()> {
        lengths.resize(self.ranked.len(), None);
        let ranked = self.ranked.iter().zip(&self.kernel.criteria);
        for ((BoundDimension { column, spec }, criterion), length) in ranked.zip(lengths) {
            let label = &spec.label;
            let column = batch.column(*column);
            let has_null = match spec.is_each {
                true => lists::check(label, column, length)?,
                false => column.logical_null_count() > 0,
            };
            if has_null && self.complete {
                return exec_err!(
                    "SKYLINE OF COMPLETE: the dimension {label} holds a NULL; filter such rows out, or remove COMPLETE"
                );
            }
            if has_null
                && criterion.nulls == Nulls::Ignore
                && let Some(form) = &spec.requires_complete_for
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

    /// The same skyline for batches that start with [`Self::columns`].
    pub(crate) fn narrowed(mut self) -> Self {
        let columns = self.columns();
        for dimension in self.ranked.iter_mut().chain(&mut self.diffs) {
            dimension.column = columns.partition_point(|&column| column < dimension.column);
        }
        self
    }

    /// The columns of `batch` at [`Self::key_columns`].
    pub(crate) fn keys(&self, batch: &RecordBatch) -> Vec<ArrayRef> {
        self.key_columns()
            .map(|column| Arc::clone(batch.column(column)))
            .collect()
    }

    /// The same skyline for the rows of one group.
    pub(super) fn ungrouped(&self) -> Self {
        Self {
            diffs: Vec::new(),
            ..self.clone()
        }
    }

    /// `DISTINCT` over the ranked dimensions after `dim`, or over the last if there are none.
    pub(super) fn projected_past(&self, dim: usize) -> Self {
        let mut projected = self.clone();
        let dropped = (dim + 1).min(self.ranked.len() - 1);
        projected.ranked.drain(..dropped);
        projected.kernel.criteria.drain(..dropped);
        projected.kernel.distinct = true;
        projected
    }

    /// The memory, in bytes, that the kernels need to solve `rows` rows of `bytes` bytes.
    pub(crate) fn cost(&self, bytes: usize, rows: usize) -> usize {
        const GROUP_VALUE_BYTES: usize = 64;
        const GROUP_ENTRY_BYTES: usize = 16;
        const LIST_COPIES: usize = 4;
        // At worst each row is a group: a copy of its values, and an entry in a hash table.
        let groups = if self.diffs.is_empty() {
            0
        } else {
            bytes.min(GROUP_VALUE_BYTES * rows) + GROUP_ENTRY_BYTES * rows
        };
        // The elements of lists are copied into columns, and are then dimensions like any other.
        let elements = LIST_COPIES * bytes * usize::from(self.has_lists());
        bytes + groups + elements + self.kernel.working_bytes(rows)
    }

    /// The keys of the rows of `batch` that have no missing value.
    pub(crate) fn complete_keys(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        Ok(match self.complete_rows(batch) {
            Some(known) => self.keys(&keep(batch, known)?),
            None => self.keys(batch),
        })
    }

    /// The rows of `batch` that have no missing value, or `None` if no row has one.
    pub(super) fn complete_rows(&self, batch: &RecordBatch) -> Option<BooleanBuffer> {
        let dimensions = self.ranked.iter().zip(&self.kernel.criteria);
        let nulls = dimensions
            .filter(|(_, criterion)| criterion.nulls == Nulls::Ignore)
            .map(|(dimension, _)| batch.column(dimension.column).logical_nulls());
        nulls
            .fold(None, |all, next| {
                NullBuffer::union(all.as_ref(), next.as_ref())
            })
            .filter(|known| known.null_count() > 0)
            .map(NullBuffer::into_inner)
    }

    /// The specification that gives this skyline again, with [`Self::key_columns`] as the
    /// positions.
    pub(crate) fn spec(&self) -> SkylineSpec {
        let dimensions = self.ranked.iter().chain(&self.diffs);
        SkylineSpec {
            dimensions: dimensions.map(|dimension| dimension.spec.clone()).collect(),
            distinct: self.kernel.distinct,
            complete: self.complete,
            variant: self.kernel.variant,
        }
    }

    /// The size of the answer for `rows` rows, if the dimensions are independent: (ln n)^(d-1) /
    /// (d-1)! for each level, after Bentley, Kung, Schkolnick and Thompson, "On the Average Number
    /// of Maxima in a Set of Vectors and Applications". The lower terms are summed too, as they
    /// matter for small n.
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

    /// The corner of each of `blocks` (row groups or parts of an index): its best value in each
    /// dimension. Their scan gives this skyline's input. `None` if too few blocks have a corner.
    pub(crate) fn corners(&self, blocks: &dyn Blocks) -> Result<Option<BlockBounds>> {
        let scan = blocks.scan();
        let dimensions = Vec::from_iter(self.key_columns().map(|column| scan.output(column)));
        BlockBounds::for_skyline(blocks, &dimensions, &self.kernel.criteria)
    }

    /// What EXPLAIN shows.
    pub(crate) fn details(&self) -> Vec<(&'static str, String)> {
        let shown = self.spec().show(|dimension| dimension.label.clone());
        let mut details = vec![
            ("of", format!("[{shown}]")),
            ("kernels", self.kernel.backend.to_string()),
        ];
        details.extend(self.unused_indexes.clone().map(|why| ("no_index", why)));
        details
    }
}
