//! Words an error in a statement for a person.
//!
//! `advice` suggests the name that may have been meant.

mod advice;

use std::ops::Range;

use datafusion::error::DataFusionError;
use datafusion_skyline::plain_message;

use self::advice::advice;
pub(crate) use self::advice::similar_file;
use crate::lexer;

/// An error in a statement: what went wrong, where, and what to try.
#[derive(Debug)]
pub struct ErrorReport {
    /// The root cause.
    pub message: String,
    /// The bytes of the statement that are at fault, if they are known.
    pub place: Option<Range<usize>>,
    /// Lines that start with `note:` or `help:`.
    pub advice: Vec<String>,
}

impl ErrorReport {
    /// Reports an `error` in `sql`. `tables` are the names to suggest for a missing table.
    pub fn new(error: &DataFusionError, sql: &str, tables: &[String]) -> Self {
        let span = error.diagnostic().and_then(|diagnostic| diagnostic.span);
        // Line 0 is how the parser marks a token that has no place in the text.
        let span = span.filter(|span| span.start.line > 0);
        let place = span.map(|span| lexer::bytes_of(sql, span));
        let mut message = plain_message(error);
        if place.is_some() {
            message.truncate(without_position(&message).len());
        }
        let mut lines = Vec::new();
        if let Some(diagnostic) = error.diagnostic() {
            // For a missing column, `advice` says the same in fewer words.
            let notes = diagnostic.notes.iter().map(|note| &note.message);
            let notes = notes.filter(|note| !note.starts_with("possible column"));
            lines.extend(notes.map(|note| format!("note: {note}")));
            let helps = diagnostic.helps.iter();
            lines.extend(helps.map(|help| format!("help: {}", help.message)));
        }
        lines.extend(advice(error, sql, place.clone(), tables));
        Self {
            message,
            place,
            advice: lines,
        }
    }
}

/// The parser's position counts from the start of the statement, and would contradict a
/// place that is shown in the whole script.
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
