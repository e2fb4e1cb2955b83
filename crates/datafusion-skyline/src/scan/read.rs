//! Plans of DataFusion's operators that read some of the row groups of a scan.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::stats::Precision;
use datafusion::common::{Result, ScalarValue, Statistics};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::{ParquetAccessPlan, RowGroupAccess};
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::physical_expr::conjunction;
use datafusion::physical_expr::utils::reassign_expr_columns;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;

use super::parquet::ParquetScan;
use crate::exec::Plan;
use crate::workarounds::scans::guarded;

impl ParquetScan {
    pub(crate) fn plan_all(&self, partitions: usize) -> Result<Plan> {
        self.plan(0..self.row_groups.len(), partitions)
    }

    /// A plan that reads the given row groups whole.
    pub(crate) fn plan(
        &self,
        groups: impl IntoIterator<Item = usize>,
        partitions: usize,
    ) -> Result<Plan> {
        let whole = groups
            .into_iter()
            .map(|group| (group, RowGroupAccess::Scan));
        self.plan_selections(whole.collect(), partitions)
    }

    /// A plan that reads the given rows of each given row group.
    pub(crate) fn plan_selections(
        &self,
        mut selections: Vec<(usize, RowGroupAccess)>,
        partitions: usize,
    ) -> Result<Plan> {
        selections.sort_unstable_by_key(|&(group, _)| group);
        let rows = selections
            .iter()
            .map(|&(group, _)| self.row_groups[group].rows)
            .sum();
        let table = self.table.schema.table_schema();
        let condition =
            (!self.conditions.is_empty()).then(|| conjunction(self.conditions.iter().cloned()));
        let mut source = ParquetSource::new(self.table.schema.clone())
            .with_table_parquet_options(self.table.options.clone())
            .with_parquet_file_reader_factory(Arc::clone(&self.table.readers));
        if let Some(condition) = &condition {
            source = source.with_predicate(Arc::clone(condition));
        }
        let config = FileScanConfigBuilder::new(self.table.store.clone(), Arc::new(source))
            .with_projection_indices(Some(self.columns_read()))?
            .with_batch_size(self.table.batch_rows)
            .with_file_groups(self.assign(&selections, partitions))
            .with_statistics(
                Statistics::new_unknown(table).with_num_rows(Precision::Inexact(rows)),
            );

        // Guarded: it prunes only by sound statistics, and its errors name the file.
        let mut plan = guarded(config.build());
        let read: Arc<Schema> = plan.schema();
        if let Some(condition) = condition {
            plan = Arc::new(FilterExec::try_new(
                reassign_expr_columns(condition, &read)?,
                plan,
            )?);
        }
        let outputs = self
            .outputs
            .clone()
            .try_map_exprs(|expr| reassign_expr_columns(expr, &read))?;
        let outputs = outputs.iter().cloned();
        Ok(Arc::new(ProjectionExec::try_new_with_schema_metadata(
            outputs,
            plan,
            &self.schema,
        )?))
    }

    /// Assigns `selections` to partitions. Each gets a few runs of them, so that an idle partition
    /// can take some over.
    fn assign(&self, selections: &[(usize, RowGroupAccess)], partitions: usize) -> Vec<FileGroup> {
        const RUNS_PER_PARTITION: usize = 4;
        let file_of = |selection: &(usize, _)| self.row_groups[selection.0].file;
        let run_len = selections
            .len()
            .div_ceil(RUNS_PER_PARTITION * partitions)
            .max(1);
        let runs = selections
            .chunk_by(|a, b| file_of(a) == file_of(b))
            .flat_map(|selections| selections.chunks(run_len));
        let mut file_groups = vec![FileGroup::default(); partitions.min(selections.len()).max(1)];
        for (run, partition) in runs.zip((0..file_groups.len()).cycle()) {
            let (file, metadata) = &self.table.files[file_of(&run[0])];
            let mut access = ParquetAccessPlan::new_none(metadata.num_row_groups());
            for (group, rows) in run {
                access.set(self.row_groups[*group].index, rows.clone());
            }
            let mut file = PartitionedFile {
                statistics: None,
                ..file.clone()
            };
            file.partition_values
                .push(ScalarValue::from(file_of(&run[0]) as u64));
            file_groups[partition].push(file.with_extension(access));
        }
        file_groups
    }
}
