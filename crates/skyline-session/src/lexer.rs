//! The tokens of a text, with their places in bytes.

use std::ops::Range;

use datafusion::common::{Location, Span};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenizerError};
pub use datafusion_skyline::internal::token_stream::HINT;
use datafusion_skyline::internal::token_stream::{OffsetCursor, for_each_token};

/// A token and its place.
pub struct Lexeme {
    /// Blanks and comments are tokens too.
    pub token: Token,
    /// The part of the text that it covers.
    pub bytes: Range<usize>,
}

/// The lexemes of `text`. They cover it, up to any error.
pub fn lexemes(text: &str) -> Vec<Lexeme> {
    let mut lexemes = Vec::new();
    for_each_lexeme(text, |lexeme| {
        lexemes.push(lexeme);
        true
    });
    lexemes
}

/// Visits the lexemes of `text` for as long as `visit` says, and gives the error that ends them early.
pub fn for_each_lexeme(
    text: &str,
    mut visit: impl FnMut(Lexeme) -> bool,
) -> Option<TokenizerError> {
    // The tokenizer opens a hint, `/*! */`, and misplaces its tokens. As a comment it stays whole.
    let masked = text.replace(HINT, "/* ");
    let mut cursor = OffsetCursor::new(text);
    for_each_token(&masked, &GenericDialect, |found| {
        let start = cursor.advance_to(found.span.start.into());
        visit(Lexeme {
            bytes: start..cursor.advance_to(found.span.end.into()),
            token: found.token,
        })
    })
}

/// The bytes of `text` that `span` covers.
pub(crate) fn bytes_of(text: &str, span: Span) -> Range<usize> {
    let mut cursor = OffsetCursor::new(text);
    cursor.advance_to(span.start)..cursor.advance_to(span.end)
}

/// The line and the column of the byte at `offset`.
pub(crate) fn location_of(text: &str, offset: usize) -> Location {
    let lines = text[..offset].split('\n');
    let last = lines.clone().next_back().unwrap_or_default();
    Location {
        line: lines.count() as u64,
        column: last.chars().count() as u64 + 1,
    }
}
