//! The grammar of our clauses.
//!
//! ```text
//! skyline    := SKYLINE OF [DISTINCT] [COMPLETE] dimension, … [LEVELS {k | ALL} | SKYBAND k]
//!             | REVERSE SKYLINE OF preference, … [AGAINST table]
//! dimension  := expr DIFF | preference [PRIOR TO preference]…
//! preference := [EACH] expr {MIN | MAX | NEAR expr} [NULLS {FIRST | LAST}] [WITHIN expr]
//! stop       := STOP AFTER expr [% | PERCENT] [WITH TIES] [PER expr, …]
//!             | STOP AFTER expr DIVERSE BY (expr, …) [NEAR (expr, …) [WEIGHT expr]]
//! emit       := EMIT CHANGES {[ON expr] [lifetime] | FOR name FROM expr TO expr}
//! lifetime   := LAST expr ROWS | LAST INTERVAL … | UNTIL expr | LATEST PER (expr, …)
//! ```
//!
//! `DIFF` makes a dimension a grouping one. A *tolerance* is the value after `WITHIN`, a
//! *retention* is a `lifetime`, and a *sweep* is the `FOR` of `emit`.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Expr, Query, SetExpr, TableFactor, TableWithJoins, Value};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan};
use skyline_kernels::SkylineVariant;

use super::clauses::{
    DimensionSyntax, EMIT_CHANGES, EmitClause, REVERSE_SKYLINE_OF, SKYLINE_OF, STOP_AFTER,
    SkylineClause, StopClause, TimelineSyntax, number,
};
use super::errors::{in_clause, syntax_error};
use super::tokens::{Cursor, is_any_word, is_word};
use crate::logical::{DEFAULT_WEIGHT, Diversification};
use crate::spec::{Direction, NullRule, Retention};

const DIRECTIONS: [&str; 3] = ["MIN", "MAX", "DIFF"];
const SET_OPERATORS: [&str; 4] = ["UNION", "INTERSECT", "EXCEPT", "MINUS"];
const BEFORE_SKYLINE: [&str; 6] = ["FROM", "WHERE", "GROUP BY", "HAVING", "WINDOW", "QUALIFY"];
const AFTER_SKYLINE: [&str; 4] = ["ORDER BY", "OFFSET", "LIMIT", "FETCH"];

pub(super) fn skyline(cursor: &mut Cursor, select: Span) -> Result<SkylineClause> {
    let start = cursor.span();
    let is_reverse = cursor.eat_words("REVERSE");
    cursor.eat_words(SKYLINE_OF);
    let distinct = cursor.eat_words("DISTINCT");
    let complete = is_modifier(cursor, "COMPLETE")? && cursor.eat_words("COMPLETE");
    // `false`: the first one follows no `PRIOR TO`, so it breaks no ties.
    let mut dimensions = vec![preference(cursor, false)?];
    loop {
        let breaks_ties = cursor.eat_words("PRIOR TO");
        if !breaks_ties && !cursor.eat(&Token::Comma) {
            break;
        }
        dimensions.push(preference(cursor, breaks_ties)?);
    }
    let variant = variant(cursor)?;
    if is_reverse && (distinct || complete || variant != SkylineVariant::Front) {
        let message =
            format!("{REVERSE_SKYLINE_OF} takes none of DISTINCT, COMPLETE, LEVELS and SKYBAND");
        return Err(syntax_error(message, cursor.span_from(start)));
    }
    let against = (is_reverse && cursor.eat_words("AGAINST"))
        .then(|| against(cursor))
        .transpose()?;
    let span = cursor.span_from(start);

    if let Some(early) = BEFORE_SKYLINE.iter().find(|phrase| cursor.sees(phrase)) {
        let message = format!("{early} must come before {SKYLINE_OF}");
        return Err(syntax_error(message, cursor.span()));
    }
    let mut followers = AFTER_SKYLINE.iter().chain(&SET_OPERATORS);
    if !ends_query(cursor) && !followers.any(|phrase| cursor.sees(phrase)) {
        return Err(cursor.expected(SKYLINE_OF, "a comma or the end of the clause"));
    }
    Ok(SkylineClause {
        span,
        select,
        qualify: Expr::value(Value::Boolean(true)),
        distinct,
        complete,
        dimensions,
        variant,
        is_reverse,
        against,
    })
}

fn preference(cursor: &mut Cursor, breaks_ties: bool) -> Result<DimensionSyntax> {
    let is_each = is_modifier(cursor, "EACH")? && cursor.eat_words("EACH");
    let start = cursor.span();
    let value = expr(cursor, SKYLINE_OF, "a dimension, such as price MIN")?;
    let span = cursor.span_from(start);
    let target = expr_after("NEAR", cursor, SKYLINE_OF, "a target")?;
    let direction = if target.is_some() || cursor.eat_words("MIN") {
        Direction::Min(null_rule(cursor)?)
    } else if cursor.eat_words("MAX") {
        Direction::Max(null_rule(cursor)?)
    } else if cursor.eat_words("DIFF") {
        if cursor.sees("NULLS") {
            let message = "SKYLINE OF: DIFF takes no NULLS clause; NULL is a group of its own";
            return Err(syntax_error(message, cursor.span()));
        }
        Direction::Diff
    } else {
        return Err(cursor.expected(SKYLINE_OF, &format!("MIN, MAX, NEAR or DIFF after {value}")));
    };
    let tolerance = expr_after("WITHIN", cursor, SKYLINE_OF, "a tolerance")?;
    let label = match &value {
        Expr::Identifier(name) => name.value.clone(),
        _ => value.to_string(),
    };
    Ok(DimensionSyntax {
        span,
        expr: value,
        label,
        direction,
        is_each,
        target,
        tolerance,
        breaks_ties,
    })
}

fn variant(cursor: &mut Cursor) -> Result<SkylineVariant> {
    let (variant, expected): (fn(u32) -> SkylineVariant, _) = if cursor.eat_words("LEVELS ALL") {
        return Ok(SkylineVariant::ALL_LEVELS);
    } else if cursor.eat_words("LEVELS") {
        (
            SkylineVariant::Levels,
            "a positive integer or ALL after LEVELS",
        )
    } else if cursor.eat_words("SKYBAND") {
        (SkylineVariant::Band, "a positive integer after SKYBAND")
    } else {
        return Ok(SkylineVariant::Front);
    };
    let next = cursor.peek(0).clone();
    let limit = match &next {
        Token::Number(digits, _) if digits.bytes().all(|digit| digit.is_ascii_digit()) => {
            digits.parse().unwrap_or(u32::MAX)
        }
        _ => 0,
    };
    match limit > 0 && cursor.eat(&next) {
        true => Ok(variant(limit)),
        false => Err(cursor.expected(SKYLINE_OF, expected)),
    }
}

/// Reads the table after `AGAINST`, as an `EXISTS` so that it can be a function's argument.
fn against(cursor: &mut Cursor) -> Result<Expr> {
    if ends_query(cursor) || cursor.sees("ORDER BY") {
        return Err(cursor.expected(REVERSE_SKYLINE_OF, "a table after AGAINST"));
    }
    let relation = cursor
        .parse_with(Parser::parse_table_factor)
        .map_err(|error| in_clause(error, REVERSE_SKYLINE_OF))?;
    Ok(Expr::Exists {
        subquery: select_from(relation)?,
        negated: false,
    })
}

/// A query whose select list is still to be filled in.
pub(super) fn select_from(relation: TableFactor) -> Result<Box<Query>> {
    let mut query = Parser::new(&GenericDialect)
        .try_with_sql("SELECT 1")?
        .parse_query()?;
    if let SetExpr::Select(select) = &mut *query.body {
        select.select_token.0.span = Span::empty();
        select.from = vec![TableWithJoins {
            relation,
            joins: Vec::new(),
        }];
    }
    Ok(query)
}

fn null_rule(cursor: &mut Cursor) -> Result<Option<NullRule>> {
    if !cursor.eat_words("NULLS") {
        Ok(None)
    } else if cursor.eat_words("FIRST") {
        Ok(Some(NullRule::First))
    } else if cursor.eat_words("LAST") {
        Ok(Some(NullRule::Last))
    } else {
        Err(cursor.expected(SKYLINE_OF, "FIRST or LAST after NULLS"))
    }
}

/// Whether `word` comes next as a keyword before an expression, and not as a column that starts
/// one.
fn is_modifier(cursor: &Cursor, word: &str) -> Result<bool> {
    const INFIX_WORDS: [&str; 11] = [
        "AND", "AT", "BETWEEN", "COLLATE", "DIV", "ILIKE", "IN", "IS", "LIKE", "OR", "SIMILAR",
    ];
    if !cursor.sees(word) {
        return Ok(false);
    }
    let next = cursor.peek(1);
    let then = cursor.peek(2);
    Ok(match next {
        Token::Plus | Token::Minus | Token::LBracket => {
            let message = format!(
                "{SKYLINE_OF}: {word} before '{next}' can be the keyword or a column; \
                 put the column in quotes, or what follows the keyword in parentheses"
            );
            return Err(syntax_error(message, cursor.span()));
        }
        // `complete MAX` is a dimension, but `COMPLETE max MAX` and `COMPLETE max(x) MAX` hold one.
        _ if is_any_word(next, &DIRECTIONS) => !ends_dimension(then),
        _ if is_word(next, "NEAR") => is_any_word(then, &DIRECTIONS) || is_word(then, "NEAR"),
        _ if is_any_word(next, &["NOT"]) => !is_any_word(then, &INFIX_WORDS),
        Token::Word(_) => !is_any_word(next, &INFIX_WORDS) || is_any_word(then, &DIRECTIONS),
        Token::LParen | Token::LBrace | Token::Number(..) | Token::Placeholder(_) => true,
        Token::SingleQuotedString(_) => true,
        _ => false,
    })
}

/// Whether a direction before `token` is the end of a dimension, and not the start of one.
fn ends_dimension(token: &Token) -> bool {
    let words = [
        "NULLS", "WITHIN", "PRIOR", "LEVELS", "SKYBAND", "ORDER", "OFFSET", "LIMIT", "FETCH",
    ];
    matches!(
        token,
        Token::Comma | Token::EOF | Token::VerticalBarRightAngleBracket
    ) || is_any_word(token, &words)
        || is_any_word(token, &SET_OPERATORS)
}

pub(super) fn stop(cursor: &mut Cursor) -> Result<StopClause> {
    let start = cursor.span();
    cursor.eat_words(STOP_AFTER);
    let count = expr(cursor, STOP_AFTER, "a number of rows")?;
    let is_percent = cursor.eat_words("PERCENT");
    let with_ties = cursor.eat_words("WITH");
    if with_ties && !cursor.eat_words("TIES") {
        return Err(cursor.expected(STOP_AFTER, "TIES after WITH"));
    }
    let mut clause = StopClause::new(start, count, is_percent, with_ties);
    if cursor.eat_words("PER") {
        clause.keys = list(cursor, STOP_AFTER, "an expression to group by")?;
    } else if cursor.eat_words("DIVERSE BY") {
        clause.keys = list_in_parentheses(cursor, STOP_AFTER, "DIVERSE BY")?;
        clause.diversification = Some(diversification(cursor)?);
    }
    clause.span = cursor.span_from(start);

    if let Some(limit) = ["LIMIT", "FETCH"].iter().find(|word| cursor.sees(word)) {
        let message = format!("{STOP_AFTER} cannot be combined with {limit}");
        return Err(syntax_error(message, cursor.span()));
    }
    if is_any_word(cursor.peek(0), &SET_OPERATORS) {
        let message = "STOP AFTER ends a whole query; to stop one arm, put that arm in parentheses";
        return Err(syntax_error(message, clause.span));
    }
    let mut earlier = BEFORE_SKYLINE.iter().chain(&AFTER_SKYLINE);
    if let Some(early) = earlier.find(|phrase| cursor.sees(phrase)) {
        let message = format!("{early} must come before {STOP_AFTER}");
        return Err(syntax_error(message, cursor.span()));
    }
    if !ends_query(cursor) {
        return Err(cursor.expected(
            STOP_AFTER,
            "PERCENT, WITH TIES, PER or DIVERSE BY, or the end of the query, in that order",
        ));
    }
    Ok(clause)
}

fn diversification(cursor: &mut Cursor) -> Result<Diversification<Expr>> {
    let mut weight = number(DEFAULT_WEIGHT);
    let mut targets = Vec::new();
    if cursor.eat_words("NEAR") {
        targets = list_in_parentheses(cursor, STOP_AFTER, "NEAR")?;
        weight =
            expr_after("WEIGHT", cursor, STOP_AFTER, "a number from 0 to 1")?.unwrap_or(weight);
    }
    Ok(Diversification { weight, targets })
}

pub(super) fn emit(cursor: &mut Cursor) -> Result<EmitClause> {
    let start = cursor.span();
    cursor.eat_words(EMIT_CHANGES);
    let timeline = if cursor.eat_words("FOR") {
        let parameter = cursor
            .parse_with(Parser::parse_identifier)
            .map_err(|error| in_clause(error, EMIT_CHANGES))?;
        let mut bound = |word| {
            expr_after(word, cursor, EMIT_CHANGES, "a number")?
                .ok_or_else(|| cursor.expected(EMIT_CHANGES, word))
        };
        TimelineSyntax::Sweep {
            parameter,
            from: bound("FROM")?,
            to: bound("TO")?,
        }
    } else {
        TimelineSyntax::Arrivals {
            time: expr_after("ON", cursor, EMIT_CHANGES, "a time")?,
            retention: retention(cursor)?,
        }
    };
    if *cursor.peek(0) != Token::EOF {
        let what = "ON, then one of LAST, UNTIL and LATEST PER, and then the end of the query";
        return Err(cursor.expected(EMIT_CHANGES, what));
    }
    let span = cursor.span_from(start);
    Ok(EmitClause { span, timeline })
}

fn retention(cursor: &mut Cursor) -> Result<Retention<Expr>> {
    if cursor.eat_words("LATEST PER") {
        return list_in_parentheses(cursor, EMIT_CHANGES, "LATEST PER").map(Retention::Latest);
    }
    if let Some(end) = expr_after("UNTIL", cursor, EMIT_CHANGES, "a time")? {
        return Ok(Retention::Until(end));
    }
    let is_interval = cursor.sees("LAST INTERVAL");
    let what = "a number of rows or an interval";
    match expr_after("LAST", cursor, EMIT_CHANGES, what)? {
        None => Ok(Retention::Forever),
        Some(length) if is_interval => Ok(Retention::Interval(length)),
        Some(count) if cursor.eat_words("ROWS") || cursor.eat_words("ROW") => {
            Ok(Retention::Rows(count))
        }
        Some(_) => Err(cursor.expected(EMIT_CHANGES, "ROWS after the number")),
    }
}

fn list(cursor: &mut Cursor, clause: &str, what: &str) -> Result<Vec<Expr>> {
    let mut exprs = vec![expr(cursor, clause, what)?];
    while cursor.eat(&Token::Comma) {
        exprs.push(expr(cursor, clause, what)?);
    }
    Ok(exprs)
}

fn list_in_parentheses(cursor: &mut Cursor, clause: &str, after: &str) -> Result<Vec<Expr>> {
    if !cursor.eat(&Token::LParen) {
        return Err(cursor.expected(clause, &format!("a list in parentheses after {after}")));
    }
    let exprs = list(cursor, clause, "an expression")?;
    match cursor.eat(&Token::RParen) {
        true => Ok(exprs),
        false => Err(cursor.expected(clause, "a comma or ')'")),
    }
}

/// Spells out a `%` that no operand follows, which DataFusion's parser would take for a remainder.
pub(super) fn spell_percent(clause: &mut [TokenWithSpan]) {
    for position in 0..clause.len() {
        let next = clause
            .get(position + 1)
            .map_or(&Token::EOF, |next| &next.token);
        let ends_count = matches!(next, Token::EOF | Token::VerticalBarRightAngleBracket)
            || is_any_word(
                next,
                &[
                    "WITH", "PER", "DIVERSE", "ORDER", "OFFSET", "LIMIT", "FETCH",
                ],
            )
            || is_any_word(next, &SET_OPERATORS);
        if clause[position].token == Token::Mod && ends_count {
            clause[position].token = Token::make_keyword("PERCENT");
        }
        if is_word(&clause[position].token, "PER") {
            return;
        }
    }
}

pub(super) fn expr(cursor: &mut Cursor, clause: &str, what: &str) -> Result<Expr> {
    if matches!(cursor.peek(0), Token::EOF | Token::Comma) || cursor.sees("ORDER BY") {
        return Err(cursor.expected(clause, what));
    }
    cursor.expr().map_err(|error| in_clause(error, clause))
}

fn expr_after(word: &str, cursor: &mut Cursor, clause: &str, what: &str) -> Result<Option<Expr>> {
    cursor
        .eat_words(word)
        .then(|| expr(cursor, clause, &format!("{what} after {word}")))
        .transpose()
}

fn ends_query(cursor: &Cursor) -> bool {
    matches!(
        cursor.peek(0),
        Token::EOF | Token::VerticalBarRightAngleBracket
    )
}
