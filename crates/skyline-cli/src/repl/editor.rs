//! Line editing and history.

use std::borrow::Cow;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use rustyline::completion::{Completer, FilenameCompleter};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{Behavior, CompletionType, Config, Context, Helper};
use skyline_session::printable;

use super::as_command;
use super::complete::Completions;
use super::highlight::highlighted;
use crate::failure::Failure;
use crate::{script, terminal};

const PROMPT: &str = "skyline> ";
const HISTORY_ENTRIES: usize = 10_000;

/// The line editor of the prompt, with its history.
pub(super) struct Editor {
    lines: rustyline::Editor<SqlHelper, FileHistory>,
    history_file: Option<PathBuf>,
}

impl Editor {
    pub(super) fn new() -> Result<Self, Failure> {
        // With output redirected, the prompt belongs on the terminal, not among the results.
        let behavior = match io::stdout().is_terminal() {
            true => Behavior::Stdio,
            false => Behavior::PreferTerm,
        };
        let config = Config::builder()
            .behavior(behavior)
            .completion_type(CompletionType::List)
            .max_history_size(HISTORY_ENTRIES)?
            .build();
        let mut lines = rustyline::Editor::with_config(config)?;
        let history_file = history_file();
        if let Some(path) = &history_file {
            // There is none on the first run.
            let _ = lines.load_history(path);
        }
        Ok(Self {
            lines,
            history_file,
        })
    }

    /// Reads a command or whole statements, of any number of lines. Gives `None` at Ctrl-D.
    pub(super) fn read(&mut self, names: Completions) -> Result<Option<String>, Failure> {
        self.lines.set_helper(Some(SqlHelper {
            names,
            in_colour: terminal::has_colour(&io::stdin()),
        }));
        loop {
            match self.lines.readline(PROMPT) {
                Ok(input) => {
                    self.remember(input.trim());
                    return Ok(Some(input));
                }
                Err(ReadlineError::Interrupted) => {}
                Err(ReadlineError::Eof) => return Ok(None),
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// Saves at once, so that shells share their history and a killed one loses none.
    fn remember(&mut self, input: &str) {
        if let Ok(true) = self.lines.add_history_entry(input)
            && let Some(path) = self.history_file.take()
        {
            match self.save_history(&path) {
                Ok(()) => self.history_file = Some(path),
                Err(error) => terminal::eprint_line(&format!(
                    "warning: history will not be saved in '{}': {error}",
                    path.display()
                )),
            }
        }
    }

    fn save_history(&mut self, path: &Path) -> rustyline::Result<()> {
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder)?;
        }
        self.lines.append_history(path)
    }
}

/// Where the history is kept, by the XDG base directory convention, which ignores relative paths.
fn history_file() -> Option<PathBuf> {
    let configured = env::var_os("XDG_STATE_HOME").map(PathBuf::from);
    let default = env::home_dir().map(|home| home.join(".local/state"));
    let mut candidates = configured.into_iter().chain(default);
    let state = candidates.find(|folder| folder.is_absolute())?;
    Some(state.join("skyline/history"))
}

/// What the editor knows of SQL.
struct SqlHelper {
    names: Completions,
    in_colour: bool,
}

impl Validator for SqlHelper {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        let input = context.input();
        if as_command(input).is_none() && script::is_unfinished(input) {
            Ok(ValidationResult::Incomplete)
        } else {
            Ok(ValidationResult::Valid(None))
        }
    }
}

impl Completer for SqlHelper {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let typed = &line[..cursor];
        // Inside single quotes and after `\i`, Tab offers paths; elsewhere, names.
        if typed.matches('\'').count().is_multiple_of(2) && !typed.starts_with("\\i ") {
            return Ok(self.names.completions(typed));
        }
        let (start, paths) = FilenameCompleter::new().complete_path(line, cursor)?;
        let paths = paths.into_iter().map(|path| path.replacement);
        Ok((
            start,
            // A path with a control character could drive the terminal.
            paths.filter(|path| printable(path, &[]) == *path).collect(),
        ))
    }
}

impl Hinter for SqlHelper {
    type Hint = String;
}

impl Highlighter for SqlHelper {
    fn highlight<'l>(&self, line: &'l str, _: usize) -> Cow<'l, str> {
        if self.in_colour {
            highlighted(line).into()
        } else {
            line.into()
        }
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        self.in_colour && kind != CmdKind::MoveCursor
    }
}

impl Helper for SqlHelper {}

impl From<ReadlineError> for Failure {
    fn from(error: ReadlineError) -> Self {
        Self::Error(format!("cannot read from the terminal: {error}"))
    }
}
