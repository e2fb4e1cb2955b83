//! A choice of row groups, as the ranges of bytes that a stock scan on another machine understands.

use datafusion::object_store::ObjectMeta;

use super::parquet::Scan;
use super::table::RowGroup;
use crate::logical::FileRanges;

pub(crate) fn version_of(file: &ObjectMeta) -> (String, u64, i64) {
    (
        file.location.to_string(),
        file.size,
        file.last_modified.timestamp_micros(),
    )
}

impl Scan {
    /// For each file that has a row group which is not `wanted`. A range holds those that start in it.
    pub(crate) fn ranges(&self, wanted: &[bool]) -> Vec<FileRanges> {
        let groups: Vec<_> = self.row_groups.iter().zip(wanted).collect();
        let files = groups
            .chunk_by(|a, b| a.0.file == b.0.file)
            .filter(|groups| groups.iter().any(|(_, is_wanted)| !**is_wanted));
        let of_file = |groups: &[(&RowGroup, &bool)]| {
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
        files.map(of_file).collect()
    }
}
