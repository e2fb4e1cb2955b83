//! The statements about indexes. DataFusion itself runs none of them.
//!
//! ```text
//! CREATE INDEX [IF NOT EXISTS] name ON table USING method
//! method := skyline (column {MIN | MAX | DIFF}, …)
//!         | rank (score [ASC | DESC]) [WITH (depth = n)]
//!         | rank (sum(column) DESC) GROUP BY column [PARTITION BY column]
//! REFRESH INDEX name [FULL]
//! DROP INDEX [IF EXISTS] name
//! SHOW INDEXES
//! ```
//!
//! `DIFF` makes a column a grouping one. `depth` is how many of the best rows an index keeps.

use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::ast::{Expr, Ident, Query, SelectItem, SetExpr};
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use super::calls::plain_call;
use super::errors::in_clause;
use super::grammar::{expr, select_from};
use super::tokens::{Cursor, ParserSettings};
use crate::logical::{IndexAction, IndexDefinition, IndexMethod, IndexStatement, plan_of};
use crate::spec::IndexDirection;

const CREATE: &str = "CREATE INDEX";
const REFRESH: &str = "REFRESH INDEX";
const DROP: &str = "DROP INDEX";
const SHOW: &str = "SHOW INDEXES";

/// `None` for any other statement.
pub(super) async fn plan(
    sql: &str,
    state: &SessionState,
    allows_ddl: bool,
) -> Result<Option<LogicalPlan>> {
    let Some((name, written)) = super::mentions(sql, "INDEX")
        .then(|| parse(sql, state))
        .transpose()?
        .flatten()
    else {
        return Ok(None);
    };
    if !allows_ddl {
        return plan_err!("DDL not supported: statements about indexes");
    }
    let action = match written {
        ParsedAction::Other(action) => action,
        ParsedAction::Create {
            if_not_exists,
            text,
            method,
            query,
        } => {
            let query = state
                .statement_to_plan(Statement::Statement(Box::new(ast::Statement::Query(query))))
                .await?;
            IndexAction::Create {
                definition: Box::new(IndexDefinition {
                    text,
                    method,
                    query,
                }),
                if_not_exists,
            }
        }
    };
    Ok(Some(plan_of(IndexStatement { name, action })))
}

/// What a statement asks, before the query of a `CREATE INDEX` is planned.
enum ParsedAction {
    Create {
        if_not_exists: bool,
        text: String,
        method: IndexMethod,
        query: Box<Query>,
    },
    Other(IndexAction),
}

fn parse(sql: &str, state: &SessionState) -> Result<Option<(String, ParsedAction)>> {
    let Some(syntax) = ParserSettings::from_state(state) else {
        return Ok(None);
    };
    let tokens = syntax.tokens(sql);
    let end = tokens.last().map_or(Span::empty(), |last| {
        Span::new(last.span.end, last.span.end)
    });
    let cursor = &mut Cursor::new(&syntax, &tokens, &TokenWithSpan::new(Token::EOF, end));
    let name = |cursor: &mut Cursor, clause: &str| {
        let is_named = matches!(cursor.peek(0), Token::Word(_)) && !cursor.sees("ON");
        let name = is_named
            .then(|| cursor.parse_with(Parser::parse_identifier))
            .ok_or_else(|| cursor.expected(clause, "the name of an index"))??;
        let folds = name.quote_style.is_none()
            && state.config_options().sql_parser.enable_ident_normalization;
        Result::<_>::Ok(if folds {
            name.value.to_ascii_lowercase()
        } else {
            name.value
        })
    };
    let (clause, name, action) = if cursor.eat_words(CREATE) {
        let if_not_exists = cursor.eat_words("IF NOT EXISTS");
        (
            CREATE,
            name(cursor, CREATE)?,
            create(cursor, if_not_exists)?,
        )
    } else if cursor.eat_words(REFRESH) {
        let name = name(cursor, REFRESH)?;
        let is_full = cursor.eat_words("FULL");
        (
            REFRESH,
            name,
            ParsedAction::Other(IndexAction::Refresh { is_full }),
        )
    } else if cursor.eat_words(DROP) {
        let if_exists = cursor.eat_words("IF EXISTS");
        let action = ParsedAction::Other(IndexAction::Drop { if_exists });
        (DROP, name(cursor, DROP)?, action)
    } else if cursor.eat_words(SHOW) {
        (SHOW, String::new(), ParsedAction::Other(IndexAction::Show))
    } else {
        return Ok(None);
    };
    while cursor.eat(&Token::SemiColon) {}
    match cursor.peek(0) {
        Token::EOF => Ok(Some((name, action))),
        _ => Err(cursor.expected(clause, "the end of the statement")),
    }
}

fn expect(cursor: &mut Cursor, token: Token) -> Result<()> {
    match cursor.eat(&token) {
        true => Ok(()),
        false => Err(cursor.expected(CREATE, &format!("'{token}'"))),
    }
}

fn create(cursor: &mut Cursor, if_not_exists: bool) -> Result<ParsedAction> {
    if !cursor.eat_words("ON") {
        return Err(cursor.expected(CREATE, "ON and a table"));
    }
    let table = cursor
        .parse_with(Parser::parse_table_factor)
        .map_err(|error| in_clause(error, CREATE))?;
    let (method, exprs, text) = if cursor.eat_words("USING SKYLINE") {
        skyline(cursor)?
    } else if cursor.eat_words("USING RANK") {
        rank(cursor)?
    } else {
        return Err(cursor.expected(CREATE, "USING skyline or USING rank"));
    };
    let mut query = select_from(table)?;
    if let SetExpr::Select(select) = &mut *query.body {
        let item = |(position, expr)| SelectItem::ExprWithAlias {
            expr,
            alias: Ident::with_quote('"', format!("part {position}")),
        };
        select.projection = exprs.into_iter().enumerate().map(item).collect();
    }
    Ok(ParsedAction::Create {
        if_not_exists,
        text,
        method,
        query,
    })
}

/// Reads a method's arguments. Gives the method, the expressions that it indexes, and its SQL text.
fn skyline(cursor: &mut Cursor) -> Result<(IndexMethod, Vec<Expr>, String)> {
    expect(cursor, Token::LParen)?;
    let mut directions = Vec::new();
    let mut columns = Vec::new();
    let mut written = Vec::new();
    while columns.is_empty() || cursor.eat(&Token::Comma) {
        let column = expr(cursor, CREATE, "a column")?;
        let mut choices = [
            ("MIN", IndexDirection::Min),
            ("MAX", IndexDirection::Max),
            ("DIFF", IndexDirection::Diff),
        ]
        .into_iter();
        let Some((word, direction)) = choices.find(|(word, _)| cursor.eat_words(word)) else {
            return Err(cursor.expected(CREATE, &format!("MIN, MAX or DIFF after {column}")));
        };
        written.push(format!("{column} {word}"));
        directions.push(direction);
        columns.push(column);
    }
    expect(cursor, Token::RParen)?;
    Ok((
        IndexMethod::Skyline(directions),
        columns,
        format!("USING skyline ({})", written.join(", ")),
    ))
}

fn rank(cursor: &mut Cursor) -> Result<(IndexMethod, Vec<Expr>, String)> {
    expect(cursor, Token::LParen)?;
    let score = expr(cursor, CREATE, "a score")?;
    let is_descending = !cursor.eat_words("ASC") && cursor.eat_words("DESC");
    expect(cursor, Token::RParen)?;
    let mut text = format!(
        "USING rank ({score} {})",
        if is_descending { "DESC" } else { "ASC" }
    );
    let summed = plain_call("sum", &score).filter(|args| args.len() == 1);
    if summed.is_none() && !cursor.sees("GROUP BY") {
        let depth = cursor
            .eat_words("WITH")
            .then(|| depth(cursor))
            .transpose()?;
        text.extend(depth.map(|depth| format!(" WITH (depth = {depth})")));
        return Ok((
            IndexMethod::Rank {
                is_descending,
                depth,
            },
            vec![score],
            text,
        ));
    }
    let Some(mut exprs) = summed.filter(|_| is_descending && cursor.sees("GROUP BY")) else {
        return plan_err!(
            "{CREATE}: groups are ranked as in USING rank (sum(bytes) DESC) GROUP BY user_id"
        );
    };
    for words in ["GROUP BY", "PARTITION BY"] {
        if cursor.eat_words(words) {
            exprs.push(expr(cursor, CREATE, "a column")?);
            text += &format!(" {words} {}", exprs[exprs.len() - 1]);
        }
        if *cursor.peek(0) == Token::Comma {
            return Err(cursor.expected(CREATE, &format!("one column after {words}")));
        }
    }
    Ok((IndexMethod::Sums, exprs, text))
}

fn depth(cursor: &mut Cursor) -> Result<u64> {
    expect(cursor, Token::LParen)?;
    let is_named = cursor.eat_words("DEPTH") && cursor.eat(&Token::Eq);
    let number = cursor.peek(0).clone();
    match number.to_string().parse() {
        Ok(depth @ 1..) if is_named && cursor.eat(&number) => {
            expect(cursor, Token::RParen).map(|()| depth)
        }
        _ => Err(cursor.expected(CREATE, "depth = and a positive integer")),
    }
}
