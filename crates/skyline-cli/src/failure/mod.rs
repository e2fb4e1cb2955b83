//! Why a run stopped, and how the user is told.
//!
//! `excerpt` shows the line of the script that is at fault.

mod excerpt;

use std::io;
use std::process::ExitCode;

use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use skyline_session::{ErrorReport, plain_message};

use self::excerpt::Excerpt;
use crate::script::Statement;
use crate::{interrupt, terminal};

/// Why a script did not run to its end.
#[derive(Debug)]
pub(crate) enum Failure {
    /// An error, with the whole text to show.
    Error(String),
    /// The user pressed Ctrl-C.
    Interrupted,
    /// `\q`, or the reader of standard output has seen enough, as `head` does.
    Quit,
}

impl Failure {
    /// An error that shows its place in the script, if it knows one.
    pub(crate) fn in_statement(
        error: &DataFusionError,
        statement: &Statement,
        tables: &[String],
    ) -> Self {
        let report = ErrorReport::new(error, statement.text, tables);
        let mut lines = vec![report.message];
        if let Some(place) = report.place {
            let place = statement.start + place.start..statement.start + place.end;
            lines.push(Excerpt::new(statement.script, place).to_string());
        }
        lines.extend(report.advice);
        Self::Error(lines.join("\n"))
    }

    pub(crate) fn report(&self) {
        match self {
            Self::Error(message) => terminal::eprint_line(&format!("error: {message}")),
            Self::Interrupted => terminal::eprint_line("Cancelled."),
            Self::Quit => {}
        }
    }

    pub(crate) fn exit_code(&self) -> ExitCode {
        match self {
            Self::Error(_) => ExitCode::FAILURE,
            Self::Interrupted => ExitCode::from(interrupt::EXIT_STATUS),
            Self::Quit => ExitCode::SUCCESS,
        }
    }
}

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        Self::Error(plain_message(&error))
    }
}

impl From<ArrowError> for Failure {
    fn from(error: ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Error(error.to_string())
    }
}
