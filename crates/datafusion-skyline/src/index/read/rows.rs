//! Applies a scan's filters and projections to the rows of a segment.
//!
//! A segment is one file of an index, and its blocks are its row groups. A row is *masked*, and
//! must be left out, if its source file has changed or is not among the scan's.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{Int64Type, SchemaRef, UInt64Type};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_expr::utils::reassign_expr_columns;
use datafusion::physical_expr::{PhysicalExprRef, conjunction_opt};
use datafusion::physical_plan::filter::batch_filter;

use super::coverage::MatchedSegment;
use crate::exec::batches::keep;
use crate::scan::{FILE_COLUMN, ParquetScan, ROW_COLUMN};

/// Where a row is in the table: one of the scan's files, and a position in it.
pub(crate) type RowId = (usize, i64);

/// The filters and projections of a scan, bound to the columns that are read from a segment.
#[derive(Debug)]
pub(crate) struct SegmentScan {
    table: SchemaRef,
    /// The table's columns that the scan reads, and their schema.
    columns: Vec<usize>,
    read: SchemaRef,
    condition: Option<PhysicalExprRef>,
    outputs: Projector,
}

impl SegmentScan {
    pub(crate) fn try_new(scan: &ParquetScan) -> Result<Self> {
        let table = Arc::clone(scan.table_schema());
        let columns = scan.columns_read();
        let read = Arc::new(table.project(&columns)?);
        let reassign = |expr| reassign_expr_columns(expr, &read);
        Ok(Self {
            condition: conjunction_opt(scan.conditions.iter().cloned())
                .map(reassign)
                .transpose()?,
            outputs: scan
                .outputs
                .clone()
                .try_map_exprs(reassign)?
                .make_projector_with_schema_metadata(&read, &scan.schema)?,
            table,
            columns,
            read,
        })
    }

    /// The scan's outputs for `blocks`, without the masked rows, and without those that `is_wanted`
    /// refuses.
    pub(crate) fn read(
        &self,
        matched: &MatchedSegment,
        blocks: &[usize],
        mut is_wanted: Option<&mut dyn FnMut(RowId) -> bool>,
    ) -> Result<Vec<RecordBatch>> {
        let stored = self
            .columns
            .iter()
            .map(|&column| matched.segment.position(&self.table, column));
        let mut stored: Vec<_> = stored
            .collect::<Option<_>>()
            .ok_or_else(|| internal_datafusion_err!("a segment lacks a column"))?;
        let needs_file = is_wanted.is_some() || !matched.is_whole();
        let row_id = [(needs_file, FILE_COLUMN), (is_wanted.is_some(), ROW_COLUMN)];
        for (_, name) in row_id.iter().filter(|(is_needed, _)| *is_needed) {
            stored.push(matched.segment.schema().index_of(name)?);
        }
        let mut batches = matched.segment.read(blocks, &stored)?;
        for batch in &mut batches {
            // Masked rows go before the filters run, so that none of them can raise an error.
            if let [sources, rows @ ..] = &batch.columns()[self.columns.len()..] {
                let rows = rows.first().map(|rows| rows.as_primitive::<Int64Type>());
                let stays = |(position, &source): (usize, &u64)| match (
                    matched.files[source as usize],
                    rows.zip(is_wanted.as_mut()),
                ) {
                    (Some(file), Some((rows, is_wanted))) => {
                        is_wanted((file, rows.value(position)))
                    }
                    (file, _) => file.is_some(),
                };
                let sources = sources.as_primitive::<UInt64Type>().values().iter();
                *batch = keep(batch, sources.enumerate().map(stays).collect())?;
            }
            *batch = self.finish(batch)?;
        }
        Ok(batches)
    }

    /// Casts `stored` to the table's types, and applies the scan's filters and projections.
    fn finish(&self, stored: &RecordBatch) -> Result<RecordBatch> {
        let columns = stored
            .columns()
            .iter()
            .zip(self.read.fields())
            .map(|(column, field)| cast(column, field.data_type()));
        let rows = RecordBatchOptions::new().with_row_count(Some(stored.num_rows()));
        let mut batch = RecordBatch::try_new_with_options(
            Arc::clone(&self.read),
            columns.collect::<Result<Vec<ArrayRef>, _>>()?,
            &rows,
        )?;
        if let Some(condition) = &self.condition {
            batch = batch_filter(&batch, condition)?;
        }
        self.outputs.project_batch(&batch)
    }
}
