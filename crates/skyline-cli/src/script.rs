//! Cuts SQL text into statements and commands.
//!
//! The cut is made on tokens and nothing is parsed, so it needs no knowledge of the grammar. A
//! backslash where a statement could start begins a command, which ends with its line.

use std::io;

use datafusion::sql::sqlparser::tokenizer::{Token, TokenizerError};
use skyline_session::lexer::{HINT, for_each_lexeme};

use crate::failure::Failure;

/// Any number of statements, and the name of the file that they came from.
pub(crate) struct Script {
    pub(crate) name: Option<String>,
    pub(crate) text: String,
}

/// One statement, without its semicolon and the comments and blanks around it.
pub(crate) struct Statement<'a> {
    pub(crate) script: &'a Script,
    pub(crate) text: &'a str,
    /// Where `text` starts in the script.
    pub(crate) start: usize,
}

impl Script {
    pub(crate) fn read(name: String, text: io::Result<String>) -> Result<Self, Failure> {
        match text {
            Ok(text) => Ok(Self {
                name: Some(name),
                ..Self::unnamed(&text)
            }),
            Err(error) => Err(Failure::Error(format!("cannot read '{name}': {error}"))),
        }
    }

    /// All of the text, uncut.
    pub(crate) fn whole(&self) -> Statement<'_> {
        Statement {
            script: self,
            text: &self.text,
            start: 0,
        }
    }

    /// A script without a file's name. A byte order mark is dropped.
    pub(crate) fn unnamed(text: &str) -> Self {
        Self {
            name: None,
            text: text.strip_prefix('\u{feff}').unwrap_or(text).to_owned(),
        }
    }

    /// Text that cannot be tokenized ends up in the last statement. Those before it still run,
    /// and the parser then reports the fault like any other.
    pub(crate) fn statements(&self) -> Vec<Statement<'_>> {
        let StatementRanges { closed, open, .. } =
            StatementRanges::new(&self.text, long_tail(&self.text));
        let statement = |(start, end)| Statement {
            script: self,
            text: &self.text[start..end],
            start,
        };
        closed.into_iter().chain(open).map(statement).collect()
    }
}

/// Whether `text` stops in the middle of a statement, so that the prompt should wait for more.
pub(crate) fn is_unfinished(text: &str) -> bool {
    let ranges = StatementRanges::new(text, text.len());
    match ranges.error {
        // No further line can mend this, so let a semicolon submit it and show the error.
        Some(error) if !ran_out_of_text(&error) => !text.trim_end().ends_with(';'),
        _ => ranges.open.is_some(),
    }
}

/// Where the stretch after the last inner semicolon starts, if it is long, and else the end of
/// `text`. Nothing in that stretch can cut a statement.
///
/// Tokenizing megabytes takes most of a second, which would hold up the refusal of a huge statement.
fn long_tail(text: &str) -> usize {
    const LONG_BYTES: usize = 1 << 20;
    let body = text.trim_end_matches(|last: char| last == ';' || last.is_whitespace());
    match body.rfind(';').unwrap_or(0) {
        start if body.len() - start > LONG_BYTES => start,
        _ => text.len(),
    }
}

/// The tokenizer tells an open quote or comment from other faults only by its wording.
fn ran_out_of_text(error: &TokenizerError) -> bool {
    error.message.starts_with("Unterminated") || error.message.contains("EOF")
}

/// The byte ranges of a text's statements.
#[derive(Default)]
struct StatementRanges {
    /// The statements that end in a semicolon, and commands.
    closed: Vec<(usize, usize)>,
    /// A last statement without its semicolon.
    open: Option<(usize, usize)>,
    error: Option<TokenizerError>,
}

impl StatementRanges {
    /// Cuts `text`. A statement that is open past the byte `tail` is taken to run to the end.
    fn new(text: &str, tail: usize) -> Self {
        let mut ranges = Self::default();
        let mut from = 0;
        // A command is no SQL, and may hold a lone quote, so the text after it is tokenized anew.
        while let Some(start) = ranges.up_to_command(text, from, tail) {
            let line = text[start..].split('\n').next().unwrap_or_default();
            let command = line.trim_end().trim_end_matches(';').trim_end();
            ranges.closed.push((start, start + command.len()));
            from = start + line.len();
        }
        ranges
    }

    /// Adds the statements from `from` on, and gives the start of the command that ends them.
    fn up_to_command(&mut self, text: &str, from: usize, tail: usize) -> Option<usize> {
        let mut command = None;
        let mut end = from;
        self.error = for_each_lexeme(&text[from..], |lexeme| {
            let start = from + lexeme.bytes.start;
            end = from + lexeme.bytes.end;
            match lexeme.token {
                // Blanks and comments start no statement, but the parser reads `/*! */` as SQL.
                Token::Whitespace(_) if !text[start..].starts_with(HINT) => {}
                Token::SemiColon => self.closed.extend(self.open.take()),
                Token::Backslash if self.open.is_none() => command = Some(start),
                _ => self.open.get_or_insert((start, end)).1 = end,
            }
            if let Some(open) = self.open.as_mut().filter(|_| start > tail) {
                open.1 = text.len();
                return false;
            }
            command.is_none()
        });
        if self.error.is_some() {
            self.open.get_or_insert((end, text.len())).1 = text.len();
        }
        command
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_cut(text: &str, expected: &[&str]) {
        let script = Script::unnamed(text);
        let found: Vec<_> = script.statements().iter().map(|s| s.text).collect();
        assert_eq!(found, expected);
    }

    #[test]
    fn only_a_bare_semicolon_cuts() {
        for statement in [
            "SELECT 'é;''; 語'",
            "SELECT 1 AS \"a;b\", 2 AS `c;d`",
            "SELECT 1 /*! + 2 */",
            "SELECT $$;$$, $tag$ ; $tag$",
            "SELECT /* ; */ 1 -- ;\r\n + 2",
        ] {
            assert_cut(&format!("{statement}; {statement}"), &[statement; 2]);
        }
    }

    #[test]
    fn blanks_comments_and_a_byte_order_mark_are_no_statements() {
        assert_cut("\u{feff}-- a\n;; SELECT 1 ; /* b */", &["SELECT 1"]);
        assert_cut("", &[]);
    }

    #[test]
    fn a_long_last_statement_stays_whole() {
        let long = format!("SELECT 1{};", ", 2".repeat(400_000));
        assert_cut(
            &format!("SELECT ';'; \\d\n{long}"),
            &["SELECT ';'", "\\d", &long],
        );
    }

    #[test]
    fn a_command_ends_with_its_line() {
        assert_cut(
            "SELECT 1; \\i it's.sql;\r\nSELECT '\n\\q';\n\\q",
            &["SELECT 1", "\\i it's.sql", "SELECT '\n\\q'", "\\q"],
        );
    }

    #[test]
    fn a_tokenizer_error_stays_in_the_last_statement() {
        assert_cut("SELECT 1; SELECT 'a; b", &["SELECT 1", "SELECT 'a; b"]);
        assert_cut("SELECT 1; /* a; b", &["SELECT 1", "/* a; b"]);
    }

    #[test]
    fn a_statement_is_unfinished_until_its_semicolon() {
        for text in ["SELECT 1", "SELECT 1; S", "'a;", "\"a;", "$$a;", "/* a;"] {
            assert!(is_unfinished(text), "{text}");
        }
        for text in ["", "-- a", "SELECT 1;", "SELECT 1; -- a", "SELECT ._a;"] {
            assert!(!is_unfinished(text), "{text}");
        }
    }
}
