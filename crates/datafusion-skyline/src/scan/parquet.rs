//! A Parquet scan that can run on any choice of its rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::{ProjectionExpr, ProjectionExprs};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExprRef, conjunction_opt};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;

use super::files::{FILE_COLUMN, ParquetFiles, ROW_COLUMN, RowGroup};
use super::pruning::prune;
use crate::exec::Plan;
use crate::exec::projections::can_inline;

/// Filters and projections over Parquet files, taken out of DataFusion's plan.
#[derive(Debug, Clone)]
pub(crate) struct ParquetScan {
    pub(crate) table: Arc<ParquetFiles>,
    /// The row groups that the conditions do not rule out, in the order of storage.
    pub(crate) row_groups: Arc<[RowGroup]>,
    /// The filters. Like `outputs`, they read the table's columns.
    pub(crate) conditions: Vec<PhysicalExprRef>,
    pub(crate) outputs: ProjectionExprs,
    /// The schema of the outputs.
    pub(crate) schema: SchemaRef,
}

impl ParquetScan {
    /// Its conditions and its outputs, which read the table's columns.
    pub(crate) fn expressions(&self) -> Vec<&PhysicalExprRef> {
        let outputs = self.outputs.iter().map(|output| &output.expr);
        self.conditions.iter().chain(outputs).collect()
    }

    /// `plan`, if it is nothing but filters and projections over Parquet files, none volatile.
    pub(crate) async fn try_from_plan(plan: &Plan, session: &dyn Session) -> Result<Option<Self>> {
        let mut steps = Vec::new();
        let mut below = plan;
        while below.is::<FilterExec>() || below.is::<ProjectionExec>() {
            steps.push(below);
            below = below.children()[0];
        }
        let Some(exec) = below.downcast_ref::<DataSourceExec>() else {
            return Ok(None);
        };
        let Some((table, mut outputs)) = ParquetFiles::from_exec(exec, session).await else {
            return Ok(None);
        };
        let mut conditions = Vec::new();
        for step in steps.into_iter().rev() {
            let mut exprs = Vec::new();
            step.apply_expressions(&mut |expr| {
                exprs.push(Arc::clone(expr));
                Ok(TreeNodeRecursion::Continue)
            })?;
            // Give up if merging this step into the outputs would make an expression too large.
            if !can_inline(&outputs, &exprs) {
                return Ok(None);
            }
            if let Some(projection) = step.downcast_ref::<ProjectionExec>() {
                outputs = outputs.try_merge(projection.projection_expr())?;
            } else if let Some(filter) = step.downcast_ref::<FilterExec>() {
                conditions.push(outputs.unproject_expr(filter.predicate())?);
                if let Some(kept) = filter.projection() {
                    let kept = ProjectionExprs::from_indices(kept, &filter.input().schema());
                    outputs = outputs.try_merge(&kept)?;
                }
            }
            if step.fetch().is_some() {
                return Ok(None);
            }
        }
        if outputs.iter().any(|output| is_volatile(&output.expr))
            || conditions.iter().any(is_volatile)
        {
            return Ok(None);
        }
        Ok(Some(Self {
            row_groups: prune(&table, table.row_groups(), &conditions).into(),
            table: Arc::new(table),
            conditions,
            outputs,
            schema: plan.schema(),
        }))
    }

    /// The table's columns, and then [`FILE_COLUMN`] and [`ROW_COLUMN`].
    pub(crate) fn table_schema(&self) -> &SchemaRef {
        self.table.schema.table_schema()
    }

    pub(crate) fn output(&self, column: usize) -> PhysicalExprRef {
        Arc::clone(&self.outputs.as_ref()[column].expr)
    }

    /// The same scan of some of its files, which [`FILE_COLUMN`] then numbers anew.
    pub(crate) fn with_files(&self, files: impl IntoIterator<Item = usize>) -> Self {
        let files = files
            .into_iter()
            .map(|file| self.table.files[file].clone())
            .collect();
        let table = ParquetFiles {
            files,
            ..ParquetFiles::clone(&self.table)
        };
        Self {
            row_groups: prune(&table, table.row_groups(), &self.conditions).into(),
            table: Arc::new(table),
            ..self.clone()
        }
    }

    /// The same rows, with other expressions of the table's columns.
    pub(crate) fn selecting(&self, outputs: ProjectionExprs) -> Result<Self> {
        Ok(Self {
            schema: Arc::new(outputs.project_schema(self.table_schema())?),
            outputs,
            ..self.clone()
        })
    }

    /// The same rows with `columns` alone, and then two that say where each row is stored. `None`
    /// unless that leaves at least half of the bytes unread.
    pub(crate) fn narrowed(&self, columns: &[usize]) -> Result<Option<Self>> {
        let table = self.table.schema.table_schema();
        let row_id = |name| {
            Column::new_with_schema(name, table)
                .map(|column| ProjectionExpr::new(Arc::new(column), name))
        };
        let kept = columns
            .iter()
            .map(|&column| Ok(self.outputs.as_ref()[column].clone()));
        let outputs = ProjectionExprs::new(
            kept.chain([FILE_COLUMN, ROW_COLUMN].map(row_id))
                .collect::<Result<Vec<_>>>()?,
        );
        let narrow = self.selecting(outputs)?;
        Ok((2 * narrow.bytes() < self.bytes()).then_some(narrow))
    }

    /// The table's columns that the scan reads.
    pub(crate) fn columns_read(&self) -> Vec<usize> {
        let filtered = self.conditions.iter().flat_map(collect_columns);
        let mut columns = self.outputs.column_indices();
        columns.extend(filtered.map(|column| column.index()));
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// What the columns take in storage, judged by the first row group.
    fn bytes(&self) -> i64 {
        let table = self.table.schema.table_schema();
        let names: Vec<_> = self
            .columns_read()
            .into_iter()
            .map(|column| table.field(column).name())
            .collect();
        let chunks = self
            .row_groups
            .iter()
            .take(1)
            .flat_map(|group| self.table.metadata(group).columns());
        let read = chunks.filter(|chunk| {
            let root = chunk.column_path().parts().first();
            root.is_some_and(|root| names.contains(&root))
        });
        read.map(|chunk| chunk.compressed_size()).sum()
    }

    /// What EXPLAIN shows of the outputs.
    pub(crate) fn output_detail(&self) -> (&'static str, String) {
        let names = Vec::from_iter(self.outputs.iter().map(|output| &*output.alias));
        ("columns", format!("[{}]", names.join(", ")))
    }

    /// What EXPLAIN shows of the outputs and conditions.
    pub(crate) fn work_details(&self) -> Vec<(&'static str, String)> {
        let filter = conjunction_opt(self.conditions.iter().cloned());
        let filter = filter.map(|filter| ("filter", filter.to_string()));
        [self.output_detail()].into_iter().chain(filter).collect()
    }
}
