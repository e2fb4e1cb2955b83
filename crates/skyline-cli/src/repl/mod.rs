//! The interactive prompt.
//!
//! `editor` reads lines and keeps the history, `complete` answers Tab, and `highlight` colours SQL.

mod complete;
mod editor;
mod highlight;

use self::complete::Completions;
use self::editor::Editor;
use crate::arguments::Options;
use crate::failure::Failure;
use crate::interrupt::Interrupts;
use crate::runtime::Runtime;
use crate::script::Script;
use crate::shell::Shell;
use crate::terminal;

const GREETING: &str = concat!(
    "skyline ",
    env!("CARGO_PKG_VERSION"),
    ". End a statement with ; and leave with \\q. \\? and \\h give help."
);

pub(crate) fn run(runtime: &Runtime, options: &Options) -> Result<(), Failure> {
    let mut interrupts = Interrupts::sparing_the_process()?;
    // `false`: standard input is the keyboard, not the table `stdin`.
    let mut shell =
        runtime.run(async || interrupts.cancelling(Shell::open(options, false)).await)?;
    shell.is_interactive = true;
    let mut editor = Editor::new()?;
    if !options.presentation.quiet {
        terminal::eprint_line(GREETING);
    }
    while let Some(input) =
        editor.read(runtime.run(async || Ok(Completions::from_shell(&shell).await))?)?
    {
        let script = Script::unnamed(as_command(&input).unwrap_or(&input));
        interrupts.forget();
        // A cancelled `\i` leaves its count of nested scripts behind.
        shell.depth = 0;
        match runtime.run(async || interrupts.cancelling(shell.run(&script)).await) {
            Ok(()) => {}
            Err(Failure::Quit) => break,
            Err(failure) => failure.report(),
        }
    }
    Ok(())
}

/// The command meant by one of the words that newcomers try first.
fn as_command(input: &str) -> Option<&'static str> {
    match &*input
        .trim()
        .trim_end_matches(';')
        .trim_end()
        .to_ascii_lowercase()
    {
        "quit" | "exit" => Some("\\q"),
        "help" => Some("\\h"),
        _ => None,
    }
}
