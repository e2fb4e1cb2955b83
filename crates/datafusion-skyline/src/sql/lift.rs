//! Takes our clauses out of a statement's tokens, and parses the rest.

use datafusion::common::{Result, not_impl_err};
use datafusion::execution::SessionState;
use datafusion::sql::parser::{DFParserBuilder, Statement};
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use super::clauses::{Clauses, EMIT_CHANGES, SKYLINE_OF, STOP_AFTER};
use super::errors::{misplaced_emit, misplaced_stop, place_of, syntax_error};
use super::tokens::{Cursor, ParserSettings, is_any_word, is_word};
use super::{grammar, limits};

/// The statement without our clauses, which go to `clauses`. `None` if it has none of them.
///
/// A `STOP AFTER` leaves `LIMIT` and a placeholder behind, so DataFusion's parser checks its place.
/// An `EMIT CHANGES` leaves `FOR UPDATE OF` and a name, which is the last thing that a query can
/// have.
pub(super) fn parse(
    sql: &str,
    state: &SessionState,
    clauses: &mut Clauses,
) -> Result<Option<Statement>> {
    let Some(syntax) = ParserSettings::from_state(state) else {
        return Ok(None);
    };
    let tokens = syntax.tokens(sql);
    let is_ours = |position| {
        ClauseKind::at(&tokens, position).is_some() || ends_in_fetch(&tokens[..position])
    };
    if !(0..tokens.len()).any(is_ours) {
        return Ok(None);
    }

    let mut lifter = Lifter {
        syntax: &syntax,
        clauses,
        output: Vec::with_capacity(tokens.len()),
    };
    lifter.lift(&tokens)?;
    let mut parser = DFParserBuilder::new(lifter.output)
        .with_dialect(&*syntax.dialect)
        .with_recursion_limit(syntax.recursion_limit)
        .build()?;
    let mut statements = parser.parse_statements().map_err(|error| {
        let place = place_of(&error).map(|span| span.start);
        let at_fault = clauses
            .stops
            .iter()
            .find(|stop| Some(stop.span.start) == place);
        let emit = clauses
            .emits
            .iter()
            .find(|emit| Some(emit.span.start) == place);
        at_fault
            .map(misplaced_stop)
            .or(emit.map(misplaced_emit))
            .unwrap_or(error)
    })?;
    if statements.len() > 1 {
        return not_impl_err!("The context currently only supports a single SQL statement");
    }
    Ok(statements.pop_front())
}

/// The placeholder that stands for a `STOP AFTER`. No user can type one with a space in it.
pub(super) fn stop_placeholder(index: usize) -> String {
    format!("{STOP_AFTER} {index}")
}

/// The placeholder that stands for the count of a `FETCH FIRST (…)`.
pub(super) fn fetch_placeholder(index: usize) -> String {
    format!("FETCH FIRST {index}")
}

fn ends_in_fetch(tokens: &[TokenWithSpan]) -> bool {
    matches!(tokens, [.., fetch, first, open] if is_word(&fetch.token, "FETCH")
        && is_any_word(&first.token, &["FIRST", "NEXT"])
        && open.token == Token::LParen)
}

/// The name that stands for an `EMIT CHANGES`.
pub(super) fn emit_placeholder(index: usize) -> String {
    format!("{EMIT_CHANGES} {index}")
}

/// Whether `sql` follows its input as it arrives, so that a pipe must not be read to its end first.
pub(crate) fn is_live(sql: &str, state: &SessionState) -> bool {
    let mut clauses = Clauses::default();
    let _ = super::mentions(sql, "EMIT").then(|| parse(sql, state, &mut clauses));
    clauses.are_live()
}

/// Which of our clauses a pair of words starts.
#[derive(Debug, Clone, Copy, PartialEq)]
enum ClauseKind {
    SkylineOf,
    StopAfter,
    EmitChanges,
}

impl ClauseKind {
    fn at(tokens: &[TokenWithSpan], position: usize) -> Option<Self> {
        let token = |at: usize| tokens.get(at).map_or(&Token::EOF, |token| &token.token);
        let first = token(position);
        let second = token(position + 1);
        let before = token(position.checked_sub(1)?);
        let kind = if is_word(first, "REVERSE") && is_word(second, "SKYLINE") {
            let is_name = *before == Token::Period || is_word(before, "AS");
            return (!is_name && is_word(token(position + 2), "OF")).then_some(Self::SkylineOf);
        } else if is_word(first, "SKYLINE") && is_word(second, "OF") {
            if is_word(before, "REVERSE") && Self::at(tokens, position - 1).is_some() {
                return None;
            }
            Self::SkylineOf
        } else if is_word(first, "STOP") && is_word(second, "AFTER") {
            Self::StopAfter
        } else if is_word(first, "EMIT") && is_word(second, "CHANGES") {
            Self::EmitChanges
        } else {
            return None;
        };
        // The same words can be a column or a table with its alias: `SELECT stop after FROM t`.
        let after = token(position + 2);
        let is_name = matches!(before, Token::Period | Token::Comma | Token::LParen)
            || is_any_word(before, &["SELECT", "FROM", "JOIN"])
            || *after == Token::Comma
            || is_word(after, "FROM");
        (!is_name).then_some(kind)
    }
}

/// The state of one level of parentheses. Positions are in the output.
#[derive(Debug, Default)]
struct ParenthesisLevel {
    last_select: Option<usize>,
    /// The parenthesis that opened it, if it is the count of a `FETCH FIRST`.
    fetch_count: Option<usize>,
    /// The clause that is being read, its start, and the `SELECT` before it.
    open: Option<(ClauseKind, usize, Option<usize>)>,
}

/// The pass that copies tokens to `output`, and moves our clauses to `clauses`.
struct Lifter<'a> {
    syntax: &'a ParserSettings,
    clauses: &'a mut Clauses,
    output: Vec<TokenWithSpan>,
}

impl Lifter<'_> {
    /// Copies `tokens` to the output. A clause is parsed when all that it can hold has been copied,
    /// so the clauses of its own subqueries are gone by then.
    fn lift(&mut self, tokens: &[TokenWithSpan]) -> Result<()> {
        let mut level = ParenthesisLevel::default();
        let mut outer = Vec::new();
        for (position, token) in tokens.iter().enumerate() {
            if let Some(kind) = ClauseKind::at(tokens, position) {
                self.close(&mut level, token)?;
                level.open = Some((kind, self.output.len(), level.last_select.take()));
            } else if token.token == Token::LParen {
                outer.push(std::mem::take(&mut level));
                level.fetch_count =
                    ends_in_fetch(&tokens[..=position]).then_some(self.output.len());
            } else if matches!(token.token, Token::RParen | Token::SemiColon) {
                self.close(&mut level, token)?;
                let closed = std::mem::replace(&mut level, outer.pop().unwrap_or_default());
                if let Some(start) = closed.fetch_count {
                    self.lift_fetch_count(start, token)?;
                    continue;
                }
            } else if is_word(&token.token, "SELECT") && !self.follows_a_dot() {
                self.close(&mut level, token)?;
                level.last_select = Some(self.output.len());
            }
            self.output.push(token.clone());
        }
        let end = tokens.last().map_or(Span::empty(), |last| {
            Span::new(last.span.end, last.span.end)
        });
        let end = TokenWithSpan::new(Token::EOF, end);
        let mut unclosed = std::iter::once(level).chain(outer.into_iter().rev());
        unclosed.try_for_each(|mut level| self.close(&mut level, &end))
    }

    /// Replaces the parentheses from `start` to `end`, and the expression in them, by a
    /// placeholder.
    fn lift_fetch_count(&mut self, start: usize, end: &TokenWithSpan) -> Result<()> {
        let mut tokens = self.output.split_off(start);
        tokens.push(end.clone());
        limits::check_clause(&tokens, "FETCH")?;
        let count = Cursor::new(self.syntax, &tokens, end).expr()?;
        let placeholder = Token::Placeholder(fetch_placeholder(self.clauses.fetch_counts.len()));
        self.output.push(TokenWithSpan::new(
            placeholder,
            tokens[0].span.union(&end.span),
        ));
        self.clauses.fetch_counts.push(count);
        Ok(())
    }

    fn follows_a_dot(&self) -> bool {
        self.output
            .last()
            .is_some_and(|last| last.token == Token::Period)
    }

    /// Parses and removes the level's open clause, which ends at `boundary` at the latest.
    fn close(&mut self, level: &mut ParenthesisLevel, boundary: &TokenWithSpan) -> Result<()> {
        let Some((kind, start, select)) = level.open.take() else {
            return Ok(());
        };
        if kind == ClauseKind::StopAfter {
            grammar::spell_percent(&mut self.output[start..]);
        }
        let mut cursor = Cursor::new(self.syntax, &self.output[start..], boundary);
        let mut left_behind = Vec::new();
        let name = match kind {
            ClauseKind::SkylineOf => SKYLINE_OF,
            ClauseKind::StopAfter => STOP_AFTER,
            ClauseKind::EmitChanges => EMIT_CHANGES,
        };
        limits::check_clause(&self.output[start..], name)?;
        match kind {
            ClauseKind::SkylineOf => {
                let select = self.select_ending_at(start, select)?;
                let clause = grammar::skyline(&mut cursor, select)?;
                self.clauses.skylines.push(clause);
            }
            ClauseKind::StopAfter => {
                let clause = grammar::stop(&mut cursor)?;
                let placeholder = Token::Placeholder(stop_placeholder(self.clauses.stops.len()));
                let tokens = [Token::make_keyword("LIMIT"), placeholder];
                left_behind.extend(tokens.map(|token| TokenWithSpan::new(token, clause.span)));
                self.clauses.stops.push(clause);
            }
            ClauseKind::EmitChanges => {
                let clause = grammar::emit(&mut cursor)?;
                let name = Token::make_word(&emit_placeholder(self.clauses.emits.len()), Some('"'));
                let tokens = ["FOR", "UPDATE", "OF"]
                    .map(Token::make_keyword)
                    .into_iter()
                    .chain([name]);
                left_behind.extend(tokens.map(|token| TokenWithSpan::new(token, clause.span)));
                self.clauses.emits.push(clause);
            }
        }
        self.output
            .splice(start..start + cursor.position(), left_behind);
        Ok(())
    }

    /// The place of the keyword at `select`, provided that its SELECT reaches right up to `end`.
    fn select_ending_at(&self, end: usize, select: Option<usize>) -> Result<Span> {
        if let Some(select) = select {
            let mut cursor = Cursor::new(self.syntax, &self.output[select..end], &self.output[end]);
            cursor.parse_with(Parser::parse_select)?;
            if *cursor.peek(0) == Token::EOF {
                return Ok(self.output[select].span);
            }
        }
        let message = "SKYLINE OF cannot stand here: it belongs to one SELECT, once, after WHERE, \
                       GROUP BY and HAVING and before ORDER BY, LIMIT and STOP AFTER";
        Err(syntax_error(
            message,
            self.output[end].span.union(&self.output[end + 1].span),
        ))
    }
}
