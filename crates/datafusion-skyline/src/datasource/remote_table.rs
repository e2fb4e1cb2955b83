//! A text table as another machine can find it.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use serde::{Deserialize, Serialize};

use super::live::is_pipe;
use super::scans::scan_address;
use super::table::CsvTable;

/// The arguments of `read_csv`, with a path that does not depend on the working directory.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct TableLocation {
    pub(crate) path: String,
    pub(crate) settings: Vec<(String, String)>,
}

impl TableLocation {
    pub(crate) fn of(table: &dyn TableProvider) -> Option<Self> {
        if let Some(Unopened(address, _)) = table.downcast_ref() {
            return Some(address.clone());
        }
        let CsvTable(files, settings) = table
            .downcast_ref()
            .filter(|CsvTable(files, _)| !is_pipe(&files.path))?;
        let path = match files.path.contains("://") {
            true => files.path.clone(),
            false => std::path::absolute(&files.path)
                .ok()?
                .into_os_string()
                .into_string()
                .ok()?,
        };
        Some(Self {
            path,
            settings: settings.clone(),
        })
    }

    pub(crate) fn table(self, schema: SchemaRef) -> Arc<dyn TableProvider> {
        Arc::new(Unopened(self, schema))
    }
}

#[derive(Debug)]
struct Unopened(TableLocation, SchemaRef);

#[async_trait]
impl TableProvider for Unopened {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.1)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns = projection
            .cloned()
            .unwrap_or_else(|| (0..self.1.fields().len()).collect());
        let schema = Arc::new(self.1.project(&columns)?);
        Ok(scan_address(self.0.clone(), columns, schema))
    }
}
