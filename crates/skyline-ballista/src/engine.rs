//! Runs a task as Ballista does, with its scans guarded as they are on one machine.

use std::sync::Arc;
use std::time::Duration;

use ballista_core::JobId;
use ballista_executor::client_pool::DefaultBallistaClientPool;
use ballista_executor::execution_engine::{
    DefaultExecutionEngine, ExecutionEngine, QueryStageExecutor,
};
use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use datafusion_skyline::internal::guard_all_scans;

pub(crate) struct GuardingEngine {
    stock: DefaultExecutionEngine,
    /// For its stores, and its cache of footers.
    runtime: Arc<RuntimeEnv>,
}

impl GuardingEngine {
    /// Connections to other executors close after `idle`.
    pub(crate) fn new(runtime: Arc<RuntimeEnv>, idle: Duration) -> Self {
        let clients = Arc::new(DefaultBallistaClientPool::with_eviction_thread(idle));
        Self {
            stock: DefaultExecutionEngine::with_client_pool(clients),
            runtime,
        }
    }
}

impl ExecutionEngine for GuardingEngine {
    fn create_query_stage_exec(
        &self,
        job: JobId,
        stage: usize,
        task: usize,
        partitions: Vec<usize>,
        plan: Arc<dyn ExecutionPlan>,
        work_dir: &str,
        config: &SessionConfig,
    ) -> Result<Arc<dyn QueryStageExecutor>> {
        let plan = guard_all_scans(plan, &self.runtime)?;
        (self.stock).create_query_stage_exec(job, stage, task, partitions, plan, work_dir, config)
    }
}
