//! Lines that start with a backslash, and are addressed to the shell itself.

mod help;
mod inquiry;
mod plot;
mod pset;
mod why;

use std::fs;

use self::inquiry::Inquiry;
use crate::failure::Failure;
use crate::script::Script;
use crate::session::Session;
use crate::{output, vocabulary};

/// Each with its arguments and what it does.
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

const MAX_DEPTH: usize = 16;

/// `line` is what follows the backslash.
pub(crate) async fn run(session: &mut Session, line: &str) -> Result<(), Failure> {
    let (name, argument) = first_word(line);
    match (&*name.to_ascii_lowercase(), argument) {
        ("?", _) => output::write(&help::commands()),
        ("h" | "help", topic) => output::write(&help::on(topic, &session.context.state())?),
        ("d" | "dt", "") => session.run(&Script::unnamed("SELECT table_name, table_type FROM information_schema.tables WHERE table_schema <> 'information_schema' ORDER BY 1")).await,
        ("d", table) => describe(session, table).await,
        ("i", path) if !path.is_empty() => include(session, unquoted(path)).await,
        ("pset", setting) => pset::run(&mut session.presentation, setting),
        ("quiet", "") => output::write(&format!("quiet {}\n", session.presentation.quiet)),
        ("quiet", value) => {
            session.presentation.quiet = value.parse().or(Err(Failure::Error(format!("\\quiet: expected true or false, found {value}"))))?;
            Ok(())
        }
        ("plot", arguments) => plot::run(&Inquiry::of(session, name)?, arguments).await,
        ("why", condition) if !condition.is_empty() => why::run(&Inquiry::of(session, name)?, condition).await,
        ("q", _) => Err(Failure::Quit),
        (name, _) => Err(Failure::Error(match COMMANDS.iter().find(|(own, ..)| *own == name) {
            Some((_, arguments, _)) => format!("expected \\{name} {arguments}"),
            None => {
                let near = vocabulary::closest(name, COMMANDS.map(|(name, ..)| name));
                format!("unknown command \\{name}\nhelp: {}", near.map_or("\\? lists the commands".to_owned(), |near| format!("did you mean \\{near}?")))
            }
        })),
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

async fn describe(session: &mut Session, table: &str) -> Result<(), Failure> {
    let script = Script::unnamed(&format!("DESCRIBE {table}"));
    if script.statements().len() > 1 {
        return Err(Failure::Error(
            "expected \\d [TABLE], alone on its line".to_owned(),
        ));
    }
    session.run(&script).await
}

async fn include(session: &mut Session, path: &str) -> Result<(), Failure> {
    if session.depth >= MAX_DEPTH {
        return Err(Failure::Error(format!(
            "\\i: '{path}' is {MAX_DEPTH} scripts deep; does it include itself?"
        )));
    }
    let script = Script::read(path.to_owned(), fs::read_to_string(path))?;
    session.depth += 1;
    let outcome = session.run(&script).await;
    session.depth -= 1;
    outcome
}
