//! Limits far above real use. Past them, recursion could exhaust the stack or planning take
//! minutes.

use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::dialect::dialect_from_str;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::errors::syntax_error;
use super::token_stream::{HINT, for_each_token};
use super::tokens::is_any_word;

const MAX_STATEMENT_BYTES: usize = 16 << 20;
/// The parser bounds nesting, but builds `a + b + c + …` in a loop, to any depth.
const MAX_CHAIN: usize = 2000;
/// We copy the expressions of our own clauses, which takes more stack than parsing them.
const MAX_CHAIN_IN_CLAUSE: usize = 128;
/// The deepest nesting, unless the parser's recursion limit is set higher.
const MAX_NESTING: usize = 256;

pub(super) fn check_statement(sql: &str, state: &SessionState) -> Result<()> {
    if sql.len() > MAX_STATEMENT_BYTES {
        return plan_err!(
            "the statement has {} bytes, and the limit is {MAX_STATEMENT_BYTES}",
            sql.len()
        );
    }
    let parser = &state.config_options().sql_parser;
    // A text this short cannot hold too long a chain, and is not tokenized.
    let Some(dialect) = dialect_from_str(parser.dialect).filter(|_| sql.len() > MAX_CHAIN) else {
        return Ok(());
    };
    let max_nesting = MAX_NESTING.max(parser.recursion_limit.into());
    let mut nesting = Nesting::up_to(max_nesting);
    let mut chains = Chains::up_to(MAX_CHAIN, "the statement");
    // The parser reads what a hint holds.
    let opened = sql.replace(HINT, "   ");
    let mut outcome = Ok(());
    for_each_token(&opened, &*dialect, |token| {
        if !matches!(token.token, Token::Whitespace(_)) {
            outcome = nesting.step(&token).and_then(|()| chains.step(&token));
        }
        outcome.is_ok()
    });
    outcome
}

pub(super) fn check_clause(tokens: &[TokenWithSpan], clause: &str) -> Result<()> {
    let mut chains = Chains::up_to(MAX_CHAIN_IN_CLAUSE, clause);
    tokens.iter().try_for_each(|token| chains.step(token))
}

/// The depth of what the parser reads by recursion. The parser limits only some of that itself.
struct Nesting {
    limit: usize,
    brackets: usize,
    /// As in `STRUCT<a ARRAY<…>>`.
    types: usize,
    /// As in `EXPLAIN EXPLAIN …`.
    explains: usize,
    cases: usize,
    /// As in `NOT NOT …`.
    repeats: usize,
    last_keyword: Keyword,
}

impl Nesting {
    fn up_to(limit: usize) -> Self {
        Self {
            limit,
            brackets: 0,
            types: 0,
            explains: 0,
            cases: 0,
            repeats: 0,
            last_keyword: Keyword::NoKeyword,
        }
    }

    fn step(&mut self, token: &TokenWithSpan) -> Result<()> {
        use Keyword::{ARRAY, CASE, END, EXPLAIN, MAP, NoKeyword, SELECT, STRUCT};
        let keyword = match &token.token {
            Token::Word(word) => word.keyword,
            _ => NoKeyword,
        };
        match (&token.token, keyword) {
            (Token::LParen | Token::LBracket | Token::LBrace, _) => self.brackets += 1,
            (Token::RParen | Token::RBracket | Token::RBrace, _) => {
                self.brackets = self.brackets.saturating_sub(1)
            }
            (Token::Lt, _) => {
                self.types += usize::from(matches!(self.last_keyword, ARRAY | MAP | STRUCT))
            }
            (Token::Gt, _) => self.types = self.types.saturating_sub(1),
            (Token::ShiftRight, _) => self.types = self.types.saturating_sub(2),
            (Token::Comma, _) if self.brackets == 0 => (self.explains, self.cases) = (0, 0),
            (_, SELECT) => self.explains = 0,
            (_, EXPLAIN) => self.explains += usize::from(self.brackets == 0),
            (_, CASE) => self.cases += 1,
            (_, END) => self.cases = self.cases.saturating_sub(1),
            _ => {}
        }
        let is_repeated = keyword != NoKeyword && keyword == self.last_keyword;
        self.repeats = if is_repeated { self.repeats + 1 } else { 0 };
        self.last_keyword = keyword;
        let depth = self.brackets + self.types + self.explains + self.cases;
        if depth.max(self.repeats) > self.limit {
            let message = format!(
                "the statement is nested too deeply: the limit is {} levels",
                self.limit
            );
            return Err(syntax_error(message, token.span));
        }
        Ok(())
    }
}

/// The length of chains of operators, each of which deepens the syntax tree. A comma ends a chain
/// of operators, but set operators and joins chain across commas.
struct Chains<'a> {
    limit: usize,
    place: &'a str,
    level: ChainLengths,
    outer: Vec<ChainLengths>,
    follows_distinct: bool,
}

/// The chains so far within one level of parentheses.
#[derive(Default, Clone, Copy)]
struct ChainLengths {
    operators: usize,
    relations: usize,
    /// The longest chain in any parentheses so far in this list item.
    inner: usize,
    /// The longest chain in an earlier list item.
    longest: usize,
    /// Whether a comma joins tables.
    is_in_from: bool,
}

impl<'a> Chains<'a> {
    fn up_to(limit: usize, place: &'a str) -> Self {
        Self {
            limit,
            place,
            level: ChainLengths::default(),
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
                let Self { place, limit, .. } = self;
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
                *level = ChainLengths {
                    longest: depth - level.relations,
                    relations: level.relations
                        + usize::from(level.is_in_from && *word == Token::Comma),
                    is_in_from: level.is_in_from,
                    ..ChainLengths::default()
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
