//! Plans and runs one statement.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{LogicalPlan, Statement};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, collect, execute_stream};
use datafusion::prelude::DataFrame;
use datafusion_skyline::{SkylineForm, SkylineLogicalPlan};

use crate::any_case::plan_in_any_case;
use crate::session::Session;
use crate::tables::while_planning;

/// The values of a statement's `$name` placeholders.
pub type Parameters = HashMap<String, ScalarValue>;

/// A statement that has been started.
pub struct Execution {
    /// `None` if the statement has already had its whole effect, as DDL and `SET` have.
    pub query: Option<Query>,
    /// The outermost skyline that the statement computes.
    pub skyline: Option<SkylineForm>,
}

/// A query that is ready to give its rows.
pub struct Query {
    /// The physical plan.
    pub plan: Arc<dyn ExecutionPlan>,
    /// Under `EMIT CHANGES`, each row adds a row to an answer or takes one away. This then holds
    /// the columns that the answer is sorted by.
    pub order_of_changes: Option<Vec<(usize, SortOptions)>>,
    context: Arc<TaskContext>,
}

impl Query {
    async fn try_new(frame: &DataFrame) -> Result<Self> {
        Ok(Self {
            order_of_changes: frame.logical_plan().order_of_changes(),
            context: Arc::new(frame.task_ctx()),
            plan: frame.create_physical_plan().await?,
        })
    }

    /// Whether the query follows an input that may never end.
    pub fn is_unbounded(&self) -> bool {
        self.plan.boundedness().is_unbounded()
    }

    /// Runs the query. Dropping the stream cancels it.
    pub fn stream(&self) -> Result<SendableRecordBatchStream> {
        execute_stream(Arc::clone(&self.plan), Arc::clone(&self.context))
    }
}

impl Session {
    /// Plans one statement, and opens the files that it names.
    pub async fn plan(&self, sql: &str) -> Result<LogicalPlan> {
        // The lookup of tables needs the text, to see which names are quoted as paths.
        while_planning(sql, plan_in_any_case(&self.context, sql)).await
    }

    /// Starts a statement. Call [`Self::stage_writes`] first.
    pub async fn execute(&self, plan: LogicalPlan, parameters: Parameters) -> Result<Execution> {
        let skyline = self.skyline_computed_by(&plan);
        let mut frame = self.context.execute_logical_plan(plan).await?;
        if !parameters.is_empty() {
            frame = frame.with_param_values(parameters)?;
        }
        // Only now has EXECUTE turned into its query.
        let plan = frame.logical_plan();
        let skyline = skyline.or_else(|| self.skyline_computed_by(plan));
        if matches!(plan, LogicalPlan::EmptyRelation(empty) if empty.schema.fields().is_empty()) {
            let query = None;
            return Ok(Execution { query, skyline });
        }
        let mut query = Query::try_new(&frame).await?;
        if query.is_unbounded() && query.order_of_changes.is_none() {
            // DataFusion's operators hold rows back until a batch is full.
            let (mut state, plan) = frame.into_parts();
            let config = state.config().clone();
            *state.config_mut() = config.with_batch_size(1).with_target_partitions(1);
            query = Query::try_new(&DataFrame::new(state, plan)).await?;
        }
        let query = Some(query);
        Ok(Execution { query, skyline })
    }

    /// Runs one statement to its end, and gives all its rows.
    pub async fn collect(
        &self,
        sql: &str,
        parameters: Parameters,
    ) -> Result<(SchemaRef, Vec<RecordBatch>)> {
        let plan = self.plan(sql).await?;
        let writes = self.stage_writes(&plan).await;
        let rows = match self.execute(plan, parameters).await?.query {
            Some(query) => {
                let schema = query.plan.schema();
                let batches = collect(query.plan, query.context).await;
                // If an output file could not be created, that reason replaces the vaguer error.
                (schema, batches.map_err(|error| writes.refusal_or(error))?)
            }
            None => (Arc::new(Schema::empty()), Vec::new()),
        };
        writes.commit()?;
        Ok(rows)
    }

    /// The outermost skyline of `plan`. Those under `PREPARE` and `EXPLAIN` do not count.
    fn skyline_computed_by(&self, plan: &LogicalPlan) -> Option<SkylineForm> {
        match plan {
            LogicalPlan::Statement(Statement::Prepare(_)) | LogicalPlan::Explain(_) => None,
            _ => plan.outermost_skyline(self.context.state_ref().read().config_options()),
        }
    }
}
