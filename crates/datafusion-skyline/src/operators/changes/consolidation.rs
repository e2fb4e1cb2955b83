//! From the rows that entered and left an answer to the changes of its selected columns.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, RecordBatch, RecordBatchOptions, StringArray, UInt32Array,
};
use datafusion::arrow::compute::{cast, partition, take_arrays};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::UserDefinedLogicalNodeCore;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use skyline_kernels::EncodedRows;

use super::Exprs;
use crate::exec::batches::evaluate;
use crate::exec::work::kernel_error;
use crate::logical::changes::Changes;

/// The select list is evaluated only for rows that change the answer, as it is only for the winners
/// of a batch query.
#[derive(Debug)]
pub(super) struct Consolidator {
    /// The input's columns that the select list reads, and their schema.
    pub(super) payload: Vec<usize>,
    pub(super) payload_schema: SchemaRef,
    select: Vec<PhysicalExprRef>,
    pub(super) schema: SchemaRef,
}

impl Consolidator {
    pub(super) fn of(node: &Changes, exprs: &Exprs, input: &Schema) -> Result<Self> {
        let select = exprs.all(&node.query.select)?;
        let payload = Vec::from_iter(
            select
                .iter()
                .flat_map(collect_columns)
                .map(|column| column.index())
                .collect::<BTreeSet<_>>(),
        );
        // By position: the two sides of a join may have columns of one name.
        let moved = |expr: PhysicalExprRef| {
            let moved = expr.downcast_ref::<Column>().map(|column| {
                Column::new(
                    column.name(),
                    payload.partition_point(|&own| own < column.index()),
                )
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
            schema: Arc::clone(node.schema().inner()),
            payload,
        })
    }

    /// The rows are in the order of `instants`, and hold whole ones.
    pub(super) fn net(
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
        let mut columns = evaluate(
            &self.select,
            &typed(payload, &self.payload_schema, are_added.len())?,
        )?;
        let (values, mut kept) = (
            EncodedRows::try_new(&columns).map_err(kernel_error)?,
            Vec::new(),
        );
        let mut surplus: HashMap<&[u8], isize> = HashMap::new();
        for instant in partition(std::slice::from_ref(&instants))?.ranges() {
            let sign = |row: usize| if are_added[row] { 1 } else { -1 };
            instant
                .clone()
                .for_each(|row| *surplus.entry(values.row(row)).or_default() += sign(row));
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
        Ok(typed(
            take_arrays(&columns, &UInt32Array::from(kept), None)?,
            &self.schema,
            count,
        )?)
    }
}
