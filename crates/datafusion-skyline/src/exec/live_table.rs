//! A table without an end, whose rows `EMIT CHANGES` follows as they arrive.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, TableType};

use super::Plan;

/// A table, such as a pipe, that reads only the columns that a query asks for.
pub(crate) struct LiveTable {
    pub(crate) schema: SchemaRef,
    /// Gives the plan that reads the columns at these positions.
    pub(crate) scan: Box<dyn Fn(Vec<usize>) -> Result<Plan> + Send + Sync>,
}

impl fmt::Debug for LiveTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("LiveTable")
    }
}

#[async_trait]
impl TableProvider for LiveTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Plan> {
        let all = || (0..self.schema.fields().len()).collect();
        (self.scan)(projection.cloned().unwrap_or_else(all))
    }
}
