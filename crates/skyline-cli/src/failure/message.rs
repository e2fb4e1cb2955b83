//! Shows an error at its place in the script.

use datafusion::error::DataFusionError;
use datafusion_skyline::internal::pieces;
use datafusion_skyline::internal::plain_message;

use super::advice::advice;
use super::excerpt::Excerpt;
use crate::script::Statement;

/// The plain message, then the place in the script and any advice that the error carries.
pub(super) fn located_message(
    error: &DataFusionError,
    statement: &Statement,
    tables: &[String],
) -> String {
    let mut lines = vec![plain_message(error)];
    // Line 0 is how the parser marks a token that has no place in the text.
    let span = error
        .diagnostic()
        .and_then(|diagnostic| diagnostic.span)
        .filter(|span| span.start.line > 0);
    if let Some(span) = span {
        lines[0] = without_position(&lines[0]).to_owned();
        lines.push(Excerpt::new(statement.script, statement.bytes_in_script(span)).to_string());
    }
    // For a missing column, `advice` says the same in fewer words.
    if let Some(diagnostic) = error.diagnostic() {
        let notes = diagnostic
            .notes
            .iter()
            .filter(|note| !note.message.starts_with("possible column"));
        lines.extend(notes.map(|note| format!("note: {}", note.message)));
        lines.extend(
            diagnostic
                .helps
                .iter()
                .map(|help| format!("help: {}", help.message)),
        );
    }
    lines.extend(advice(
        error,
        statement.text,
        span.map(|span| pieces::bytes_of(statement.text, span)),
        tables,
    ));
    lines.join("\n")
}

/// The parser's position counts from the start of the statement, and would contradict the excerpt.
fn without_position(message: &str) -> &str {
    let is_position = |text: &str| {
        text.split_once(", Column: ")
            .is_some_and(|(_, column)| column.parse::<u64>().is_ok())
    };
    match message.rsplit_once(" at Line: ") {
        Some((before, position)) if is_position(position) => before,
        _ => message,
    }
}
