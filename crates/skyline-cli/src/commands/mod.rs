//! Lines that start with a backslash, and are addressed to the shell itself.
//!
//! `explain` is `\why`, `help` is `\?` and `\h`, `plot` draws the last skyline, and `pset` sets how
//! results are printed.

mod explain;
mod help;
mod plot;
mod pset;

use std::fs;

use skyline_session::vocabulary::closest;

use self::explain::explainer;
use crate::failure::Failure;
use crate::output;
use crate::script::Script;
use crate::shell::Shell;

/// The commands: each one's name, its arguments and what it does.
pub(crate) const COMMANDS: [(&str, &str, &str); 9] = [
    ("?", "", "Lists these commands."),
    (
        "h",
        "[TOPIC]",
        "Explains a clause or a function, with examples.",
    ),
    ("d", "[TABLE]", "Lists the tables, or the columns of one."),
    ("i", "FILE", "Runs a script."),
    (
        "pset",
        "[NAME [VALUE]]",
        "Shows or sets `format` and `maxrows`.",
    ),
    (
        "quiet",
        "[true|false]",
        "Shows or sets whether timings and notices are left out.",
    ),
    (
        "plot",
        "[X Y] [FILE]",
        "Draws the last skyline, here or into a .svg or .png file.",
    ),
    (
        "why",
        "CONDITION",
        "Shows what beat the matching rows in the last skyline.",
    ),
    ("q", "", "Leaves."),
];

/// How deep `\i` may nest, so that a script which includes itself ends in an error.
const MAX_DEPTH: usize = 16;
const LIST_TABLES: &str = "SELECT table_name, table_type FROM information_schema.tables \
    WHERE table_schema <> 'information_schema' ORDER BY 1";

/// Runs a command. `line` is what follows the backslash.
pub(crate) async fn run(shell: &mut Shell, line: &str) -> Result<(), Failure> {
    let (name, argument) = first_word(line);
    match (&*name.to_ascii_lowercase(), argument) {
        ("?", _) => output::write(&help::commands()),
        ("h" | "help", topic) => output::write(&help::on(topic, &shell.session.context().state())?),
        ("d" | "dt", "") => shell.run(&Script::unnamed(LIST_TABLES)).await,
        ("d", table) => describe(shell, table).await,
        ("i", path) if !path.is_empty() => include(shell, unquoted(path)).await,
        ("pset", setting) => pset::run(&mut shell.presentation, setting),
        ("quiet", "") => output::write(&format!("quiet {}\n", shell.presentation.quiet)),
        ("quiet", value) => {
            let expected = format!("\\quiet: expected true or false, found {value}");
            shell.presentation.quiet = value.parse().or(Err(Failure::Error(expected)))?;
            Ok(())
        }
        ("plot", arguments) => plot::run(shell, &explainer(shell, name)?, arguments).await,
        ("why", condition) if !condition.is_empty() => {
            explain::why(shell, &explainer(shell, name)?, condition).await
        }
        ("q", _) => Err(Failure::Quit),
        (name, _) => Err(Failure::Error(usage(name))),
    }
}

/// The error for a command that is unknown or lacks its argument.
fn usage(name: &str) -> String {
    if let Some((_, arguments, _)) = COMMANDS.iter().find(|(known, ..)| *known == name) {
        return format!("expected \\{name} {arguments}");
    }
    match closest(name, COMMANDS.map(|(name, ..)| name)) {
        Some(near) => format!("unknown command \\{name}\nhelp: did you mean \\{near}?"),
        None => format!("unknown command \\{name}\nhelp: \\? lists the commands"),
    }
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_once(char::is_whitespace)
        .map_or((text, ""), |(first, rest)| (first, rest.trim()))
}

fn unquoted(path: &str) -> &str {
    ['\'', '"']
        .into_iter()
        .find_map(|quote| path.strip_prefix(quote)?.strip_suffix(quote))
        .unwrap_or(path)
}

async fn describe(shell: &mut Shell, table: &str) -> Result<(), Failure> {
    let script = Script::unnamed(&format!("DESCRIBE {table}"));
    if script.statements().len() > 1 {
        return Err(Failure::Error(
            "expected \\d [TABLE], alone on its line".to_owned(),
        ));
    }
    shell.run(&script).await
}

async fn include(shell: &mut Shell, path: &str) -> Result<(), Failure> {
    if shell.depth >= MAX_DEPTH {
        return Err(Failure::Error(format!(
            "\\i: '{path}' is {MAX_DEPTH} scripts deep; does it include itself?"
        )));
    }
    let script = Script::read(path.to_owned(), fs::read_to_string(path))?;
    shell.depth += 1;
    let outcome = shell.run(&script).await;
    shell.depth -= 1;
    outcome
}
