//! A choice of row groups, as the ranges of bytes that a stock scan on another machine understands.

use std::collections::HashMap;

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::object_store::ObjectMeta;

use super::Scan;
use super::table::RowGroup;
use crate::logical::{Parts, Ranges};
use crate::physical::operator::Plan;

fn version_of(file: &ObjectMeta) -> (String, u64, i64) {
    (
        file.location.to_string(),
        file.size,
        file.last_modified.timestamp_micros(),
    )
}

impl Scan {
    /// For each file that has a row group which is not `wanted`. A range holds those that start in it.
    pub(in crate::physical) fn ranges(&self, wanted: &[bool]) -> Vec<Ranges> {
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
            Ranges {
                file: version_of(&self.table.files[groups[0].0.file].0.object_meta),
                bytes,
            }
        };
        files.map(of_file).collect()
    }
}

/// `input`, with its scan kept to the node's ranges.
pub(in crate::physical) fn plan_parts(
    node: &Parts,
    input: Plan,
    session: &dyn Session,
) -> Result<Plan> {
    let ranges: HashMap<_, _> = node
        .files
        .iter()
        .map(|ranges| (&ranges.file, &ranges.bytes))
        .collect();
    let parts = |file: &PartitionedFile| match ranges.get(&version_of(&file.object_meta)) {
        Some(bytes) => bytes
            .iter()
            .map(|&(start, end)| file.clone().with_range(start, end))
            .collect(),
        None => vec![file.clone()],
    };
    let narrowed = input.transform_up(|plan| {
        let Some((config, _)) = plan
            .downcast_ref::<DataSourceExec>()
            .and_then(DataSourceExec::downcast_to_file_source::<ParquetSource>)
        else {
            return Ok(Transformed::no(plan));
        };
        let parts: Vec<_> = config
            .file_groups
            .iter()
            .flat_map(FileGroup::files)
            .flat_map(parts)
            .collect();
        let mut hands = vec![
            FileGroup::default();
            session.config().target_partitions().min(parts.len()).max(1)
        ];
        parts
            .into_iter()
            .zip((0..hands.len()).cycle())
            .for_each(|(part, hand)| hands[hand].push(part));
        let config = FileScanConfigBuilder::from(config.clone())
            .with_file_groups(hands)
            .with_output_ordering(Vec::new())
            .with_statistics(config.statistics().to_inexact());
        Ok(Transformed::yes(
            DataSourceExec::from_data_source(config.build()) as Plan,
        ))
    })?;
    Ok(narrowed.data)
}
