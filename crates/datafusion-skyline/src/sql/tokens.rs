//! A parser over a stretch of a statement's tokens.

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::Expr;
use datafusion::sql::sqlparser::dialect::{Dialect, dialect_from_str};
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan, Tokenizer};

use super::errors::syntax_error;

/// Whether `token` is `word`, unquoted and in any case. Most of our words are no SQL keywords.
pub(super) fn is_word(token: &Token, word: &str) -> bool {
    matches!(token, Token::Word(written)
        if written.quote_style.is_none() && written.value.eq_ignore_ascii_case(word))
}

pub(super) fn is_any_word(token: &Token, words: &[&str]) -> bool {
    words.iter().any(|word| is_word(token, word))
}

/// The session's settings for parsing.
pub(super) struct ParserSettings {
    pub(super) dialect: Box<dyn Dialect>,
    pub(super) recursion_limit: usize,
}

impl ParserSettings {
    pub(super) fn from_state(state: &SessionState) -> Option<Self> {
        let options = &state.config_options().sql_parser;
        Some(Self {
            dialect: dialect_from_str(options.dialect)?,
            recursion_limit: options.recursion_limit.get(),
        })
    }

    /// The tokens of `sql`, without whitespace and comments. There are none if it cannot be
    /// tokenized.
    pub(super) fn tokens(&self, sql: &str) -> Vec<TokenWithSpan> {
        let mut tokens = Tokenizer::new(&*self.dialect, sql)
            .tokenize_with_location()
            .unwrap_or_default();
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        tokens
    }
}

/// A position in a run of tokens, with the means to read our words and SQL expressions there.
pub(super) struct Cursor<'a> {
    parser: Parser<'a>,
    len: usize,
    /// The token after the stretch, which errors at its end point to.
    boundary: TokenWithSpan,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(
        syntax: &'a ParserSettings,
        tokens: &[TokenWithSpan],
        boundary: &TokenWithSpan,
    ) -> Self {
        let end = TokenWithSpan::new(Token::EOF, boundary.span);
        let parser = Parser::new(&*syntax.dialect)
            .with_recursion_limit(syntax.recursion_limit)
            .with_tokens_with_locations(tokens.iter().cloned().chain([end]).collect());
        Self {
            parser,
            len: tokens.len(),
            boundary: boundary.clone(),
        }
    }

    /// How many tokens have been read.
    pub(super) fn position(&self) -> usize {
        self.parser.index().min(self.len)
    }

    pub(super) fn peek(&self, ahead: usize) -> &Token {
        &self.parser.peek_nth_token_ref(ahead).token
    }

    /// The place of the next token.
    pub(super) fn span(&self) -> Span {
        self.parser.peek_token_ref().span
    }

    /// The place of all that was read from `start` on.
    pub(super) fn span_from(&self, start: Span) -> Span {
        start.union(&self.parser.get_current_token().span)
    }

    pub(super) fn eat(&mut self, token: &Token) -> bool {
        self.parser.consume_token(token)
    }

    /// Whether the words of `phrase` come next.
    pub(super) fn sees(&self, phrase: &str) -> bool {
        (phrase.split(' ').enumerate()).all(|(ahead, word)| is_word(self.peek(ahead), word))
    }

    /// Reads the words of `phrase`, if they come next.
    pub(super) fn eat_words(&mut self, phrase: &str) -> bool {
        let found = self.sees(phrase);
        if found {
            phrase.split(' ').for_each(|_| self.parser.advance_token());
        }
        found
    }

    /// Reads something with DataFusion's parser.
    pub(super) fn parse_with<T>(
        &mut self,
        parse: impl FnOnce(&mut Parser<'a>) -> Result<T, ParserError>,
    ) -> Result<T> {
        parse(&mut self.parser).map_err(|error| match error {
            ParserError::ParserError(message) => {
                let found = format!("found: {}", self.boundary.token);
                ParserError::ParserError(message.replace("found: EOF", &found)).into()
            }
            other => other.into(),
        })
    }

    pub(super) fn expr(&mut self) -> Result<Expr> {
        self.parse_with(Parser::parse_expr)
    }

    /// The error for a next token that is not `what`.
    pub(super) fn expected(&self, clause: &str, what: &str) -> DataFusionError {
        let found = match (self.peek(0), &self.boundary.token) {
            (Token::EOF, Token::EOF) => "the end of the statement".to_owned(),
            (Token::EOF, token) | (token, _) => format!("'{token}'"),
        };
        let message = format!("{clause}: expected {what}, found {found}");
        syntax_error(message, self.span())
    }
}
