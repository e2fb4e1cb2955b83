//! Errors that name their clause and know their place.
//!
//! A *marker* is a function call that carries a piece of our syntax through DataFusion's planner.

use datafusion::common;
use datafusion::common::{Column, DataFusionError, Diagnostic, SchemaError};
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Location, Span};

use super::clauses::{Clauses, EmitClause, SKYLINE_OF, StopClause};

pub(super) fn syntax_error(message: impl Into<String>, span: Span) -> DataFusionError {
    let message = format!("{}{}", message.into(), span.start);
    at(ParserError::ParserError(message).into(), span)
}

pub(super) fn misplaced_stop(stop: &StopClause) -> DataFusionError {
    let message = "STOP AFTER cannot stand here: it ends a query, once, after ORDER BY and OFFSET, \
                   and cannot be combined with LIMIT or FETCH";
    syntax_error(message, stop.span)
}

pub(super) fn misplaced_emit(emit: &EmitClause) -> DataFusionError {
    syntax_error(
        "EMIT CHANGES cannot stand here: it ends a query of one SELECT, once",
        emit.span,
    )
}

/// Attaches a diagnostic that points at `span`.
pub(super) fn at(error: DataFusionError, span: Span) -> DataFusionError {
    let span = common::Span::try_from_sqlparser_span(span);
    let diagnostic = Diagnostic::new_error(error.find_root().message(), span);
    error.with_diagnostic(diagnostic)
}

/// Puts the name of a clause before DataFusion's parser's message.
pub(super) fn in_clause(error: DataFusionError, clause: &str) -> DataFusionError {
    match parser_message(&error) {
        Some(message) => ParserError::ParserError(format!("{clause}: {message}")).into(),
        None => error,
    }
}

/// Makes sure that `error` has a diagnostic with its place, and names the clause that it lies in.
pub(super) fn locate(error: DataFusionError, sql: &str, clauses: &Clauses) -> DataFusionError {
    let error = without_marker_columns(error);
    let at_the_end = parser_message(&error).is_some_and(|message| message.ends_with("found: EOF"));
    let Some(place) = place_of(&error).or_else(|| at_the_end.then(|| end_of(sql))) else {
        return error;
    };
    let mut diagnostic = (error.diagnostic().cloned())
        .unwrap_or_else(|| Diagnostic::new_error(error.find_root().message(), None));
    diagnostic.span = common::Span::try_from_sqlparser_span(place);

    let clause = clauses.around(place);
    let error = match error.find_root() {
        // DataFusion's planner takes our clause for the QUALIFY that carries it.
        DataFusionError::Plan(message)
            if clause == Some(SKYLINE_OF) && message.starts_with("Column in QUALIFY") =>
        {
            DataFusionError::Plan(format!("{SKYLINE_OF}: {}", diagnostic.message))
        }
        _ => error,
    };
    if let Some(clause) = clause.filter(|clause| !error.find_root().message().contains(clause)) {
        diagnostic.add_note(format!("this is in {clause}"), None);
    }
    error.with_diagnostic(diagnostic)
}

/// Takes the columns of markers out of the list of valid fields in a "no field" error.
fn without_marker_columns(error: DataFusionError) -> DataFusionError {
    let is_marker = |column: &Column| column.name.contains(&format!(" of {SKYLINE_OF}("));
    if let DataFusionError::SchemaError(root, _) = error.find_root()
        && let SchemaError::FieldNotFound {
            field,
            valid_fields,
        } = root.as_ref()
        && valid_fields.iter().any(is_marker)
    {
        let valid_fields = valid_fields
            .iter()
            .filter(|column| !is_marker(column))
            .cloned()
            .collect();
        let missing = SchemaError::FieldNotFound {
            field: field.clone(),
            valid_fields,
        };
        let plain = DataFusionError::SchemaError(Box::new(missing), Box::new(None));
        return error
            .diagnostic()
            .cloned()
            .into_iter()
            .fold(plain, DataFusionError::with_diagnostic);
    }
    error
}

/// The place of an error, from wherever DataFusion keeps it.
pub(super) fn place_of(error: &DataFusionError) -> Option<Span> {
    let of_column = || match error.find_root() {
        DataFusionError::SchemaError(error, _) => match error.as_ref() {
            SchemaError::FieldNotFound { field, .. }
            | SchemaError::AmbiguousReference { field } => field.spans().first(),
            _ => None,
        },
        _ => None,
    };
    let in_message = || {
        let (_, position) = parser_message(error)?.rsplit_once(" at Line: ")?;
        let (line, column) = position.split_once(", Column: ")?;
        let start = Location::new(line.parse().ok()?, column.parse().ok()?);
        Some(Span::new(
            start,
            Location::new(start.line, start.column + 1),
        ))
    };
    let convert = |location: common::Location| Location::new(location.line, location.column);
    let known = error.diagnostic().and_then(|diagnostic| diagnostic.span);
    (known.or_else(of_column))
        .map(|span| Span::new(convert(span.start), convert(span.end)))
        .or_else(in_message)
}

fn parser_message(error: &DataFusionError) -> Option<&str> {
    let DataFusionError::SQL(error, _) = error.find_root() else {
        return None;
    };
    match error.as_ref() {
        ParserError::ParserError(message) | ParserError::TokenizerError(message) => Some(message),
        ParserError::RecursionLimitExceeded => None,
    }
}

fn end_of(sql: &str) -> Span {
    let lines = sql.trim_end().split('\n');
    let columns = lines
        .clone()
        .next_back()
        .map_or(0, |line| line.chars().count());
    let end = Location::new(lines.count() as u64, columns as u64 + 1);
    Span::new(end, end)
}
