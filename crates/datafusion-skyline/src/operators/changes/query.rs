//! The skyline and the stop of a query with `EMIT CHANGES`, as expressions of its rows.
//!
//! A *stop* is a `STOP AFTER`, our top-N. The *kernel* is the algorithm that keeps the answer up to
//! date, and a row's *payload* is the columns that the select list reads.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use skyline_kernels::{ArrivalColumns, TopNWindow};

use crate::exec::batches::{evaluate, unnamed};
use crate::operators::skyline::BoundSkyline;
use crate::spec::StopSpec;

/// The query whose answer is kept up to date.
#[derive(Debug)]
pub(crate) struct ContinuousQuery {
    /// Its clauses in SQL, for EXPLAIN.
    pub(crate) shown: String,
    /// Bound to the values of `dimensions`.
    pub(crate) skyline: Option<BoundSkyline>,
    pub(crate) dimensions: Vec<PhysicalExprRef>,
    pub(crate) stop: Option<StopSpec<PhysicalExprRef>>,
    pub(crate) sort_keys: Vec<PhysicalExprRef>,
    pub(crate) sort_options: Vec<SortOptions>,
    pub(crate) per: Vec<PhysicalExprRef>,
}

impl ContinuousQuery {
    /// The dimensions, the sort keys and the groups.
    pub(super) fn expressions(&self) -> impl Iterator<Item = &PhysicalExprRef> {
        self.dimensions
            .iter()
            .chain(&self.sort_keys)
            .chain(&self.per)
    }

    /// The stop for the kernel, with its numbers evaluated.
    pub(super) fn top_n(&self) -> Result<Option<TopNWindow>> {
        let Some(stop) = &self.stop else {
            return Ok(None);
        };
        let limit = stop.evaluate()?;
        Ok(Some(TopNWindow {
            order: self.sort_options.clone(),
            end: limit.end(),
            with_ties: stop.with_ties,
            window: Box::new(move |rows| limit.window(rows)),
        }))
    }

    /// What the kernel needs of `rows`, but for the payload. A NULL in a dimension without a NULLS
    /// rule is an error.
    pub(super) fn columns(&self, rows: &RecordBatch) -> Result<ArrivalColumns> {
        let mut columns = ArrivalColumns {
            keys: evaluate(&self.sort_keys, rows)?,
            per: evaluate(&self.per, rows)?,
            ..ArrivalColumns::default()
        };
        if let Some(skyline) = &self.skyline {
            let dimensions = unnamed(evaluate(&self.dimensions, rows)?, rows.num_rows())?;
            skyline.check(&dimensions, &mut Vec::new())?;
            // Looks for values that deserve a warning.
            skyline.observe(&dimensions);
            columns.dimensions = skyline.keys(&dimensions);
            columns.diffs = columns.dimensions.split_off(skyline.kernel.criteria.len());
        }
        Ok(columns)
    }
}
