//! Assigns numbers to groups: those of a skyline's `DIFF` (grouping) dimensions, of a top-N's
//! `PER`, and of join keys.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use skyline_kernels::{Workers, canonical_floats, holds_floats};

use super::batches::unnamed_field;
use super::work::kernel_error;

/// The distinct keys seen so far, in the hash table that GROUP BY uses. All NaNs are one key, and
/// so are both zeros.
#[derive(Default)]
pub(crate) struct Groups {
    table: Option<Box<dyn GroupValues>>,
    numbers: Vec<usize>,
}

impl Groups {
    /// The number of each row's group. Groups are numbered from 0 as they appear.
    pub(crate) fn intern(&mut self, columns: &[ArrayRef]) -> Result<Vec<u32>> {
        let canonical = |column: &ArrayRef| match holds_floats(column.data_type()) {
            true => canonical_floats(column).map_err(kernel_error),
            false => Ok(Arc::clone(column)),
        };
        let columns = columns.iter().map(canonical).collect::<Result<Vec<_>>>()?;
        let table = match &mut self.table {
            Some(table) => table,
            None => {
                let schema = Schema::new(columns.iter().map(unnamed_field).collect::<Vec<_>>());
                self.table
                    .insert(new_group_values(Arc::new(schema), &GroupOrdering::None)?)
            }
        };
        table.intern(&columns, &mut self.numbers)?;
        // The kernels refuse 2^32 rows, so no larger number reaches an answer.
        Ok(self.numbers.iter().map(|&number| number as u32).collect())
    }

    /// [`Self::intern`] for any number of rows, in steps between which it can be cancelled.
    pub(crate) fn intern_all(
        &mut self,
        columns: &[ArrayRef],
        workers: &Workers,
    ) -> Result<Vec<u32>> {
        const STEP: usize = 1 << 14;
        let len = columns[0].len();
        let mut numbers = Vec::new();
        for start in (0..len).step_by(STEP) {
            workers.check().map_err(kernel_error)?;
            let slice = |column: &ArrayRef| column.slice(start, STEP.min(len - start));
            let step: Vec<_> = columns.iter().map(slice).collect();
            numbers.extend(self.intern(&step)?);
        }
        Ok(numbers)
    }

    pub(crate) fn len(&self) -> usize {
        self.table.as_ref().map_or(0, |table| table.len())
    }

    pub(crate) fn bytes(&self) -> usize {
        self.table.as_ref().map_or(0, |table| table.size())
    }
}
