//! Colours SQL as it is typed.

use datafusion::sql::sqlparser::tokenizer::{Token, Whitespace};
use skyline_session::{lexer, vocabulary};

use crate::terminal::Style;

pub(super) fn highlighted(text: &str) -> String {
    let lexemes = lexer::lexemes(text);
    let mut painted = String::new();
    for lexeme in &lexemes {
        let style = match &lexeme.token {
            Token::Word(word)
                if word.quote_style.is_none() && vocabulary::is_keyword(&word.value) =>
            {
                Some(Style::Keyword)
            }
            Token::Number(..) | Token::SingleQuotedString(_) | Token::DollarQuotedString(_) => {
                Some(Style::Literal)
            }
            Token::Whitespace(
                Whitespace::SingleLineComment { .. } | Whitespace::MultiLineComment(_),
            ) => Some(Style::Faint),
            _ => None,
        };
        let written = &text[lexeme.bytes.clone()];
        // `true`: in colour. The editor calls this only if the terminal has colour.
        painted += &style.map_or_else(|| written.to_owned(), |style| style.paint(written, true));
    }
    // What the tokenizer left is usually an open string, and is coloured only if it is one.
    let rest = &text[lexemes.last().map_or(0, |last| last.bytes.end)..];
    painted + &Style::Literal.paint(rest, rest.starts_with('\''))
}
