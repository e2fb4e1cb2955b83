//! The statistics of one of a table's columns, gathered from all of its files.

use std::sync::Arc;

use datafusion::arrow::array::UInt64Array;
use datafusion::arrow::compute::cast;
use datafusion::common::{Result, exec_datafusion_err};

use super::table::{RowGroup, Table};
use crate::workarounds::scans::ColumnStatistics;

impl ColumnStatistics {
    pub(crate) fn of(table: &Table, groups: &[RowGroup], column: usize) -> Result<Self> {
        let data_type = table.schema.table_schema().field(column).data_type();
        let of_file = |groups: &[RowGroup]| {
            Self::in_file(table, groups, column)
                .unwrap_or_else(|_| Self::unknown(data_type, groups.len()))
        };
        let files: Vec<_> = groups
            .chunk_by(|a, b| a.file == b.file)
            .map(of_file)
            .collect();
        Self::concat(&files, data_type)
    }

    /// Any error only means that there are none.
    fn in_file(table: &Table, groups: &[RowGroup], column: usize) -> Result<Self> {
        let (file, metadata) = &table.files[groups[0].file];
        let field = table.schema.table_schema().field(column);

        if let Some(partition) = column.checked_sub(table.schema.file_schema().fields().len()) {
            let value = file
                .partition_values
                .get(partition)
                .ok_or_else(|| exec_datafusion_err!("the file lacks a partition value"))?;
            let values = cast(&value.to_array_of_size(groups.len())?, field.data_type())?;
            let nulls = groups.iter().map(|group| {
                if value.is_null() {
                    group.rows as u64
                } else {
                    0
                }
            });
            return Ok(Self {
                low: Arc::clone(&values),
                high: values,
                nulls: UInt64Array::from_iter_values(nulls),
                ..Self::unknown(field.data_type(), groups.len())
            });
        }
        Self::in_footer(
            metadata,
            &Vec::from_iter(groups.iter().map(|group| table.metadata(group))),
            field,
        )
    }
}
