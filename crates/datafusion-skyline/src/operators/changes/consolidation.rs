//! From the rows that entered and left an answer to the changes of its selected columns.
//!
//! An *instant* is one value of `_at`: a time, or a value of the parameter of `EMIT CHANGES FOR`.
//! The *payload* is the input columns that the select list reads.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, RecordBatch, RecordBatchOptions, StringArray, UInt32Array,
};
use datafusion::arrow::compute::{cast, partition, take_arrays};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use skyline_kernels::EncodedRows;

use crate::exec::batches::evaluate;
use crate::exec::work::kernel_error;

/// Evaluates the select list, and drops the changes that cancel within an instant.
///
/// The select list is evaluated only for rows that change the answer, as a batch query
/// evaluates it only for the rows of its answer.
#[derive(Debug)]
pub(crate) struct Consolidator {
    /// The input's columns that the select list reads, and their schema.
    pub(super) payload: Vec<usize>,
    pub(super) payload_schema: SchemaRef,
    pub(super) select: Vec<PhysicalExprRef>,
    pub(super) schema: SchemaRef,
}

impl Consolidator {
    /// `select` reads rows of `input`, and `schema` is that of the changes.
    pub(crate) fn try_new(
        select: Vec<PhysicalExprRef>,
        input: &Schema,
        schema: SchemaRef,
    ) -> Result<Self> {
        let columns = select.iter().flat_map(collect_columns);
        let payload = Vec::from_iter(BTreeSet::from_iter(columns.map(|column| column.index())));
        // By position: the two sides of a join may have columns of one name.
        let moved = |expr: PhysicalExprRef| {
            let moved = expr.downcast_ref::<Column>().map(|column| {
                let position = payload.partition_point(|&index| index < column.index());
                Column::new(column.name(), position)
            });
            Ok(moved.map_or(Transformed::no(expr), |column| {
                Transformed::yes(Arc::new(column) as _)
            }))
        };
        Ok(Self {
            select: select
                .into_iter()
                .map(|expr| expr.transform_up(moved).data())
                .collect::<Result<_>>()?,
            payload_schema: Arc::new(input.project(&payload)?),
            schema,
            payload,
        })
    }

    /// The output for some changes, with removals first in each instant. They must be in the order
    /// of `instants`, and include all changes of each.
    pub(super) fn consolidate(
        &self,
        payload: Vec<ArrayRef>,
        are_added: &[bool],
        instants: ArrayRef,
    ) -> Result<RecordBatch> {
        let typed = |columns: Vec<ArrayRef>, schema: &SchemaRef, rows: usize| {
            let columns = columns
                .iter()
                .zip(schema.fields())
                .map(|(column, field)| cast(column, field.data_type()));
            RecordBatch::try_new_with_options(
                Arc::clone(schema),
                columns.collect::<Result<_, _>>()?,
                &RecordBatchOptions::new().with_row_count(Some(rows)),
            )
        };
        let payload = typed(payload, &self.payload_schema, are_added.len())?;
        let mut columns = evaluate(&self.select, &payload)?;
        let values = EncodedRows::try_new(&columns).map_err(kernel_error)?;
        let mut kept = Vec::new();
        // For each distinct row of one instant: its additions less its removals.
        let mut surplus: HashMap<&[u8], isize> = HashMap::new();
        for instant in partition(std::slice::from_ref(&instants))?.ranges() {
            let sign = |row: usize| if are_added[row] { 1 } else { -1 };
            instant
                .clone()
                .for_each(|row| *surplus.entry(values.row(row)).or_default() += sign(row));
            // Removals, and then additions.
            for row in [false, true].into_iter().flat_map(|is_added| {
                instant
                    .clone()
                    .filter(move |&row| are_added[row] == is_added)
            }) {
                if let Some(surplus) = surplus
                    .get_mut(values.row(row))
                    .filter(|surplus| surplus.signum() == sign(row))
                {
                    *surplus -= sign(row);
                    kept.push(row as u32);
                }
            }
            surplus.clear();
        }
        let signs = StringArray::from_iter_values(
            are_added
                .iter()
                .map(|&is_added| if is_added { "+" } else { "-" }),
        );
        columns.extend([Arc::new(signs), instants]);
        let count = kept.len();
        let columns = take_arrays(&columns, &UInt32Array::from(kept), None)?;
        Ok(typed(columns, &self.schema, count)?)
    }
}
