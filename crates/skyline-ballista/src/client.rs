//! A session whose queries run on a cluster.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ballista_core::extension::{SessionConfigExt, SessionStateExt};
use ballista_core::planner::BallistaQueryPlanner;
use ballista_core::serde::protobuf::GetJobStatusParams;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, exec_err, internal_datafusion_err};
use datafusion::datasource::{TableType, provider_as_source};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::protobuf::LogicalPlanNode;
use datafusion_skyline::SkylineContext;
use datafusion_skyline::internal::{Placement, SkylineQueryPlanner, placement, prepare};
use futures::FutureExt;

use crate::codec::logical_codec;
use crate::repairs::with_names_as_they_will_arrive;

/// A physical plan.
type Plan = Arc<dyn ExecutionPlan>;

/// How long a scheduler gets to show that it is there.
const PATIENCE: Duration = Duration::from_secs(8);
/// How many partitions a query has. DataFusion would take the number of cores of the client.
const PARTITIONS: usize = 16;

/// A new context on the cluster whose scheduler is at `HOST:PORT`.
pub async fn connect(scheduler: &str) -> Result<SessionContext> {
    let context =
        SessionContext::new_with_config(SessionConfig::new().with_information_schema(true));
    attach(&context, scheduler).await?;
    Ok(context)
}

/// Installs the extension in `context`, and sends its later queries to the scheduler at `HOST:PORT`.
///
/// It replaces the context's query planner, and changes the settings that Ballista needs.
pub async fn attach(context: &SessionContext, scheduler: &str) -> Result<()> {
    let url = format!("http://{scheduler}");
    check_reachable(&url).await?;
    context.install_skyline_without_planner()?;
    let old = context.state();
    let mut config = old.config().clone().upgrade_for_ballista();
    if config.target_partitions() == SessionConfig::new().target_partitions() {
        config = config.with_target_partitions(PARTITIONS);
    }
    let config = config.with_ballista_query_planner(Arc::new(ClusterPlanner { url: url.clone() }));
    let state = SessionStateBuilder::new_from_existing(old.clone())
        .with_config(config)
        .build();
    *context.state_ref().write() = state.upgrade_for_ballista(url)?;
    // Ballista has put its own functions in place of all that were there.
    old.scalar_functions()
        .values()
        .for_each(|function| context.register_udf((**function).clone()));
    old.aggregate_functions()
        .values()
        .for_each(|function| context.register_udaf((**function).clone()));
    old.window_functions()
        .values()
        .for_each(|function| context.register_udwf((**function).clone()));
    Ok(())
}

/// Fails unless a scheduler answers in time. Ballista would wait far longer, and for ever on a port
/// that accepts and says nothing.
async fn check_reachable(url: &str) -> Result<()> {
    let ask = async {
        let mut client = SchedulerGrpcClient::connect(url.to_owned())
            .await
            .map_err(|error| root_cause(&error))?;
        // Any answer from the scheduler will do, even an error. Only one in transport has a source.
        let answer = client.get_job_status(GetJobStatusParams::default()).await;
        answer
            .err()
            .filter(|status| std::error::Error::source(status).is_some())
            .map_or(Ok(()), |status| Err(root_cause(&status)))
    };
    match tokio::time::timeout(PATIENCE, ask)
        .await
        .unwrap_or_else(|_| Err("it does not answer".to_owned()))
    {
        Ok(()) => Ok(()),
        Err(cause) => exec_err!(
            "cannot reach a scheduler at {}: {cause}",
            url.trim_start_matches("http://")
        ),
    }
}

fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

/// Sends the plans that read files to the scheduler at `url`, and plans the others locally.
#[derive(Debug)]
struct ClusterPlanner {
    url: String,
}

impl ClusterPlanner {
    /// Plans `plan`, which has been through `prepare`, for the client or for the cluster.
    async fn place(&self, plan: &LogicalPlan, state: &SessionState) -> Result<Plan> {
        if placement(plan)? == Placement::Client {
            return on_the_client(plan, state).await;
        }
        check_reachable(&self.url).await?;
        let codec = Arc::new(logical_codec());
        BallistaQueryPlanner::<LogicalPlanNode>::with_extension(
            self.url.clone(),
            state.config().ballista_config(),
            codec,
        )
        .create_physical_plan(&with_names_as_they_will_arrive(plan.clone())?, state)
        .await
    }
}

async fn on_the_client(plan: &LogicalPlan, state: &SessionState) -> Result<Plan> {
    SkylineQueryPlanner.create_physical_plan(plan, state).await
}

#[async_trait]
impl QueryPlanner for ClusterPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Plan> {
        let state = session
            .as_any()
            .downcast_ref::<SessionState>()
            .ok_or_else(|| internal_datafusion_err!("a cluster needs a SessionState"))?;
        if placement(plan)? == Placement::Client {
            return on_the_client(plan, state).await;
        }
        // The cluster computes the rows and the client writes them, so that a path means what it
        // does on one machine.
        if let LogicalPlan::Copy(_) | LogicalPlan::Dml(_) = plan {
            let rows = provider_as_source(Arc::new(Planned(
                self.create_physical_plan(plan.inputs()[0], session).await?,
            )));
            let rows = LogicalPlanBuilder::scan("cluster", rows, None)?.build()?;
            return on_the_client(
                &plan
                    .clone()
                    .map_children(|_| Ok(Transformed::yes(rows.clone())))?
                    .data,
                state,
            )
            .await;
        }
        let run = |job: LogicalPlan| {
            async move {
                collect(
                    self.create_physical_plan(&job, state).await?,
                    state.task_ctx(),
                )
                .await
            }
            .boxed()
        };
        // Runs the small jobs that come first: subqueries and, except under `EXPLAIN`, the rounds
        // that rule out row groups.
        let prepared = prepare(
            plan.clone(),
            state,
            !matches!(plan, LogicalPlan::Explain(_)),
            &run,
        )
        .await?;
        self.place(&prepared, state).await
    }
}

/// The rows of a plan, with all of their columns.
#[derive(Debug)]
struct Planned(Plan);

#[async_trait]
impl TableProvider for Planned {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Plan> {
        Ok(Arc::clone(&self.0))
    }
}
