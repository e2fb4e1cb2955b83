//! The tokens of a text, with their places in bytes.

use std::ops::Range;

use datafusion::common::{Location, Span};
use datafusion::sql::sqlparser::dialect::{Dialect, GenericDialect};
use datafusion::sql::sqlparser::tokenizer;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer, TokenizerError};

/// Starts a comment whose content the parser reads as SQL.
pub const HINT: &str = "/*!";

/// One token.
pub struct Piece {
    /// What it is.
    pub token: Token,
    /// Where it is.
    pub bytes: Range<usize>,
}

/// The pieces cover the text, blanks and comments included, up to any error.
pub struct Tokens {
    /// In the order of the text.
    pub pieces: Vec<Piece>,
    /// Why they end early.
    pub error: Option<TokenizerError>,
}

impl Tokens {
    /// Where the last piece ends.
    pub fn end(&self) -> usize {
        self.pieces.last().map_or(0, |piece| piece.bytes.end)
    }
}

/// The tokens of `text`.
pub fn of(text: &str) -> Tokens {
    let mut pieces = Vec::new();
    let error = for_each(text, |piece| {
        pieces.push(piece);
        true
    });
    Tokens { pieces, error }
}

/// Visits the tokens of `text` for as long as `visit` says, and gives the error that ends them early.
pub fn for_each(text: &str, mut visit: impl FnMut(Piece) -> bool) -> Option<TokenizerError> {
    // The tokenizer opens a hint up and misplaces its tokens; as a comment it stays whole.
    let (masked, mut cursor) = (text.replace(HINT, "/* "), Cursor::new(text));
    for_each_token(&masked, &GenericDialect, |found| {
        visit(Piece {
            bytes: cursor.advance_to(found.span.start.into())
                ..cursor.advance_to(found.span.end.into()),
            token: found.token,
        })
    })
}

/// [`for_each`] for a text without hints. It holds few tokens at a time: each takes about 100 bytes.
pub(super) fn for_each_token(
    text: &str,
    dialect: &dyn Dialect,
    mut visit: impl FnMut(TokenWithSpan) -> bool,
) -> Option<TokenizerError> {
    const CHUNK_BYTES: usize = 16 << 10;
    /// The end of a chunk may cut a token into this many, as with `1e+` or `U&'`.
    const UNSURE_TOKENS: usize = 4;
    let (mut rest, mut origin, mut chunk_bytes) =
        (text, tokenizer::Location::new(1, 1), CHUNK_BYTES);
    let mut tokens = Vec::new();
    loop {
        let chunk = &rest[..rest.ceil_char_boundary(chunk_bytes)];
        let outcome = Tokenizer::new(dialect, chunk).tokenize_with_location_into_buf(&mut tokens);
        let is_last = chunk.len() == rest.len();
        tokens.truncate(
            tokens
                .len()
                .saturating_sub(if is_last { 0 } else { UNSURE_TOKENS }),
        );
        let end = tokens.last().map(|last| last.span.end);
        let moved = |own: tokenizer::Location| match own.line {
            1 => tokenizer::Location::new(origin.line, origin.column + own.column - 1),
            _ => tokenizer::Location::new(origin.line + own.line - 1, own.column),
        };
        for mut token in tokens.drain(..) {
            (token.span.start, token.span.end) = (moved(token.span.start), moved(token.span.end));
            if !visit(token) {
                return None;
            }
        }
        match end {
            _ if is_last => return outcome.err(),
            Some(end) => {
                let length = Cursor::new(chunk).advance_to(end.into());
                (rest, origin, chunk_bytes) = (&rest[length..], moved(end), CHUNK_BYTES);
            }
            None => chunk_bytes *= 2,
        }
    }
}

/// At most the end of `text`.
pub fn bytes_of(text: &str, span: Span) -> Range<usize> {
    let mut cursor = Cursor::new(text);
    cursor.advance_to(span.start)..cursor.advance_to(span.end)
}

/// The line and the column of a byte.
pub fn location_of(text: &str, offset: usize) -> Location {
    let mut cursor = Cursor::new(&text[..offset]);
    cursor.advance_to(Location {
        line: u64::MAX,
        column: 0,
    });
    cursor.location
}

/// Turns lines and columns into byte offsets. It only moves forward, so a text costs one pass.
struct Cursor<'a> {
    text: &'a str,
    offset: usize,
    location: Location,
}

impl<'a> Cursor<'a> {
    fn new(text: &'a str) -> Self {
        Self {
            text,
            offset: 0,
            location: Location { line: 1, column: 1 },
        }
    }

    fn advance_to(&mut self, target: Location) -> usize {
        for character in self.text[self.offset..].chars() {
            let Location { line, column } = self.location;
            if self.location >= target {
                break;
            }
            self.offset += character.len_utf8();
            self.location = match character {
                '\n' => Location {
                    line: line + 1,
                    column: 1,
                },
                _ => Location {
                    line,
                    column: column + 1,
                },
            };
        }
        self.offset
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_give_the_tokens_of_the_whole_text() {
        let line = "SELECT 1e+5, 'é;''x', t.a >= $$ ; $$ /* ; */ \"q\" -- ;\r\n";
        for padding in 0..line.len() {
            let text = format!(
                "{}{}'{}' x",
                " ".repeat(padding),
                line.repeat(700),
                "y".repeat(40_000)
            );
            let mut found = Vec::new();
            for_each_token(&text, &GenericDialect, |token| {
                found.push((token.token, token.span));
                true
            });
            let whole = Tokenizer::new(&GenericDialect, &text)
                .tokenize_with_location()
                .unwrap();
            assert!(whole.into_iter().map(|own| (own.token, own.span)).eq(found));
        }
    }
}
