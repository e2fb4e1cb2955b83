//! Installs the extension in a session, and runs its SQL.

use std::sync::Arc;

use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::{DFSchema, Result, config_err};
use datafusion::execution::context::{QueryPlanner, SQLOptions};
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder};
use datafusion::logical_expr::{DdlStatement, DropTable, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{DataFrame, SessionContext};

use crate::exec::streams::once;
use crate::logical::IndexStatement;
use crate::planner::SkylineQueryPlanner;
use crate::sealed::Sealed;
use crate::spec::{Listener, Notice, SkylineOptions};
use crate::workarounds::RepairScope;
use crate::{datasource, functions, index, optimizer, sql, workarounds};

/// The extension's methods on a [`SessionContext`].
pub trait SkylineContext: Sealed {
    /// Adds the extension to this context and its clones. A second call does nothing.
    ///
    /// Tables, functions, rules and settings stay. Statements prepared earlier must be prepared
    /// again: DataFusion drops them when a session's planner changes.
    ///
    /// A context with a custom [`QueryPlanner`] is refused, since there is room for only one. See
    /// [`Self::install_skyline_without_planner`].
    fn install_skyline(&self) -> Result<()>;

    /// Like [`Self::install_skyline`], but leaves the context's [`QueryPlanner`] in place. That
    /// planner must count [`SkylinePlanner`](crate::SkylinePlanner) among its extension planners.
    fn install_skyline_without_planner(&self) -> Result<()>;

    /// Applies the extension's workarounds for DataFusion's faults to every query of this context.
    ///
    /// By default, those that cost time or change the physical plan apply only to queries that use
    /// the extension. Call it after installing.
    fn repair_every_query(&self) -> Result<()>;

    /// [`SessionContext::sql`] with `SKYLINE OF` and `STOP AFTER`.
    ///
    /// A statement that uses neither means what it does to DataFusion.
    fn skyline_sql(&self, sql: &str) -> impl Future<Output = Result<DataFrame>> + Send;

    /// [`SessionContext::sql_with_options`] with `SKYLINE OF` and `STOP AFTER`.
    ///
    /// Options that forbid DDL also forbid the statements about indexes, and `read_csv`, which can
    /// open any file.
    fn skyline_sql_with_options(
        &self,
        sql: &str,
        options: SQLOptions,
    ) -> impl Future<Output = Result<DataFrame>> + Send;

    /// Plans one statement and runs nothing, not even DDL. It does open the files of `read_csv`.
    ///
    /// Where the place of an error is known, it is in
    /// [`DataFusionError::diagnostic`](datafusion::error::DataFusionError::diagnostic).
    fn skyline_plan(&self, sql: &str) -> impl Future<Output = Result<LogicalPlan>> + Send;

    /// [`Self::skyline_plan`] for a statement that `options` must allow.
    ///
    /// Options that forbid DDL refuse `read_csv` before it opens a file.
    fn skyline_plan_with_options(
        &self,
        sql: &str,
        options: SQLOptions,
    ) -> impl Future<Output = Result<LogicalPlan>> + Send;

    /// Makes `batches` a table without an end, for one query with `EMIT CHANGES` to follow.
    fn register_live_stream(&self, name: &str, batches: SendableRecordBatchStream) -> Result<()>;

    /// Sends later statements' notices to `receiver`, in place of any earlier one.
    ///
    /// They tell of a guess about a file, of numbers that are compared as text, and of NULLs under
    /// the default rule. It is called from any thread, and may hear the same thing twice.
    fn on_skyline_notice(&self, receiver: impl Fn(Notice) + Send + Sync + 'static);
}

impl SkylineContext for SessionContext {
    fn install_skyline(&self) -> Result<()> {
        install_with_planner(&mut self.state_ref().write())
    }

    fn install_skyline_without_planner(&self) -> Result<()> {
        install(&mut self.state_ref().write(), None)
    }

    fn repair_every_query(&self) -> Result<()> {
        RepairScope::from_session(&installed_state(self)?).cover_every_query();
        Ok(())
    }

    async fn skyline_sql(&self, sql: &str) -> Result<DataFrame> {
        self.skyline_sql_with_options(sql, SQLOptions::new()).await
    }

    async fn skyline_sql_with_options(&self, sql: &str, options: SQLOptions) -> Result<DataFrame> {
        let plan = self.skyline_plan_with_options(sql, options).await?;
        if !IndexStatement::is_ddl(&plan) {
            return self.execute_logical_plan(plan).await;
        }
        // Like DataFusion's own DDL, it takes effect at once.
        DataFrame::new(self.state(), plan).collect().await?;
        Ok(DataFrame::new(
            self.state(),
            LogicalPlanBuilder::empty(false).build()?,
        ))
    }

    async fn skyline_plan(&self, sql: &str) -> Result<LogicalPlan> {
        sql::plan(installed_state(self)?, sql, true).await
    }

    async fn skyline_plan_with_options(
        &self,
        sql: &str,
        options: SQLOptions,
    ) -> Result<LogicalPlan> {
        let plan = sql::plan(installed_state(self)?, sql, allows_ddl(options)).await?;
        options.verify_plan(&plan)?;
        Ok(plan)
    }

    fn register_live_stream(&self, name: &str, batches: SendableRecordBatchStream) -> Result<()> {
        let table = StreamingTable::try_new(batches.schema(), vec![once(batches)])?;
        self.register_table(name, Arc::new(table.with_infinite_table(true)))
            .map(drop)
    }

    fn on_skyline_notice(&self, receiver: impl Fn(Notice) + Send + Sync + 'static) {
        self.state_ref()
            .write()
            .config_mut()
            .set_extension(Arc::new(Listener(Box::new(receiver))));
    }
}

/// The extension's methods on a [`SessionStateBuilder`].
///
/// ```
/// use datafusion::execution::SessionStateBuilder;
/// use datafusion::prelude::SessionContext;
/// use datafusion_skyline::SkylineSessionBuilder;
///
/// let state = SessionStateBuilder::new().with_default_features().build_with_skyline()?;
/// let context = SessionContext::new_with_state(state);
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
pub trait SkylineSessionBuilder: Sealed {
    /// Builds the state, with the extension installed as by [`SkylineContext::install_skyline`].
    ///
    /// It takes the place of `build`, so that no later call can replace the extension's rules.
    fn build_with_skyline(self) -> Result<SessionState>;

    /// The same for a builder with a [`QueryPlanner`] of the host's; see
    /// [`SkylineContext::install_skyline_without_planner`].
    fn build_with_skyline_without_planner(self) -> Result<SessionState>;
}

impl SkylineSessionBuilder for SessionStateBuilder {
    fn build_with_skyline(self) -> Result<SessionState> {
        let mut state = self.build();
        install_with_planner(&mut state).map(|()| state)
    }

    fn build_with_skyline_without_planner(self) -> Result<SessionState> {
        let mut state = self.build();
        install(&mut state, None).map(|()| state)
    }
}

fn installed_state(context: &SessionContext) -> Result<SessionState> {
    match context.state() {
        state if is_installed(&state) => Ok(state),
        _ => config_err!("call install_skyline on this context first"),
    }
}

/// `SQLOptions` has no getters, so this asks whether they would allow a `DROP TABLE`.
fn allows_ddl(options: SQLOptions) -> bool {
    let example = DropTable {
        name: "t".into(),
        if_exists: true,
        schema: Arc::new(DFSchema::empty()),
    };
    options
        .verify_plan(&LogicalPlan::Ddl(DdlStatement::DropTable(example)))
        .is_ok()
}

/// Whether `state` has our optimizer rules. Its settings prove nothing: they may be another session's.
fn is_installed(state: &SessionState) -> bool {
    optimizer::are_ours_among(state.optimizers())
}

fn install_with_planner(state: &mut SessionState) -> Result<()> {
    // DataFusion's own planner is a private type, so it is known only by how it prints.
    let planner = format!("{:?}", state.query_planner());
    if planner == format!("{SkylineQueryPlanner:?}") {
        return install(state, None);
    }
    if planner != "DefaultQueryPlanner" {
        return config_err!(
            "this context has a query planner of its own; add SkylinePlanner to that planner \
             and call install_skyline_without_planner"
        );
    }
    install(state, Some(Arc::new(SkylineQueryPlanner)))
}

/// Adds the rules, settings and functions unless `state` has them, and `planner` if there is one.
fn install(
    state: &mut SessionState,
    planner: Option<Arc<dyn QueryPlanner + Send + Sync>>,
) -> Result<()> {
    let has_rules = is_installed(state);
    if has_rules && planner.is_none() {
        return Ok(());
    }
    let options = SkylineOptions::from_config(state.config_options());
    let mut builder = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_owned());
    let scope = Arc::<RepairScope>::default();
    if !has_rules {
        builder = builder
            .with_analyzer_rules(workarounds::around_analysis(
                &state.analyzer().rules,
                Arc::clone(&scope),
            ))
            .with_optimizer_rules(optimizer::rules(state.optimizers()))
            .with_physical_optimizer_rules(workarounds::around_physical(
                state.physical_optimizers(),
            ));
    }
    if let Some(planner) = planner {
        builder = builder.with_query_planner(planner);
    }
    *state = builder.build();
    state.config_mut().options_mut().extensions.insert(options);
    if !has_rules {
        state.config_mut().set_extension(scope);
    }
    state
        .config_mut()
        .set_extension(Arc::new(datasource::Cache::default()));
    state
        .config_mut()
        .set_extension(Arc::new(index::storage::SegmentCache::default()));
    workarounds::register_float_extremes(state)?;
    functions::register(state)
}
