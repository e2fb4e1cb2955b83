//! The stored lists of sums that a query covers: one for each partition of each segment.
//!
//! A segment is one file of an index, and its blocks are its row groups. A partition here is a
//! value of the index's partition column, and its list has a sum for each key.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{cast, partition};
use datafusion::arrow::datatypes::{DataType, Float64Type, Schema, UInt64Type};
use datafusion::common::Result;
use datafusion::physical_expr::conjunction;
use datafusion::physical_expr::utils::{collect_columns, reassign_expr_columns};

use super::CHANGED_COLUMNS;
use super::coverage::{IndexCoverage, covered};
use crate::exec::batches::evaluate_one;
use crate::index::storage::SumsColumn::{File, Key, Partition, Sum};
use crate::index::storage::{Segment, SegmentContents, SumsColumn};
use crate::scan::ParquetScan;
use crate::workarounds::scans::{ColumnStatistics, holds_same_values};

/// The sums of one partition in one segment, NULL first and then descending.
#[derive(Debug)]
pub(crate) struct SumList {
    pub(crate) segment: Arc<Segment>,
    /// The partition's value, as an array of one.
    pub(crate) partition: ArrayRef,
    pub(crate) blocks: Range<usize>,
    /// The scan's files that have rows in it, and `None` for any other file.
    files: Vec<Option<usize>>,
    /// Whether the partition meets the scan's conditions.
    is_wanted: bool,
}

impl SumList {
    /// The statistics of the sums in some of the segment's blocks, as doubles.
    pub(crate) fn sum_statistics(&self, blocks: Range<usize>) -> Result<ColumnStatistics> {
        let sums = self.segment.statistics(Sum.position());
        sums.select(&Vec::from_iter(blocks), &DataType::Float64)
    }

    /// Whether every file that has rows in the list is one of the scan's, and is `covered`.
    fn is_within(&self, covered: &[bool]) -> bool {
        (self.files.iter()).all(|file| file.is_some_and(|file| covered[file]))
    }
}

/// The lists that a query reads, and the files that they stand in for.
#[derive(Debug)]
pub(crate) struct SumLists {
    /// The lists of one segment stand together.
    pub(crate) lists: Vec<SumList>,
    /// For each of the scan's files, whether the lists account for it.
    pub(crate) covered: Vec<bool>,
}

impl SumLists {
    /// The lists of `index` whose partitions meet the conditions of `scan`. `groups` has the
    /// query's key and sum. The inner error is the reason why the index cannot serve.
    pub(crate) fn try_new(
        index: &IndexCoverage,
        scan: &ParquetScan,
        files: usize,
        partition_column: Option<&str>,
        groups: &Schema,
    ) -> Result<Result<Self, &'static str>> {
        let table = scan.table_schema();
        let column = partition_column.and_then(|name| table.index_of(name).ok());
        let mut filtered = scan.conditions.iter().flat_map(collect_columns);
        if filtered.any(|read| Some(read.index()) != column) {
            return Ok(Err("WHERE reads a column that it is not partitioned by"));
        }
        let mut lists = Vec::new();
        let mut covered = covered(files, &index.segments);
        for matched in &index.segments {
            // The pairs of a partition and a source file that has rows in it.
            let directory = matched.segment.resident()?;
            let stored = matched.segment.schema();
            let is_alike = |column: SumsColumn, wanted: &DataType| {
                holds_same_values(stored.field(column.position()).data_type(), wanted)
            };
            let has_types = is_alike(Key, groups.field(0).data_type())
                && is_alike(Sum, groups.field(1).data_type())
                && column.is_none_or(|column| is_alike(Partition, table.field(column).data_type()));
            let (SegmentContents::Sums { lists: blocks, .. }, true) =
                (&matched.segment.entry.contents, has_types)
            else {
                return Ok(Err(CHANGED_COLUMNS));
            };
            let values = directory.column(Partition.position());
            let sources = directory
                .column(File.position())
                .as_primitive::<UInt64Type>();
            let Ok(are_wanted) = meets_conditions(scan, column, values) else {
                return Ok(Err("WHERE is an error for one of its partitions"));
            };
            let partitions = partition(std::slice::from_ref(values))?.ranges();
            for (rows, blocks) in partitions.into_iter().zip(blocks) {
                lists.push(SumList {
                    segment: Arc::clone(&matched.segment),
                    partition: values.slice(rows.start, 1),
                    blocks: blocks.clone(),
                    is_wanted: are_wanted[rows.start],
                    files: sources.values()[rows]
                        .iter()
                        .map(|&source| matched.files[source as usize])
                        .collect(),
                });
            }
        }
        // A sum cannot be taken apart. If one of a list's files is not covered, the list is dropped
        // and its other files are read from the table, so that their other lists must be dropped
        // too.
        lists.retain(|list| list.is_wanted);
        while let Some(stale) = lists.iter().position(|list| !list.is_within(&covered)) {
            for file in lists.remove(stale).files.into_iter().flatten() {
                covered[file] = false;
            }
        }
        for list in &lists {
            let sums = list.sum_statistics(list.blocks.clone())?;
            let mut lows = sums.low.as_primitive::<Float64Type>().iter().flatten();
            if sums.may_be_nan.contains(&true) || lows.any(|sum| sum < 0.0) {
                return Ok(Err("some of its sums are negative or NaN"));
            }
        }
        Ok(Ok(Self { lists, covered }))
    }
}

/// For each of the `values` of the partition column, whether it meets the conditions of `scan`.
fn meets_conditions(
    scan: &ParquetScan,
    column: Option<usize>,
    values: &ArrayRef,
) -> Result<Vec<bool>> {
    let field = column.map(|column| scan.table_schema().field(column));
    let data_type = field.map_or(values.data_type(), |field| field.data_type());
    let name = field.map_or("", |field| field.name());
    let batch = RecordBatch::try_from_iter_with_nullable([(name, cast(values, data_type)?, true)])?;
    let condition = conjunction(scan.conditions.iter().cloned());
    let condition = reassign_expr_columns(condition, batch.schema_ref())?;
    let met = evaluate_one(&condition, &batch)?;
    let met = met.as_boolean().iter();
    Ok(met.map(|met| met == Some(true)).collect())
}
