//! Colours SQL as it is typed.

use datafusion::sql::sqlparser::tokenizer::{Token, Whitespace};
use datafusion_skyline::internal::pieces;

use crate::terminal::Style;
use crate::vocabulary;

pub(super) fn highlighted(text: &str) -> String {
    let tokens = pieces::of(text);
    let mut painted = String::new();
    for piece in &tokens.pieces {
        let style = match &piece.token {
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
        let own = &text[piece.bytes.clone()];
        painted += &style.map_or_else(|| own.to_owned(), |style| style.paint(own, true));
    }
    // What is left is usually a string that is still open.
    let rest = &text[tokens.end()..];
    painted + &Style::Literal.paint(rest, rest.starts_with('\''))
}
