//! Random FROM clauses.

use rand::prelude::*;

use super::expressions::{self, Expression, ValueType};
use super::queries::{Generator, Query, Sql};
use super::tables::COLUMNS;

/// Joins of more rows than this would keep the oracle too long.
const MAX_JOINED_ROWS: usize = 20_000;

/// A FROM clause and its columns.
pub(crate) struct Source {
    pub sql: Sql,
    pub columns: Vec<Expression>,
    /// An upper bound on its rows.
    pub rows: usize,
}

impl Generator<'_> {
    pub(crate) async fn source(&mut self, depth: usize) -> Source {
        let mut source = self.relation(depth).await;
        let joins: &[usize] = if self.favours_joins {
            &[1, 1, 1, 2]
        } else {
            &[0, 0, 0, 1, 1, 2]
        };
        for _ in 0..*joins.choose(&mut self.rng).unwrap() {
            let right = self.relation(depth).await;
            if (source.rows + 1) * (right.rows + 1) <= MAX_JOINED_ROWS {
                source = self.join(source, right);
            }
        }
        source
    }

    async fn relation(&mut self, depth: usize) -> Source {
        let alias = self.fresh_name("r");
        if depth == 0 || self.rng.random_bool(0.6) {
            let table = self.tables.choose(&mut self.rng).unwrap();
            let column = |(name, kind)| Expression::new(format!("{alias}.\"{name}\""), kind);
            return Source {
                sql: Sql::same(format!("{} {alias}", table.name)),
                columns: COLUMNS.map(column).into(),
                rows: table.rows.num_rows(),
            };
        }
        let Query {
            mut sql,
            kinds,
            rows,
            ..
        } = Box::pin(self.query(depth - 1)).await;
        sql = sql.map(|query| format!("({query})"));
        if self.rng.random_bool(0.2) {
            let view = self.fresh_name("v");
            self.statements
                .push(format!("CREATE VIEW {view} AS {}", sql.ours));
            sql.ours = view;
        }
        let column = |(number, kind)| Expression::new(format!("{alias}.c{number}"), kind);
        Source {
            sql: sql.map(|relation| format!("{relation} {alias}")),
            columns: kinds.into_iter().enumerate().map(column).collect(),
            rows,
        }
    }

    fn join(&mut self, left: Source, right: Source) -> Source {
        const KINDS: [&str; 9] = [
            "INNER",
            "INNER",
            "INNER",
            "LEFT",
            "RIGHT",
            "FULL",
            "LEFT SEMI",
            "LEFT ANTI",
            "CROSS",
        ];
        let rng = &mut self.rng;
        let kind = if self.favours_joins && rng.random() {
            "INNER"
        } else {
            *KINDS.choose(rng).unwrap()
        };
        let both = [&left.columns[..], &right.columns].concat();
        let mut conditions = Vec::new();
        for _ in 0..*[0, 1, 1, 1, 1, 2].choose(rng).unwrap() {
            let kind = *[
                ValueType::Small,
                ValueType::Small,
                ValueType::Small,
                ValueType::Text,
                ValueType::Date,
            ]
            .choose(rng)
            .unwrap();
            let [a, b] =
                [&left, &right].map(|side| expressions::with_kind(rng, &side.columns, kind).sql);
            let equals = if rng.random_bool(0.9) {
                "="
            } else {
                "IS NOT DISTINCT FROM"
            };
            conditions.push(format!("({a} {equals} {b})"));
        }
        if conditions.is_empty() || rng.random_bool(0.2) {
            conditions.push(expressions::condition(rng, &both));
        }
        let on = match kind {
            "CROSS" => String::new(),
            _ => format!(" ON {}", conditions.join(" AND ")),
        };
        Source {
            sql: left.sql.zip(&right.sql, |left, right| {
                format!("{left} {kind} JOIN {right}{on}")
            }),
            rows: (left.rows + 1) * (right.rows + 1),
            columns: if kind.contains(' ') {
                left.columns
            } else {
                both
            },
        }
    }
}
