//! Lets an unquoted name find a column in any letter case.
//!
//! A statement is planned as it was written. Only a name that then finds no column, and matches one
//! spelling of one, is put in quotes, and planning starts again. So what DataFusion accepts keeps its
//! meaning.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Column, SchemaError, Span};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::prelude::SessionContext;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::Token;
use datafusion_skyline::SkylineContext;
use futures::future::BoxFuture;

use crate::lexer;
use crate::lexer::Lexeme;
use crate::vocabulary::quoted;

/// [`SkylineContext::skyline_plan`], with columns in any letter case.
pub(crate) fn plan_in_any_case<'a>(
    context: &'a SessionContext,
    sql: &'a str,
) -> BoxFuture<'a, Result<LogicalPlan>> {
    Box::pin(in_any_case(sql, move |sql| async move {
        with_known_sort_keys(context.skyline_plan(&sql).await?)
    }))
}

/// Calls `plan` on `sql`, and again for as long as respelling a missing column may help. The place
/// of an error is one in `sql`.
pub(crate) async fn in_any_case<T, F: Future<Output = Result<T>>>(
    sql: &str,
    plan: impl Fn(String) -> F,
) -> Result<T> {
    let mut error = match plan(sql.to_owned()).await {
        Err(error) if error.iter().any(|part| missing_column(part).is_some()) => error,
        outcome => return outcome,
    };
    let mut statement = RespelledStatement::new(sql);
    loop {
        let mut respellings = Vec::new();
        for (missing, columns) in Vec::from_iter(error.iter().filter_map(missing_column)) {
            let mut found = statement.respelling(missing, columns);
            // The error may not list the column that was meant; the error of a probe lists others.
            for probe in statement.probes(missing) {
                if found.is_none()
                    && let Err(answer) = plan(probe).await
                    && let Some((_, columns)) = missing_column(&answer)
                {
                    found = statement.respelling(missing, columns);
                }
            }
            respellings.extend(found);
        }
        if respellings.is_empty() {
            return Err(statement.with_original_place(error));
        }
        statement.respell(respellings);
        error = match plan(statement.text.clone()).await {
            Ok(planned) => return Ok(planned),
            Err(error) => error,
        };
    }
}

/// Fails if a sort key names no column, so that the name can be respelled. DataFusion plans `ORDER
/// BY t.name` without looking the name up, and fails only later.
fn with_known_sort_keys(plan: LogicalPlan) -> Result<LogicalPlan> {
    plan.apply_with_subqueries(|node| {
        if let (LogicalPlan::Sort(_) | LogicalPlan::Extension(_), [input]) =
            (node, &node.inputs()[..])
        {
            for key in node.expressions().iter().flat_map(Expr::column_refs) {
                input.schema().index_of_column(key)?;
            }
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(plan)
}

/// A statement in which some names have been replaced by the quoted names of their columns.
struct RespelledStatement<'a> {
    original: &'a str,
    /// The lexemes of `original`.
    lexemes: Vec<Lexeme>,
    /// The new text of some lexemes, by their positions.
    respellings: BTreeMap<usize, String>,
    /// The statement as it now reads.
    text: String,
    /// Where each lexeme is in `text`.
    places: Vec<Range<usize>>,
}

impl<'a> RespelledStatement<'a> {
    fn new(original: &'a str) -> Self {
        let mut statement = Self {
            original,
            lexemes: lexer::lexemes(original),
            respellings: BTreeMap::new(),
            text: String::new(),
            places: Vec::new(),
        };
        statement.respell(Vec::new());
        statement
    }

    /// Adds `respellings`, and rebuilds `text` and `places`.
    fn respell(&mut self, respellings: Vec<(usize, String)>) {
        self.respellings.extend(respellings);
        self.text.clear();
        self.places.clear();
        for (position, lexeme) in self.lexemes.iter().enumerate() {
            let start = self.text.len();
            let written = &self.original[lexeme.bytes.clone()];
            self.text += self.respellings.get(&position).map_or(written, |new| new);
            self.places.push(start..self.text.len());
        }
    }

    /// Where `column` is in the text. Some names come without their place.
    fn place_of(&self, column: &Column) -> Option<Range<usize>> {
        Some(lexer::bytes_of(&self.text, column.spans().first()?))
    }

    /// Statements that are made to fail, so that their errors list more columns.
    ///
    /// An error in ORDER BY lists the selected columns alone, and one in a subquery none of the
    /// outer ones. Each probe has an unknown column in one select list or WHERE around `missing`,
    /// the innermost first.
    fn probes(&self, missing: &Column) -> Vec<String> {
        const MAX_PROBES: usize = 8;
        const UNKNOWN: &str = "\"no such column\"";
        let start = self
            .place_of(missing)
            .map_or(self.text.len(), |at| at.start);
        let before = self.places.partition_point(|place| place.end <= start);
        let mut depth = 0_usize;
        let probe = |position: usize| {
            let (head, tail) = self.text.split_at(self.places[position].end);
            match &self.lexemes[position].token {
                Token::RParen => depth += 1,
                Token::LParen => depth = depth.saturating_sub(1),
                Token::Word(word) if depth == 0 && word.keyword == Keyword::SELECT => {
                    return Some(format!("{head} {UNKNOWN},{tail}"));
                }
                // The probe ends here, since a subquery in the rest of the condition would fail first.
                Token::Word(word) if depth == 0 && word.keyword == Keyword::WHERE => {
                    let earlier = &self.lexemes[..position];
                    let count = |token| earlier.iter().filter(|it| it.token == token).count();
                    let unclosed = count(Token::LParen).saturating_sub(count(Token::RParen));
                    return Some(format!("{head} {UNKNOWN}{}", ")".repeat(unclosed)));
                }
                _ => {}
            }
            None
        };
        Vec::from_iter((0..before).rev().filter_map(probe).take(MAX_PROBES))
    }

    /// The position of the lexeme that names `missing` and its new text, if `columns` has that name
    /// in exactly one spelling.
    fn respelling(&self, missing: &Column, columns: &[Column]) -> Option<(usize, String)> {
        let is_meant = |column: &&Column| {
            let table = column.relation.as_ref().map(|table| table.table());
            let qualifier = missing.relation.as_ref().map(|table| table.table());
            column.name.to_lowercase() == missing.name.to_lowercase()
                && (qualifier.is_none() || qualifier == table)
        };
        let spellings = columns.iter().filter(is_meant).map(|column| &column.name);
        let [spelling] = Vec::from_iter(BTreeSet::from_iter(spellings))[..] else {
            return None;
        };
        // Without a place, the first use of the name is tried first, as a later one may be an alias.
        let place = self.place_of(missing).unwrap_or(0..self.text.len());
        let is_at_fault = |&position: &usize| {
            place.contains(&self.places[position].start)
                && !self.respellings.contains_key(&position)
                && self.may_be_column(position, &missing.name)
        };
        let position = (0..self.places.len()).find(is_at_fault)?;
        Some((position, quoted(spelling)))
    }

    /// Whether the lexeme at `position` is `name`, unquoted, and names no table, alias or function.
    fn may_be_column(&self, position: usize, name: &str) -> bool {
        use Keyword::{AS, INTO, JOIN};
        let token = |position: usize| &self.lexemes[position].token;
        let is_significant = |token: &&Token| !matches!(token, Token::Whitespace(_));
        let before = (0..position).rev().map(token).find(is_significant);
        let mut later = (position + 1..self.lexemes.len()).map(token);
        matches!(token(position), Token::Word(word)
            if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(name))
            && !matches!(before, Some(Token::Word(word)) if matches!(word.keyword, JOIN | INTO | AS))
            && !matches!(
                later.find(is_significant),
                Some(Token::LParen | Token::Period)
            )
    }

    /// `error`, with its place moved from the respelled text to the original.
    fn with_original_place(&self, error: DataFusionError) -> DataFusionError {
        let mut diagnostic = match error.diagnostic() {
            Some(diagnostic) if !self.respellings.is_empty() => diagnostic.clone(),
            _ => return error,
        };
        let original = |offset: usize| {
            let position = self.places.partition_point(|place| place.start < offset);
            let lexeme = self.lexemes.get(position);
            let offset = lexeme.map_or(self.original.len(), |lexeme| lexeme.bytes.start);
            lexer::location_of(self.original, offset)
        };
        let bytes = diagnostic
            .span
            .map(|span| lexer::bytes_of(&self.text, span));
        diagnostic.span = bytes.map(|bytes| Span::new(original(bytes.start), original(bytes.end)));
        error.with_diagnostic(diagnostic)
    }
}

/// The column that was not found, and those that were there.
pub(crate) fn missing_column(error: &DataFusionError) -> Option<(&Column, &[Column])> {
    let DataFusionError::SchemaError(error, _) = error.find_root() else {
        return None;
    };
    match error.as_ref() {
        SchemaError::FieldNotFound {
            field,
            valid_fields,
        } => Some((field, valid_fields)),
        _ => None,
    }
}
