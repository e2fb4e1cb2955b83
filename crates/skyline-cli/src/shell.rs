//! Runs scripts in a session, and prints what they return.

use std::collections::HashSet;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use datafusion_skyline::SkylineForm;
use skyline_session::{Parameters, PathLookup, Session, SessionOptions, hint_for_no_rows};
use tokio::task::yield_now;

use crate::arguments::{Options, Presentation};
use crate::failure::Failure;
use crate::interrupt::interruptible;
use crate::output::{self, Printer, ResultKind};
use crate::progress::Progress;
use crate::script::{Script, Statement};
use crate::{cluster, commands, terminal};

/// A session, and what the shell remembers between its statements.
pub(crate) struct Shell {
    pub(crate) session: Session,
    pub(crate) presentation: Presentation,
    /// The skyline of the last statement that had one, for `\why` and `\plot`. It is either a
    /// description of the clause, or the words of SQL that rule those commands out.
    pub(crate) last_skyline: Option<SkylineForm>,
    /// Whether a person is typing the statements.
    pub(crate) is_interactive: bool,
    /// The columns of the tables that the last query read, for Tab to offer. A table that was read
    /// by its path is not in the catalog, so its columns are known only from here.
    pub(crate) last_columns: Vec<String>,
    /// How many scripts are running, one within the other.
    pub(crate) depth: usize,
}

impl Shell {
    pub(crate) async fn open(options: &Options, stdin_is_data: bool) -> Result<Self, Failure> {
        let setup = SessionOptions {
            memory_limit: options.memory_limit,
            disk_limit: Some(options.disk_limit),
            has_information_schema: true,
            // Whether a table's name is a path is told from its quotes, its spelling and the disk.
            path_lookup: PathLookup::Guessed,
            stdin_is_data,
        };
        let session = match &options.cluster {
            Some(scheduler) => cluster::attach(&setup, scheduler).await?,
            None => Session::try_new(&setup)?,
        };
        let shell = Self {
            session,
            presentation: options.presentation,
            last_skyline: None,
            is_interactive: false,
            last_columns: Vec::new(),
            depth: 0,
        };
        let progress = shell.progress();
        let registered = shell.session.register_files(&options.files).await;
        drop(progress);
        shell.print_notices();
        registered?;
        Ok(shell)
    }

    /// Runs a script up to its first error.
    pub(crate) async fn run(&mut self, script: &Script) -> Result<(), Failure> {
        for statement in script.statements() {
            // Many statements never wait, and Ctrl-C is only noticed at a pause.
            yield_now().await;
            // Drops the notices that a command or a cancelled statement may have left behind.
            self.session.take_notices();
            match statement.text.strip_prefix('\\') {
                Some(command) => Box::pin(commands::run(self, command)).await?,
                None => {
                    let outcome = self.run_statement(&statement).await;
                    outcome.inspect_err(|_| self.print_notices())?
                }
            }
        }
        Ok(())
    }

    pub(crate) fn progress(&self) -> Progress {
        Progress::start(!self.presentation.quiet)
    }

    async fn run_statement(&mut self, statement: &Statement<'_>) -> Result<(), Failure> {
        let started = Instant::now();
        let mut progress = self.progress();
        // Turns an error into a failure that points at its place in the script.
        let located = |error| Failure::in_statement(&error, statement, &self.session.table_names());

        let session = self.session.clone();
        let sql = statement.text.to_owned();
        let planned = interruptible(self.is_interactive, async move { session.plan(&sql).await });
        let plan = planned.await.map_err(located)?;
        let columns = columns_read(&plan);
        let hint = self.is_interactive.then(|| hint_for_no_rows(&plan));

        let writes = self.session.stage_writes(&plan).await;
        let session = self.session.clone();
        let executing = async move { session.execute(plan, Parameters::new()).await };
        let execution = interruptible(self.is_interactive, executing).await;
        let execution = execution.map_err(located)?;
        let mut rows = None;
        if let Some(query) = execution.query {
            progress.follow(&query.plan);
            let batches = query.stream().map_err(located)?;
            let kind = ResultKind {
                is_unbounded: query.is_unbounded(),
                // Set only under `EMIT CHANGES`, whose rows add to an answer or take from it.
                changes: query.order_of_changes,
            };
            let printed = output::print(batches, &kind, &self.presentation, &mut progress).await;
            // If an output file could not be created, that reason replaces the vaguer failure.
            rows = printed.map_err(|failure| writes.refusal_or(failure))?;
        }
        writes.commit()?;
        progress.clear();

        self.last_skyline = execution.skyline.or(self.last_skyline.take());
        if !columns.is_empty() {
            self.last_columns = columns;
        }
        self.print_notices();
        let seconds = started.elapsed().as_secs_f64();
        let outcome = match rows {
            None => "Done".to_owned(),
            Some(1) => "1 row".to_owned(),
            Some(rows) => format!("{rows} rows"),
        };
        self.remark(&format!("{outcome}. Elapsed {seconds:.6} seconds."));
        if let Some(hint) = hint.flatten().filter(|_| rows == Some(0)) {
            self.remark(&hint);
        }
        Ok(())
    }

    /// Prints a command's result.
    pub(crate) fn show(&self, batch: &RecordBatch) -> Result<(), Failure> {
        let kind = ResultKind::default();
        let mut printer = Printer::new(batch.schema_ref(), &self.presentation, &kind);
        printer.print(batch)?;
        printer.finish()
    }

    /// Writes a line to standard error, unless the shell is to be quiet.
    pub(crate) fn remark(&self, line: &str) {
        if !self.presentation.quiet {
            terminal::eprint_line(line);
        }
    }

    /// Prints and clears the notices of the session, each message once.
    fn print_notices(&self) {
        let mut seen = HashSet::new();
        for notice in self.session.take_notices() {
            match &notice.message {
                message if !seen.insert(message.clone()) => {}
                message if notice.is_warning => {
                    terminal::eprint_line(&format!("warning: {message}"))
                }
                message => self.remark(&format!("notice: {message}")),
            }
        }
    }
}

/// The columns of all tables in `plan`.
fn columns_read(plan: &LogicalPlan) -> Vec<String> {
    let mut columns = Vec::new();
    let _ = plan.apply_with_subqueries(|plan| {
        if let LogicalPlan::TableScan(scan) = plan {
            let schema = scan.source.schema();
            columns.extend(schema.fields().iter().map(|field| field.name().clone()));
        }
        Ok(TreeNodeRecursion::Continue)
    });
    columns
}
