//! Makes of a segment's rows what a scan makes of the table's.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{Int64Type, SchemaRef, UInt64Type};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_expr::utils::reassign_expr_columns;
use datafusion::physical_expr::{PhysicalExprRef, conjunction_opt};
use datafusion::physical_plan::filter::batch_filter;

use super::coverage::Part;
use crate::exec::batches::keep;
use crate::scan::{FILE, ROW, Scan};

/// Where a row is in the table: one of the scan's files, and a position in it.
pub(crate) type Place = (usize, i64);

#[derive(Debug)]
pub(crate) struct Rows {
    table: SchemaRef,
    /// The table's columns that the scan reads, and their schema.
    columns: Vec<usize>,
    read: SchemaRef,
    condition: Option<PhysicalExprRef>,
    outputs: Projector,
}

impl Rows {
    pub(crate) fn of(scan: &Scan) -> Result<Self> {
        let (table, columns) = (Arc::clone(scan.table_schema()), scan.columns_read());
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

    /// Without the masked rows, and without those that any `is_wanted` refuses.
    pub(crate) fn read(
        &self,
        part: &Part,
        blocks: &[usize],
        mut is_wanted: Option<&mut dyn FnMut(Place) -> bool>,
    ) -> Result<Vec<RecordBatch>> {
        let stored = self
            .columns
            .iter()
            .map(|&column| part.segment.position(&self.table, column));
        let mut stored: Vec<_> = stored
            .collect::<Option<_>>()
            .ok_or_else(|| internal_datafusion_err!("a segment lacks a column"))?;
        let is_sifted = is_wanted.is_some() || !part.is_whole();
        for name in [
            is_sifted.then_some(FILE),
            is_wanted.is_some().then_some(ROW),
        ]
        .into_iter()
        .flatten()
        {
            stored.push(part.segment.schema().index_of(name)?);
        }
        let mut batches = part.segment.read(blocks, &stored)?;
        for batch in &mut batches {
            // First, because a masked row must not be able to raise an error.
            if let [sources, rows @ ..] = &batch.columns()[self.columns.len()..] {
                let rows = rows.first().map(|rows| rows.as_primitive::<Int64Type>());
                let stays = |(position, &source): (usize, &u64)| match (
                    part.files[source as usize],
                    rows.zip(is_wanted.as_mut()),
                ) {
                    (Some(file), Some((rows, is_wanted))) => {
                        is_wanted((file, rows.value(position)))
                    }
                    (file, _) => file.is_some(),
                };
                *batch = keep(
                    batch,
                    sources
                        .as_primitive::<UInt64Type>()
                        .values()
                        .iter()
                        .enumerate()
                        .map(stays)
                        .collect(),
                )?;
            }
            *batch = self.finish(batch)?;
        }
        Ok(batches)
    }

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
