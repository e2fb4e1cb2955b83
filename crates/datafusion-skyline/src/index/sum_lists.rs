//! The stored lists of sums that a query covers: one for each partition of each segment.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{cast, partition};
use datafusion::arrow::datatypes::{DataType, Float64Type, Schema, UInt64Type};
use datafusion::common::Result;
use datafusion::physical_expr::conjunction;
use datafusion::physical_expr::utils::{collect_columns, reassign_expr_columns};

use super::CHANGED_COLUMNS;
use super::coverage::Coverage;
use super::storage::{Contents, Segment};
use crate::exec::batches::evaluate_one;
use crate::scan::Scan;

/// The columns of a segment.
pub(crate) const PARTITION: usize = 0;
pub(crate) const KEY: usize = 1;
pub(crate) const SUM: usize = 2;
const SOURCE: usize = 3;

#[derive(Debug)]
pub(crate) struct List {
    pub(crate) segment: Arc<Segment>,
    /// One value.
    pub(crate) partition: ArrayRef,
    pub(crate) blocks: Range<usize>,
    /// The scan's files that have rows in it, and `None` for any other file.
    files: Vec<Option<usize>>,
    is_wanted: bool,
}

#[derive(Debug)]
pub(crate) struct Lists {
    /// Those of one segment stand together.
    pub(crate) lists: Vec<List>,
    /// For each of the scan's files, whether the lists account for it.
    pub(crate) covered: Vec<bool>,
}

impl Lists {
    /// `groups` has the query's key and sum. The inner error is a reason against the index.
    pub(crate) fn of(
        index: &Coverage,
        scan: &Scan,
        files: usize,
        partition_column: Option<&str>,
        groups: &Schema,
    ) -> Result<Result<Self, &'static str>> {
        let table = scan.table_schema();
        let column = partition_column.and_then(|name| table.index_of(name).ok());
        if scan
            .conditions
            .iter()
            .flat_map(collect_columns)
            .any(|own| Some(own.index()) != column)
        {
            return Ok(Err("WHERE reads a column that it is not partitioned by"));
        }
        let (mut lists, mut covered) = (Vec::new(), vec![false; files]);
        for part in &index.parts {
            let (directory, stored) = (part.segment.resident()?, part.segment.schema());
            let is_alike = |own: usize, wanted: &DataType| {
                stored.field(own).data_type() == wanted
                    || (stored.field(own).data_type().is_string() && wanted.is_string())
            };
            let has_types = is_alike(KEY, groups.field(0).data_type())
                && is_alike(SUM, groups.field(1).data_type())
                && column.is_none_or(|column| is_alike(PARTITION, table.field(column).data_type()));
            let (Contents::Sums { lists: blocks, .. }, true) =
                (&part.segment.entry.contents, has_types)
            else {
                return Ok(Err(CHANGED_COLUMNS));
            };
            let (values, sources) = (
                directory.column(PARTITION),
                directory.column(SOURCE).as_primitive::<UInt64Type>(),
            );
            let Ok(are_wanted) = meets_conditions(scan, column, values) else {
                return Ok(Err("WHERE is an error for one of its partitions"));
            };
            for (rows, blocks) in partition(std::slice::from_ref(values))?
                .ranges()
                .into_iter()
                .zip(blocks)
            {
                lists.push(List {
                    segment: Arc::clone(&part.segment),
                    partition: values.slice(rows.start, 1),
                    blocks: blocks.clone(),
                    is_wanted: are_wanted[rows.start],
                    files: sources.values()[rows]
                        .iter()
                        .map(|&source| part.files[source as usize])
                        .collect(),
                });
            }
            part.files
                .iter()
                .flatten()
                .for_each(|&file| covered[file] = true);
        }
        // A sum cannot be taken apart. If a list is spoilt, its other files are read from the table,
        // which spoils their other lists.
        lists.retain(|list| list.is_wanted);
        while let Some(spoilt) = lists.iter().position(|list| {
            list.files
                .iter()
                .any(|file| file.is_none_or(|file| !covered[file]))
        }) {
            lists
                .remove(spoilt)
                .files
                .into_iter()
                .flatten()
                .for_each(|file| covered[file] = false);
        }
        for list in &lists {
            let sums = list
                .segment
                .statistics(SUM)
                .select(&Vec::from_iter(list.blocks.clone()), &DataType::Float64)?;
            if sums.may_be_nan.contains(&true)
                || sums
                    .low
                    .as_primitive::<Float64Type>()
                    .iter()
                    .flatten()
                    .any(|sum| sum < 0.0)
            {
                return Ok(Err("some of its sums are negative or NaN"));
            }
        }
        Ok(Ok(Self { lists, covered }))
    }
}

/// For each of a partition column's `values`.
fn meets_conditions(scan: &Scan, column: Option<usize>, values: &ArrayRef) -> Result<Vec<bool>> {
    let field = column.map(|column| scan.table_schema().field(column));
    let values = cast(
        values,
        field.map_or(values.data_type(), |field| field.data_type()),
    )?;
    let batch = RecordBatch::try_from_iter_with_nullable([(
        field.map_or("", |field| field.name()),
        values,
        true,
    )])?;
    let condition = reassign_expr_columns(
        conjunction(scan.conditions.iter().cloned()),
        batch.schema_ref(),
    )?;
    let met = evaluate_one(&condition, &batch)?;
    Ok(met
        .as_boolean()
        .iter()
        .map(|met| met == Some(true))
        .collect())
}
