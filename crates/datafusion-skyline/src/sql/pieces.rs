//! The tokens of a text, with their places in bytes.

use std::ops::Range;

use datafusion::common::{Location, Span};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer, TokenizerError};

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
    // The tokenizer opens a hint up and misplaces its tokens; as a comment it stays whole.
    let (masked, mut found) = (text.replace(HINT, "/* "), Vec::new());
    let error = Tokenizer::new(&GenericDialect, &masked)
        .tokenize_with_location_into_buf(&mut found)
        .err();
    let mut cursor = Cursor::new(text);
    let pieces = found.into_iter().map(|found| Piece {
        bytes: cursor.advance_to(found.span.start.into())..cursor.advance_to(found.span.end.into()),
        token: found.token,
    });
    Tokens {
        pieces: pieces.collect(),
        error,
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
