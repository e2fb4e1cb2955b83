//! A text table as another machine can find it.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use serde::{Deserialize, Serialize};

use super::resolve::{is_pipe, is_url};
use super::scans::scan_location;
use super::table::{CsvTable, projected_columns};

/// The arguments of `read_csv`, with a path that does not depend on the working directory.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct TableLocation {
    pub(crate) path: String,
    pub(crate) settings: Vec<(String, String)>,
}

impl TableLocation {
    /// Where `table` is, if it is a text table that can be opened again.
    pub(crate) fn from_table(table: &dyn TableProvider) -> Option<Self> {
        if let Some(UnopenedTable { location, .. }) = table.downcast_ref() {
            return Some(location.clone());
        }
        let CsvTable { inferred, settings } = table.downcast_ref()?;
        let path = match &inferred.path {
            path if is_pipe(path) => return None,
            path if is_url(path) => path.clone(),
            path => std::path::absolute(path).ok()?.to_str()?.to_owned(),
        };
        let settings = settings.clone();
        Some(Self { path, settings })
    }

    /// A table that can be planned from `schema` alone, without opening the files.
    pub(crate) fn table(self, schema: SchemaRef) -> Arc<dyn TableProvider> {
        let location = self;
        Arc::new(UnopenedTable { location, schema })
    }
}

/// A text table on a scheduler, which plans its scan and does not read its files.
#[derive(Debug)]
struct UnopenedTable {
    location: TableLocation,
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for UnopenedTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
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
        let columns = projected_columns(projection, &self.schema);
        let schema = Arc::new(self.schema.project(&columns)?);
        Ok(scan_location(self.location.clone(), columns, schema))
    }
}
