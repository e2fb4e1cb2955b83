//! Tokenizes a text of any length in little memory.

use datafusion::common::Location;
use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::tokenizer;
use datafusion::sql::sqlparser::tokenizer::{TokenWithSpan, Tokenizer, TokenizerError};

/// Starts a comment whose content the parser reads as SQL.
pub const HINT: &str = "/*!";

/// Visits the tokens of `text` for as long as `visit` says, and gives the error that ends them
/// early. It holds few tokens at a time, since each takes about 100 bytes. `text` must have no
/// [`HINT`].
pub fn for_each_token(
    text: &str,
    dialect: &dyn Dialect,
    mut visit: impl FnMut(TokenWithSpan) -> bool,
) -> Option<TokenizerError> {
    const CHUNK_BYTES: usize = 16 << 10;
    /// The end of a chunk may cut a token into this many, as with `1e+` or `U&'`.
    const UNSURE_TOKENS: usize = 4;
    let mut rest = text;
    // Where `rest` starts in `text`.
    let mut origin = tokenizer::Location::new(1, 1);
    let mut chunk_bytes = CHUNK_BYTES;
    let mut tokens = Vec::new();
    loop {
        let chunk = &rest[..rest.ceil_char_boundary(chunk_bytes)];
        let outcome = Tokenizer::new(dialect, chunk).tokenize_with_location_into_buf(&mut tokens);
        let is_last = chunk.len() == rest.len();
        if !is_last {
            tokens.truncate(tokens.len().saturating_sub(UNSURE_TOKENS));
        }
        let end = tokens.last().map(|last| last.span.end);
        let moved = |location: tokenizer::Location| match location.line {
            1 => tokenizer::Location::new(origin.line, origin.column + location.column - 1),
            _ => tokenizer::Location::new(origin.line + location.line - 1, location.column),
        };
        for mut token in tokens.drain(..) {
            token.span.start = moved(token.span.start);
            token.span.end = moved(token.span.end);
            if !visit(token) {
                return None;
            }
        }
        match end {
            _ if is_last => return outcome.err(),
            Some(end) => {
                let length = OffsetCursor::new(chunk).advance_to(end.into());
                rest = &rest[length..];
                origin = moved(end);
                chunk_bytes = CHUNK_BYTES;
            }
            None => chunk_bytes *= 2,
        }
    }
}

/// Turns lines and columns into byte offsets. It only moves forward, so a text costs one pass.
pub struct OffsetCursor<'a> {
    text: &'a str,
    offset: usize,
    location: Location,
}

impl<'a> OffsetCursor<'a> {
    /// A cursor at the start of `text`.
    pub fn new(text: &'a str) -> Self {
        Self {
            text,
            offset: 0,
            location: Location { line: 1, column: 1 },
        }
    }

    /// The offset of `target`, or the end of the text if it lies beyond.
    pub fn advance_to(&mut self, target: Location) -> usize {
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
    use datafusion::sql::sqlparser::dialect::GenericDialect;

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
            assert!(whole.into_iter().map(|it| (it.token, it.span)).eq(found));
        }
    }
}
