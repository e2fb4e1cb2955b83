//! Plans the node that keeps a cluster's scan to some of its row groups.

use std::collections::HashMap;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;

use super::planning::Planning;
use crate::exec::Plan;
use crate::logical::RowGroupSelection;
use crate::scan::version_of;

/// `input`, with its scan kept to the byte ranges that the node lists for each file.
pub(super) async fn plan(node: &RowGroupSelection, planning: &Planning<'_>) -> Result<Plan> {
    let input = planning.input().await?;
    let session = planning.session;
    let ranges: HashMap<_, _> = node
        .files
        .iter()
        .map(|ranges| (&ranges.file, &ranges.bytes))
        .collect();
    // A file that is not listed with this path, size and time is read whole.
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
        let partitions = session.config().target_partitions().min(parts.len()).max(1);
        let mut file_groups = vec![FileGroup::default(); partitions];
        for (number, part) in parts.into_iter().enumerate() {
            file_groups[number % partitions].push(part);
        }
        let config = FileScanConfigBuilder::from(config.clone())
            .with_file_groups(file_groups)
            .with_output_ordering(Vec::new())
            .with_statistics(config.statistics().to_inexact());
        Ok(Transformed::yes(
            DataSourceExec::from_data_source(config.build()) as Plan,
        ))
    })?;
    Ok(narrowed.data)
}
