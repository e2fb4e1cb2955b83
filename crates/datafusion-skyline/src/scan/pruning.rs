//! The blocks that the conditions of a scan rule out by their statistics.
//!
//! A block is a Parquet row group or a part of an index.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, UInt64Array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::{Column, ScalarValue};
use datafusion::physical_expr::{PhysicalExprRef, conjunction};
use datafusion::physical_optimizer::pruning::PruningPredicateBuilder;

use super::files::{ParquetFiles, RowGroup};
use crate::workarounds::scans::ColumnStatistics;

/// The `groups` that DataFusion's scan would not rule out by their statistics.
pub(crate) fn prune(
    table: &ParquetFiles,
    groups: Vec<RowGroup>,
    conditions: &[PhysicalExprRef],
) -> Vec<RowGroup> {
    if !table.options.global.pruning {
        return groups;
    }
    let rows = groups.iter().map(|group| Some(group.rows as u64)).collect();
    let statistics = |column| table.statistics(&groups, column).ok();
    let mut kept =
        may_match(table.schema.table_schema(), conditions, rows, &statistics).into_iter();
    groups
        .into_iter()
        .filter(|_| kept.next() != Some(false))
        .collect()
}

/// For each block, whether its statistics let a row meet the conditions. `rows` has the size of
/// each block, and `statistics` gives those of a column.
pub(crate) fn may_match(
    schema: &SchemaRef,
    conditions: &[PhysicalExprRef],
    rows: UInt64Array,
    statistics: &dyn Fn(usize) -> Option<ColumnStatistics>,
) -> Vec<bool> {
    let builder = PruningPredicateBuilder::new().with_file_schema(Arc::clone(schema));
    let predicate = (!conditions.is_empty())
        .then(|| builder.build(conjunction(conditions.iter().cloned())))
        .flatten();
    let blocks = BlockStatistics {
        schema,
        rows,
        statistics,
    };
    predicate
        .and_then(|predicate| predicate.prune(&blocks).ok())
        .unwrap_or_else(|| vec![true; blocks.rows.len()])
}

/// The statistics of blocks, in the form that DataFusion's pruning asks for.
struct BlockStatistics<'a> {
    schema: &'a SchemaRef,
    rows: UInt64Array,
    statistics: &'a dyn Fn(usize) -> Option<ColumnStatistics>,
}

impl BlockStatistics<'_> {
    fn column(&self, column: &Column) -> Option<ColumnStatistics> {
        (self.statistics)(self.schema.index_of(&column.name).ok()?)
    }
}

impl PruningStatistics for BlockStatistics<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.column(column)?.low)
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.column(column)?.high)
    }

    fn num_containers(&self) -> usize {
        self.rows.len()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        Some(Arc::new(self.column(column)?.nulls))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        Some(Arc::new(self.rows.clone()))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
