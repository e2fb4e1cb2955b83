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
use futures::future::BoxFuture;

use super::pieces;
use super::pieces::Piece;
use crate::session::SkylineContext;

/// [`SkylineContext::skyline_plan`], with columns in any letter case.
pub fn plan_in_any_case<'a>(
    context: &'a SessionContext,
    sql: &'a str,
) -> BoxFuture<'a, Result<LogicalPlan>> {
    Box::pin(in_any_case(sql, move |sql| async move {
        with_known_sort_keys(context.skyline_plan(&sql).await?)
    }))
}

/// The place of an error is one in `sql`.
pub async fn in_any_case<T, F: Future<Output = Result<T>>>(
    sql: &str,
    plan: impl Fn(String) -> F,
) -> Result<T> {
    let mut error = match plan(sql.to_owned()).await {
        Ok(planned) => return Ok(planned),
        Err(error) if error.iter().all(|own| missing_column(own).is_none()) => return Err(error),
        Err(error) => error,
    };
    let mut draft = Draft {
        sql,
        pieces: pieces::of(sql).pieces,
        names: BTreeMap::new(),
    };
    loop {
        let (text, places) = draft.render();
        let mut respelled = Vec::new();
        for (missing, columns) in Vec::from_iter(error.iter().filter_map(missing_column)) {
            let mut found = draft.respelling(missing, columns, &text, &places);
            for probe in draft.probes(missing, &text, &places) {
                if found.is_none()
                    && let Err(answer) = plan(probe).await
                    && let Some((_, columns)) = missing_column(&answer)
                {
                    found = draft.respelling(missing, columns, &text, &places);
                }
            }
            respelled.extend(found);
        }
        if respelled.is_empty() {
            return Err(draft.relocated(error, &text, &places));
        }
        draft.names.extend(respelled);
        error = match plan(draft.render().0).await {
            Ok(planned) => return Ok(planned),
            Err(error) => error,
        };
    }
}

/// DataFusion plans `ORDER BY t.name` without looking the name up, and fails only later.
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

/// `name` as SQL must have it to keep its letter case.
pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

struct Draft<'a> {
    sql: &'a str,
    pieces: Vec<Piece>,
    /// The new text of some pieces.
    names: BTreeMap<usize, String>,
}

impl Draft<'_> {
    /// The text, and where each piece is in it.
    fn render(&self) -> (String, Vec<Range<usize>>) {
        let (mut text, mut places) = (String::new(), Vec::new());
        for (position, piece) in self.pieces.iter().enumerate() {
            let start = text.len();
            text += self
                .names
                .get(&position)
                .map_or(&self.sql[piece.bytes.clone()], String::as_str);
            places.push(start..text.len());
        }
        (text, places)
    }

    /// An error in ORDER BY lists the selected columns alone, and one in a subquery none of the outer
    /// ones. These are `text` with an unknown column in each select list and WHERE around `missing`,
    /// the innermost first, so that their errors list the rest.
    fn probes(&self, missing: &Column, text: &str, places: &[Range<usize>]) -> Vec<String> {
        let start = missing
            .spans()
            .first()
            .map_or(text.len(), |span| pieces::bytes_of(text, span).start);
        let mut depth = 0_usize;
        let before = self
            .pieces
            .iter()
            .zip(places)
            .rev()
            .filter(|(_, place)| place.end <= start);
        let selects = before.filter(|(piece, _)| {
            match piece.token {
                Token::RParen => depth += 1,
                Token::LParen => depth = depth.saturating_sub(1),
                _ => {}
            }
            depth == 0
                && matches!(&piece.token, Token::Word(word) if [Keyword::SELECT, Keyword::WHERE].contains(&word.keyword))
        });
        let probe = |(_, select): (_, &Range<usize>)| {
            let (head, tail) = text.split_at(select.end);
            if !text[select.clone()].eq_ignore_ascii_case("WHERE") {
                return format!("{head} \"no such column\",{tail}");
            }
            // A subquery in the rest of the condition would fail first.
            let count = |token: Token| {
                self.pieces
                    .iter()
                    .zip(places)
                    .filter(|(piece, place)| place.end < select.end && piece.token == token)
                    .count()
            };
            format!(
                "{head} \"no such column\"{}",
                ")".repeat(count(Token::LParen).saturating_sub(count(Token::RParen)))
            )
        };
        selects.take(8).map(probe).collect()
    }

    fn respelling(
        &self,
        missing: &Column,
        columns: &[Column],
        text: &str,
        places: &[Range<usize>],
    ) -> Option<(usize, String)> {
        let is_meant = |column: &&Column| {
            let tables =
                [column, missing].map(|column| column.relation.as_ref().map(|table| table.table()));
            column.name.to_lowercase() == missing.name.to_lowercase()
                && (tables[1].is_none() || tables[0] == tables[1])
        };
        let spellings: BTreeSet<_> = columns
            .iter()
            .filter(is_meant)
            .map(|column| &column.name)
            .collect();
        let [spelling] = Vec::from_iter(spellings)[..] else {
            return None;
        };
        // Some names come without their place. The first is tried first, as a later one may be an alias.
        let place = missing
            .spans()
            .first()
            .map_or(0..text.len(), |span| pieces::bytes_of(text, span));
        let is_at_fault = |&position: &usize| {
            place.contains(&places[position].start)
                && !self.names.contains_key(&position)
                && self.may_be_column(position, &missing.name)
        };
        (0..places.len())
            .find(is_at_fault)
            .map(|position| (position, quoted(spelling)))
    }

    fn may_be_column(&self, position: usize, name: &str) -> bool {
        let is_solid = |token: &&Token| !matches!(token, Token::Whitespace(_));
        let before = self.pieces[..position]
            .iter()
            .rev()
            .map(|piece| &piece.token)
            .find(is_solid);
        let after = self.pieces[position + 1..]
            .iter()
            .map(|piece| &piece.token)
            .find(is_solid);
        let names_other = matches!(before, Some(Token::Word(word)) if [Keyword::JOIN, Keyword::INTO, Keyword::AS].contains(&word.keyword));
        let is_name = matches!(&self.pieces[position].token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(name));
        is_name && !names_other && !matches!(after, Some(Token::LParen | Token::Period))
    }

    fn relocated(
        &self,
        error: DataFusionError,
        text: &str,
        places: &[Range<usize>],
    ) -> DataFusionError {
        let Some(mut diagnostic) = error
            .diagnostic()
            .filter(|_| !self.names.is_empty())
            .cloned()
        else {
            return error;
        };
        let original = |offset: usize| {
            let piece = self
                .pieces
                .get(places.partition_point(|place| place.start < offset));
            pieces::location_of(
                self.sql,
                piece.map_or(self.sql.len(), |piece| piece.bytes.start),
            )
        };
        let bytes = diagnostic.span.map(|span| pieces::bytes_of(text, span));
        diagnostic.span = bytes.map(|bytes| Span::new(original(bytes.start), original(bytes.end)));
        error.with_diagnostic(diagnostic)
    }
}

/// The column that was not found, and those that were there.
pub fn missing_column(error: &DataFusionError) -> Option<(&Column, &[Column])> {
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
