//! A choice of row groups, as the ranges of bytes that DataFusion's scan on another machine takes.

use datafusion::object_store::ObjectMeta;

use super::files::RowGroup;
use super::parquet::ParquetScan;
use crate::logical::FileRanges;

/// What tells one version of a file from another on any machine: its path, size and time.
pub(crate) fn version_of(file: &ObjectMeta) -> (String, u64, i64) {
    (
        file.location.to_string(),
        file.size,
        file.last_modified.timestamp_micros(),
    )
}

impl ParquetScan {
    /// The ranges to read of each file that has a row group which is not `wanted`. A range selects
    /// the row groups that start in it.
    pub(crate) fn ranges(&self, wanted: &[bool]) -> Vec<FileRanges> {
        let groups: Vec<_> = self.row_groups.iter().zip(wanted).collect();
        let files = groups
            .chunk_by(|a, b| a.0.file == b.0.file)
            .filter(|groups| groups.iter().any(|(_, is_wanted)| !**is_wanted));
        let file_ranges = |groups: &[(&RowGroup, &bool)]| {
            let mut bytes: Vec<(i64, i64)> = Vec::new();
            for (group, _) in groups.iter().filter(|(_, is_wanted)| **is_wanted) {
                let group = self.table.metadata(group);
                let first = group.columns().first().map_or(0, |chunk| {
                    chunk
                        .dictionary_page_offset()
                        .unwrap_or(chunk.data_page_offset())
                });
                bytes.push((first, first + 1));
            }
            FileRanges {
                file: version_of(&self.table.files[groups[0].0.file].0.object_meta),
                bytes,
            }
        };
        files.map(file_ranges).collect()
    }
}
