//! Ballista's scheduler and executor, with our codecs, rules and planner.

use std::net::SocketAddr;
use std::sync::Arc;

use ballista_core::error::BallistaError;
use ballista_core::extension::SessionConfigExt;
use ballista_core::utils::default_session_builder;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::start_server;
use datafusion::common::{DataFusionError, Result, config_datafusion_err};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionConfig;
use datafusion_skyline::{SkylineOptions, SkylinePhysicalCodec, SkylineSessionBuilder};

use crate::codec::{logical_codec, physical_codec};
use crate::repairs::SafeUnions;

/// Ballista's own intervals would leave a query waiting three minutes for a dead executor.
const HEARTBEAT_SECONDS: u64 = 2;
const TIMEOUT_SECONDS: u64 = 15;

/// What both servers need.
#[derive(Debug, Clone)]
pub struct Server {
    /// Where it listens.
    pub address: SocketAddr,
    /// The name by which other machines reach it.
    pub host: String,
    /// The object stores and the like.
    pub resources: fn() -> RuntimeEnvBuilder,
}

/// What only an executor needs.
#[derive(Debug, Clone)]
pub struct Executor {
    /// As `HOST:PORT`.
    pub scheduler: String,
    /// By default, all that the process may use.
    pub cores: Option<usize>,
    /// In bytes, for all its tasks. By default, most of the machine's.
    pub memory_limit: Option<usize>,
}

fn config() -> SessionConfig {
    SessionConfig::new_with_ballista().with_option_extension(SkylineOptions::default())
}

fn session(
    mut config: SessionConfig,
    resources: fn() -> RuntimeEnvBuilder,
) -> Result<SessionState> {
    // Has the session plan only operators that can be sent to executors.
    SkylinePhysicalCodec::configure(&mut config)?;
    // The adaptive planner runs DataFusion's rules again after each stage, and may undo a choice of ours.
    let state = default_session_builder(config.with_ballista_adaptive_query_planner(false))?;
    SessionStateBuilder::new_from_existing(state)
        .with_runtime_env(resources().build_arc()?)
        .with_physical_optimizer_rule(Arc::new(SafeUnions))
        .build_with_skyline()
}

fn failed(error: BallistaError) -> DataFusionError {
    DataFusionError::Execution(error.to_string())
}

/// Runs until the process ends.
pub async fn scheduler(
    Server {
        address,
        host,
        resources,
    }: Server,
) -> Result<()> {
    let config = SchedulerConfig {
        bind_host: address.ip().to_string(),
        bind_port: address.port(),
        external_host: host,
        executor_timeout_seconds: TIMEOUT_SECONDS,
        expire_dead_executor_interval_seconds: HEARTBEAT_SECONDS,
        no_executors_grace_period_seconds: TIMEOUT_SECONDS,
        override_config_producer: Some(Arc::new(config)),
        override_session_builder: Some(Arc::new(move |config| session(config, resources))),
        override_logical_codec: Some(Arc::new(logical_codec())),
        override_physical_codec: Some(Arc::new(physical_codec())),
        ..SchedulerConfig::default()
    };
    let cluster = BallistaCluster::new_from_config(&config)
        .await
        .map_err(failed)?;
    start_server(cluster, address, Arc::new(config))
        .await
        .map_err(failed)
}

/// Runs until it is told to stop. It also listens on the port after its own.
pub async fn executor(
    Server {
        address,
        host,
        resources,
    }: Server,
    executor: Executor,
) -> Result<()> {
    let scheduler = executor
        .scheduler
        .rsplit_once(':')
        .and_then(|(host, port)| Some((host.to_owned(), port.parse().ok()?)));
    let (scheduler_host, scheduler_port) = scheduler.ok_or_else(|| {
        config_datafusion_err!(
            "expected the scheduler as HOST:PORT, found '{}'",
            executor.scheduler
        )
    })?;
    let (work, defaults) = (
        tempfile::Builder::new()
            .prefix("skyline-executor-")
            .tempdir()?,
        ExecutorProcessConfig::default(),
    );
    let config = ExecutorProcessConfig {
        // Unlike `ip()`, this keeps the brackets of an IPv6 address.
        bind_host: address
            .to_string()
            .rsplit_once(':')
            .unwrap_or_default()
            .0
            .to_owned(),
        port: address.port(),
        grpc_port: address.port().checked_add(1).ok_or_else(|| {
            config_datafusion_err!("an executor needs the port after its own too")
        })?,
        external_host: Some(host),
        scheduler_host,
        scheduler_port,
        vcores: executor.cores.unwrap_or(defaults.vcores),
        memory_pool_size: executor.memory_limit.map(|bytes| bytes as u64),
        work_dir: Some(work.path().to_string_lossy().into_owned()),
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        override_config_producer: Some(Arc::new(config)),
        override_runtime_producer: Some(Arc::new(move |_| resources().build_arc())),
        override_function_registry: Some(Arc::new((&session(config(), resources)?).into())),
        override_logical_codec: Some(Arc::new(logical_codec())),
        override_physical_codec: Some(Arc::new(physical_codec().for_executor())),
        ..defaults
    };
    start_executor_process(Arc::new(config))
        .await
        .map_err(failed)
}
