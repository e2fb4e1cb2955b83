//! The statistics of one of a table's columns, gathered from all of its files.

use std::sync::Arc;

use datafusion::arrow::compute::cast;
use datafusion::common::{Result, exec_datafusion_err};

use super::files::{ParquetFiles, RowGroup};
use crate::workarounds::scans::ColumnStatistics;

impl ParquetFiles {
    /// The statistics of `column` in `groups`. They are unknown for a file whose footer fails to
    /// give them.
    pub(crate) fn statistics(
        &self,
        groups: &[RowGroup],
        column: usize,
    ) -> Result<ColumnStatistics> {
        let data_type = self.schema.table_schema().field(column).data_type();
        let files = groups.chunk_by(|a, b| a.file == b.file).map(|groups| {
            self.statistics_in_file(groups, column)
                .unwrap_or_else(|_| ColumnStatistics::unknown(data_type, groups.len()))
        });
        ColumnStatistics::concat(&Vec::from_iter(files), data_type)
    }

    fn statistics_in_file(&self, groups: &[RowGroup], column: usize) -> Result<ColumnStatistics> {
        let (file, metadata) = &self.files[groups[0].file];
        let field = self.schema.table_schema().field(column);
        let Some(partition) = column.checked_sub(self.schema.file_schema().fields().len()) else {
            let groups = Vec::from_iter(groups.iter().map(|group| self.metadata(group)));
            return ColumnStatistics::in_footer(metadata, &groups, field);
        };
        let value = (file.partition_values.get(partition))
            .ok_or_else(|| exec_datafusion_err!("the file lacks a partition value"))?;
        let values = cast(&value.to_array_of_size(groups.len())?, field.data_type())?;
        let nulls = |group: &RowGroup| group.rows as u64 * u64::from(value.is_null());
        Ok(ColumnStatistics {
            low: Arc::clone(&values),
            high: values,
            nulls: groups.iter().map(nulls).collect(),
            ..ColumnStatistics::unknown(field.data_type(), groups.len())
        })
    }
}
