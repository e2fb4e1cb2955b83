//! Runs statements and prints what they return.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;

use datafusion::logical_expr::{LogicalPlan, Statement as Special};
use datafusion::physical_plan::{ExecutionPlanProperties, execute_stream};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion_skyline::internal::spelling::plan_in_any_case;
use datafusion_skyline::internal::{Contest, StagingStore, order_of_changes, repair_every_query};
use datafusion_skyline::{Notice, SkylineContext};
use parking_lot::Mutex;
use tokio::task::yield_now;

use crate::arguments::{Options, Presentation};
use crate::failure::Failure;
use crate::interrupt::interruptible;
use crate::output::{self, Flow, Printer};
use crate::progress::Progress;
use crate::script::{Script, Statement};
use crate::writes::Writes;
use crate::{cluster, commands, hint, tables, terminal};

pub(crate) struct Session {
    pub(crate) context: SessionContext,
    pub(crate) presentation: Presentation,
    /// Of the last statement that ran one. If that was no plain skyline, the name of its form.
    pub(crate) last_skyline: Option<Result<Contest, String>>,
    /// Whether a person is typing the statements.
    pub(crate) is_interactive: bool,
    /// Those of the tables that the last query read, some of which have no name to find them by.
    pub(crate) last_columns: Vec<String>,
    /// How many scripts are running, one within the other.
    pub(crate) depth: usize,
    files: Arc<StagingStore>,
    notices: Arc<Mutex<Vec<Notice>>>,
}

impl Session {
    pub(crate) async fn open(options: &Options, stdin_is_data: bool) -> Result<Self, Failure> {
        let mut resources =
            tables::resources().with_max_temp_directory_size(options.disk_limit as u64);
        if let Some(bytes) = options.memory_limit {
            resources = resources.with_memory_limit(bytes, 1.0);
        }

        let config = SessionConfig::new().with_information_schema(true);
        let context = SessionContext::new_with_config_rt(config, resources.build_arc()?);
        match &options.cluster {
            Some(scheduler) => cluster::attach(&context, scheduler).await?,
            None => context.install_skyline()?,
        }
        repair_every_query(&context);
        let notices = Arc::new(Mutex::new(Vec::new()));
        let inbox = Arc::clone(&notices);
        context.on_skyline_notice(move |notice| inbox.lock().push(notice));
        let files = StagingStore::install(&context);
        let session = Self {
            context,
            presentation: options.presentation,
            last_skyline: None,
            is_interactive: false,
            last_columns: Vec::new(),
            depth: 0,
            files,
            notices,
        };

        let progress = session.progress();
        let installed = tables::install(&session.context, &options.files, stdin_is_data).await;
        drop(progress);
        session.tell_notices();
        installed?;
        Ok(session)
    }

    /// Runs a script up to its first error.
    pub(crate) async fn run(&mut self, script: &Script) -> Result<(), Failure> {
        for statement in script.statements() {
            // Many statements never wait, and Ctrl-C is only noticed at a pause.
            yield_now().await;
            self.notices.lock().clear();
            match statement.text.strip_prefix('\\') {
                Some(command) => Box::pin(commands::run(self, command)).await?,
                None => self
                    .run_statement(&statement)
                    .await
                    .inspect_err(|_| self.tell_notices())?,
            }
        }
        Ok(())
    }

    pub(crate) fn progress(&self) -> Progress {
        Progress::start(!self.presentation.quiet)
    }

    async fn run_statement(&mut self, statement: &Statement<'_>) -> Result<(), Failure> {
        let (started, mut progress) = (Instant::now(), self.progress());
        let located =
            |error| Failure::in_statement(&error, statement, &tables::names(&self.context));
        let (context, text) = (self.context.clone(), statement.text.to_owned());
        let planning =
            async move { tables::while_planning(&text, plan_in_any_case(&context, &text)).await };
        let plan = interruptible(self.is_interactive, planning)
            .await
            .map_err(located)?;
        let writes = Writes::of(&plan, &self.files, &self.context).await;
        let (mut skyline, columns) = (None, tables::columns_read(&plan));
        let hint = self
            .is_interactive
            .then(|| hint::for_no_rows(&plan))
            .flatten();
        let rows = match self
            .start(plan, &mut skyline, &progress)
            .await
            .map_err(located)?
        {
            Some((batches, flow)) => {
                output::print(batches, &flow, &self.presentation, &mut progress)
                    .await
                    .map_err(|failure| self.files.take_refusal().map_or(failure, Failure::Error))?
            }
            None => None,
        };
        writes.commit()?;
        progress.clear();
        self.last_skyline = skyline.or(self.last_skyline.take());
        if !columns.is_empty() {
            self.last_columns = columns;
        }
        self.tell_notices();
        if !self.presentation.quiet {
            let seconds = started.elapsed().as_secs_f64();
            let outcome = match rows {
                None => "Done".to_owned(),
                Some(1) => "1 row".to_owned(),
                Some(rows) => format!("{rows} rows"),
            };
            terminal::say(&format!("{outcome}. Elapsed {seconds:.6} seconds."));
            if let Some(hint) = hint.filter(|_| rows == Some(0)) {
                terminal::say(&hint);
            }
        }
        Ok(())
    }

    /// Gives no stream when the statement has already had its whole effect, as DDL and SET have.
    async fn start(
        &self,
        plan: LogicalPlan,
        skyline: &mut Option<Result<Contest, String>>,
        progress: &Progress,
    ) -> Result<Option<(SendableRecordBatchStream, Flow)>> {
        let skyline_in = |plan: &LogicalPlan| match plan {
            LogicalPlan::Statement(Special::Prepare(_)) | LogicalPlan::Explain(_) => None,
            _ => Contest::in_plan(plan, self.context.state_ref().read().config_options()),
        };
        *skyline = skyline_in(&plan);
        let context = self.context.clone();
        let frame = interruptible(self.is_interactive, async move {
            context.execute_logical_plan(plan).await
        })
        .await?;
        match frame.logical_plan() {
            LogicalPlan::EmptyRelation(empty) if empty.schema.fields().is_empty() => Ok(None),
            // Only now has EXECUTE turned into its query.
            query => {
                *skyline = skyline.take().or_else(|| skyline_in(query));
                let (changes, copy) = (order_of_changes(query), frame.clone());
                let (mut context, mut operators) = (
                    frame.task_ctx(),
                    interruptible(self.is_interactive, async move {
                        copy.create_physical_plan().await
                    })
                    .await?,
                );
                let is_endless = operators.boundedness().is_unbounded();
                if is_endless && changes.is_none() {
                    // DataFusion's own operators hold rows back until a batch is full.
                    let (mut state, plan) = frame.into_parts();
                    *state.config_mut() = state
                        .config()
                        .clone()
                        .with_batch_size(1)
                        .with_target_partitions(1);
                    let frame = DataFrame::new(state, plan);
                    (context, operators) = (frame.task_ctx(), frame.create_physical_plan().await?);
                }
                progress.follow(&operators);
                Ok(Some((
                    execute_stream(operators, Arc::new(context))?,
                    Flow {
                        is_endless,
                        changes,
                    },
                )))
            }
        }
    }

    /// Prints a command's result.
    pub(crate) fn show(&self, batch: &RecordBatch) -> Result<(), Failure> {
        let mut printer = Printer::new(batch.schema_ref(), &self.presentation, &Flow::default());
        printer.print(batch)?;
        printer.finish()
    }

    fn tell_notices(&self) {
        let notices = std::mem::take(&mut *self.notices.lock());
        for (
            position,
            Notice {
                is_warning,
                message,
                ..
            },
        ) in notices.iter().enumerate()
        {
            let is_news = notices[..position]
                .iter()
                .all(|earlier| earlier.message != *message);
            if is_news && (*is_warning || !self.presentation.quiet) {
                terminal::say(&format!(
                    "{}: {message}",
                    if *is_warning { "warning" } else { "notice" }
                ));
            }
        }
    }
}
