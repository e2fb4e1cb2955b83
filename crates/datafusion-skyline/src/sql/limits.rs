//! Limits far above real use. Past them, recursion could exhaust the stack or planning take minutes.

use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::dialect::{Dialect, dialect_from_str};
use datafusion::sql::sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use super::errors::syntax_error;
use super::tokens::is_any_word;

const MAX_STATEMENT_BYTES: usize = 16 << 20;
/// The parser bounds nesting, but builds `a + b + c + …` in a loop, to any depth.
const MAX_CHAIN: usize = 2000;
/// We copy the expressions of our own clauses, which takes more stack than parsing them.
const MAX_CHAIN_IN_CLAUSE: usize = 128;
/// Unless the parser's own limit is set higher.
const MAX_NESTING: usize = 256;
const PIECE_BYTES: usize = 64 << 10;

pub(super) fn check_statement(sql: &str, state: &SessionState) -> Result<()> {
    if sql.len() > MAX_STATEMENT_BYTES {
        return plan_err!(
            "the statement has {} bytes, and the limit is {MAX_STATEMENT_BYTES}",
            sql.len()
        );
    }
    let parser = &state.config_options().sql_parser;
    let Some(dialect) = dialect_from_str(parser.dialect).filter(|_| sql.len() > MAX_CHAIN) else {
        return Ok(());
    };
    let max_nesting = MAX_NESTING.max(parser.recursion_limit.into());
    let (mut nesting, mut chains) = (
        Nesting::up_to(max_nesting),
        Chains::up_to(MAX_CHAIN, "the statement"),
    );
    for_each_token(sql, &*dialect, |token| {
        nesting.step(token)?;
        chains.step(token)
    })
}

pub(super) fn check_clause(tokens: &[TokenWithSpan], clause: &str) -> Result<()> {
    let mut chains = Chains::up_to(MAX_CHAIN_IN_CLAUSE, clause);
    tokens.iter().try_for_each(|token| chains.step(token))
}

/// Visits all tokens but white space, a piece of `sql` at a time: a token takes about 100 bytes.
/// What cannot be tokenised is left for the parser to report.
fn for_each_token(
    sql: &str,
    dialect: &dyn Dialect,
    mut visit: impl FnMut(&TokenWithSpan) -> Result<()>,
) -> Result<()> {
    let (mut rest, mut origin, mut piece_bytes) = (sql, Location::new(1, 1), PIECE_BYTES);
    loop {
        let (piece, mut tokens) = (&rest[..rest.ceil_char_boundary(piece_bytes)], Vec::new());
        let _ = Tokenizer::new(dialect, piece).tokenize_with_location_into_buf(&mut tokens);
        let is_last = piece.len() == rest.len();
        // The end of the piece may have cut the last token in two, and changed the one before.
        tokens.truncate(tokens.len().saturating_sub(if is_last { 0 } else { 2 }));
        let end = tokens.last().map(|last| last.span.end);
        let moved = |own: Location| match own.line {
            1 => Location::new(origin.line, origin.column + own.column - 1),
            _ => Location::new(origin.line + own.line - 1, own.column),
        };
        for mut token in tokens
            .into_iter()
            .filter(|own| !matches!(own.token, Token::Whitespace(_)))
        {
            token.span = Span::new(moved(token.span.start), moved(token.span.end));
            visit(&token)?;
        }
        match end {
            _ if is_last => return Ok(()),
            Some(end) => {
                (rest, origin, piece_bytes) =
                    (&rest[offset_of(end, piece)..], moved(end), PIECE_BYTES)
            }
            None => piece_bytes *= 2,
        }
    }
}

fn offset_of(place: Location, text: &str) -> usize {
    let line: usize = text
        .split_inclusive('\n')
        .take(place.line as usize - 1)
        .map(str::len)
        .sum();
    let column = text[line..].char_indices().nth(place.column as usize - 1);
    column.map_or(text.len(), |(offset, _)| line + offset)
}

/// Counts what the parser reads by recursion. It has its own limit for only some of that.
struct Nesting {
    limit: usize,
    brackets: usize,
    /// As in `STRUCT<a ARRAY<…>>`.
    types: usize,
    /// As in `EXPLAIN EXPLAIN …`.
    explains: usize,
    follows_a_type: bool,
}

impl Nesting {
    fn up_to(limit: usize) -> Self {
        Self {
            limit,
            brackets: 0,
            types: 0,
            explains: 0,
            follows_a_type: false,
        }
    }

    fn step(&mut self, token: &TokenWithSpan) -> Result<()> {
        match &token.token {
            Token::LParen | Token::LBracket | Token::LBrace => self.brackets += 1,
            Token::RParen | Token::RBracket | Token::RBrace => {
                self.brackets = self.brackets.saturating_sub(1)
            }
            Token::Lt => self.types += usize::from(self.follows_a_type),
            Token::Gt => self.types = self.types.saturating_sub(1),
            Token::ShiftRight => self.types = self.types.saturating_sub(2),
            Token::Comma if self.brackets == 0 => self.explains = 0,
            word if is_any_word(word, &["SELECT"]) => self.explains = 0,
            word => {
                self.explains += usize::from(self.brackets == 0 && is_any_word(word, &["EXPLAIN"]))
            }
        }
        self.follows_a_type = is_any_word(&token.token, &["ARRAY", "STRUCT", "MAP"]);
        if self.brackets + self.types + self.explains > self.limit {
            let message = format!(
                "the statement is nested too deeply: the limit is {} levels",
                self.limit
            );
            return Err(syntax_error(message, token.span));
        }
        Ok(())
    }
}

/// Operators are one chain unless a comma parts them. Set operators and joins chain across commas.
struct Chains<'a> {
    limit: usize,
    place: &'a str,
    level: Level,
    outer: Vec<Level>,
    follows_distinct: bool,
}

/// What one level of parentheses holds so far.
#[derive(Default, Clone, Copy)]
struct Level {
    operators: usize,
    relations: usize,
    /// The longest chain in any parentheses so far in this item, and the longest item.
    inner: usize,
    longest: usize,
    /// Whether a comma joins tables.
    is_in_from: bool,
}

impl<'a> Chains<'a> {
    fn up_to(limit: usize, place: &'a str) -> Self {
        Self {
            limit,
            place,
            level: Level::default(),
            outer: Vec::new(),
            follows_distinct: false,
        }
    }

    fn step(&mut self, token: &TokenWithSpan) -> Result<()> {
        const INFIX: [&str; 15] = [
            "AND", "AT", "BETWEEN", "COLLATE", "DIV", "ILIKE", "IN", "IS", "LIKE", "NOTNULL", "OR",
            "REGEXP", "RLIKE", "SIMILAR", "XOR",
        ];
        const RELATIONAL: [&str; 5] = ["EXCEPT", "INTERSECT", "JOIN", "MINUS", "UNION"];
        const AFTER_FROM: [&str; 9] = [
            "GROUP", "OF", "OPTIONS", "ORDER", "PER", "SELECT", "VALUES", "WHERE", "WINDOW",
        ];
        let level = &mut self.level;
        let depth = level.relations + level.longest.max(level.operators + level.inner);
        if is_any_word(&token.token, &["FROM"]) && !self.follows_distinct {
            level.is_in_from = true;
        }
        level.is_in_from &= !is_any_word(&token.token, &AFTER_FROM);
        self.follows_distinct = is_any_word(&token.token, &["DISTINCT"]);
        match &token.token {
            _ if depth > self.limit => {
                let (place, limit) = (self.place, self.limit);
                let message = format!(
                    "{place} chains more than {limit} operators or tables, which is the limit"
                );
                return Err(syntax_error(message, token.span));
            }
            Token::LParen | Token::LBracket | Token::LBrace => {
                level.operators += usize::from(token.token == Token::LBracket);
                self.outer.push(std::mem::take(level));
            }
            Token::RParen | Token::RBracket | Token::RBrace => {
                *level = self.outer.pop().unwrap_or_default();
                level.inner = level.inner.max(depth);
            }
            word if *word == Token::Comma
                || is_any_word(word, &["WHEN", "THEN", "SELECT", "ON"]) =>
            {
                *level = Level {
                    longest: depth - level.relations,
                    relations: level.relations
                        + usize::from(level.is_in_from && *word == Token::Comma),
                    is_in_from: level.is_in_from,
                    ..Level::default()
                };
            }
            word if is_any_word(word, &RELATIONAL) => level.relations += 1,
            word @ Token::Word(_) => level.operators += usize::from(is_any_word(word, &INFIX)),
            Token::Whitespace(_)
            | Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::Placeholder(_)
            | Token::Period => {}
            _ => level.operators += 1,
        }
        Ok(())
    }
}
