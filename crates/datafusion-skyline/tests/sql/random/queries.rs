//! Random queries, each with a twin that plain DataFusion can run.
//!
//! Wherever a query has one of our clauses, its twin reads a table that holds the oracle's answer.
//! Where the language leaves a choice among rows open, the rows are made to look the same.

use datafusion::arrow::array::RecordBatch;
use rand::prelude::*;

use super::expressions::{self, Expression, ValueType};
use super::oracle::{Nulls, Oracle, Preference, RowSelection, Stop};
use super::skylines::MAX_DEEP_ROWS;
use super::tables::Table;

/// What the twin selects in the place of a row's depth, which the oracle fills in.
const DEPTH: &str = "CAST(-1 AS BIGINT)";

/// A piece of SQL with our clauses, and its twin for plain DataFusion.
pub(crate) struct Sql {
    pub ours: String,
    pub twin: String,
}

impl Sql {
    pub(crate) fn same(sql: String) -> Self {
        Self {
            ours: sql.clone(),
            twin: sql,
        }
    }

    pub(crate) fn map(&self, around: impl Fn(&str) -> String) -> Self {
        Self {
            ours: around(&self.ours),
            twin: around(&self.twin),
        }
    }

    pub(crate) fn zip(&self, other: &Self, around: impl Fn(&str, &str) -> String) -> Self {
        Self {
            ours: around(&self.ours, &other.ours),
            twin: around(&self.twin, &other.twin),
        }
    }
}

/// A generated query, whose columns are `c0`, `c1` and so on.
pub(crate) struct Query {
    pub sql: Sql,
    pub kinds: Vec<ValueType>,
    pub rows: usize,
    is_ordered: bool,
}

/// The statements of one test case, and the oracle's answer.
pub(crate) struct Case {
    /// The last one is the query.
    pub statements: Vec<String>,
    pub answer: RecordBatch,
    pub is_ordered: bool,
}

/// The maker of random queries over the tables of one seed.
pub(crate) struct Generator<'a> {
    pub rng: StdRng,
    pub tables: &'a [Table],
    pub statements: Vec<String>,
    pub favours_joins: bool,
    pub default_nulls: Nulls,
    oracle: Oracle,
    names: usize,
}

/// A SELECT in the making.
pub(crate) struct Select {
    /// From FROM to HAVING.
    body: Sql,
    pub scope: Vec<Expression>,
    /// The select list, and then all else that the oracle needs to see.
    pub columns: Vec<Expression>,
    selected: usize,
    /// The call that ends the select list, such as `skyline_level()`.
    pub depth: Option<&'static str>,
    pub tail: String,
    pub steps: Vec<Step>,
}

/// A function that applies one of our clauses to the rows.
type Step = Box<dyn FnOnce(&mut RowSelection)>;

impl Select {
    /// How many selected columns are known before the skyline.
    pub(crate) fn columns_without_depth(&self) -> usize {
        self.selected - usize::from(self.depth.is_some())
    }

    pub(crate) fn add(&mut self, expression: Expression) -> usize {
        self.columns.push(expression);
        self.columns.len() - 1
    }

    /// How a clause refers to a column: by its alias, if it has one.
    pub(crate) fn name(&self, column: usize) -> String {
        match column < self.selected {
            true => format!("c{column}"),
            false => self.columns[column].sql.clone(),
        }
    }

    fn list(&self, count: usize) -> String {
        let item = |column: usize| format!("{} AS c{column}", self.columns[column].sql);
        (0..count).map(item).collect::<Vec<_>>().join(", ")
    }
}

impl<'a> Generator<'a> {
    pub(crate) fn new(mut rng: StdRng, tables: &'a [Table], oracle: Oracle) -> Self {
        Self {
            favours_joins: rng.random_bool(0.4),
            rng,
            tables,
            statements: Vec::new(),
            oracle,
            default_nulls: Nulls::Ignore,
            names: 0,
        }
    }

    pub(crate) fn fresh_name(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}{}", self.names)
    }

    pub(crate) async fn case(&mut self) -> Case {
        use Nulls::*;
        self.default_nulls = *[Ignore, Ignore, Ignore, First, Last]
            .choose(&mut self.rng)
            .unwrap();
        self.statements = vec![format!("SET skyline.nulls = '{:?}'", self.default_nulls)];
        let query = self.query(if self.favours_joins { 1 } else { 2 }).await;
        self.statements.push(query.sql.ours);
        Case {
            statements: std::mem::take(&mut self.statements),
            answer: self.oracle.run(&query.sql.twin).await,
            is_ordered: query.is_ordered,
        }
    }

    pub(crate) async fn query(&mut self, depth: usize) -> Query {
        let first = self.select(depth, None).await;
        if self.rng.random_bool(0.85) {
            return first;
        }
        let second = self
            .select(depth.saturating_sub(1), Some(&first.kinds))
            .await;
        Query {
            sql: first
                .sql
                .zip(&second.sql, |a, b| format!("({a}) UNION ALL ({b})")),
            rows: first.rows + second.rows,
            is_ordered: false,
            ..first
        }
    }

    async fn select(&mut self, depth: usize, kinds: Option<&[ValueType]>) -> Query {
        let source = self.source(depth).await;
        let (body, scope, before_relaxed) = self.body(source.sql, source.columns);
        let rng = &mut self.rng;
        let is_small = source.rows <= MAX_DEEP_ROWS;
        let depth = ["skyline_level()", "skyline_dominators()"]
            .into_iter()
            .choose(rng)
            .filter(|_| is_small && kinds.is_none() && rng.random_bool(0.12));
        let mut columns: Vec<_> = match kinds {
            Some(kinds) => kinds
                .iter()
                .map(|&kind| expressions::with_kind(rng, &scope, kind))
                .collect(),
            None => (0..rng.random_range(1..7))
                .map(|_| expressions::scalar(rng, &scope))
                .collect(),
        };
        columns.extend(depth.map(|_| Expression::new(DEPTH, ValueType::Small)));
        let kinds = columns.iter().map(|column| column.kind).collect();
        let mut select = Select {
            body,
            scope,
            selected: columns.len(),
            columns,
            depth,
            tail: String::new(),
            steps: Vec::new(),
        };
        if let Some(keyword) = before_relaxed.filter(|_| self.rng.random_bool(0.12)) {
            self.add_relaxed(&mut select, keyword);
        }
        if depth.is_some() || self.rng.random_bool(0.55) {
            self.add_skyline(&mut select, source.rows);
        } else if is_small && self.rng.random_bool(0.12) {
            self.add_reverse_skyline(&mut select);
        }
        let has_stop = self
            .rng
            .random_bool(if select.steps.is_empty() { 0.7 } else { 0.25 });
        let is_ordered = has_stop && self.add_stop(&mut select);

        let mut sql = select.body.map(|body| {
            format!(
                "SELECT {} {body}{}",
                select
                    .list(select.selected)
                    .replace(DEPTH, depth.unwrap_or_default()),
                select.tail
            )
        });
        let mut rows = source.rows;
        if !select.steps.is_empty() {
            let input = format!(
                "SELECT {} {}",
                select.list(select.columns.len()),
                select.body.twin
            );
            let mut answer = RowSelection::new(self.oracle.run(&input).await);
            select.steps.into_iter().for_each(|step| step(&mut answer));
            let name = self.fresh_name("answer");
            let answer = answer.finish(select.selected);
            rows = answer.num_rows();
            self.oracle.register(&name, answer);
            sql.twin = format!("SELECT * FROM {name}");
        }
        Query {
            sql,
            kinds,
            rows,
            is_ordered,
        }
    }

    /// The clauses up to HAVING, the expressions that may follow them, and the keyword with which
    /// a relaxed condition can.
    fn body(
        &mut self,
        from: Sql,
        mut scope: Vec<Expression>,
    ) -> (Sql, Vec<Expression>, Option<&'static str>) {
        let rng = &mut self.rng;
        let mut clauses = String::new();
        if rng.random_bool(0.4) {
            clauses += &format!(" WHERE {}", expressions::condition(rng, &scope));
        }
        let mut before_relaxed = None;
        if rng.random_bool(0.15) {
            let key = expressions::exact(rng, &scope);
            clauses += &format!(" GROUP BY {}", key.sql);
            scope = (0..4)
                .map(|_| expressions::aggregate(rng, &scope))
                .chain([key])
                .collect();
            if rng.random_bool(0.3) {
                clauses += " HAVING count(*) > 1";
            }
        } else if rng.random_bool(0.1) {
            let window = expressions::window(rng, &scope);
            scope.extend(std::iter::repeat_n(window, 4));
        } else {
            before_relaxed = Some(if clauses.is_empty() { "WHERE" } else { "AND" });
        }
        (
            from.map(|from| format!("FROM {from}{clauses}")),
            scope,
            before_relaxed,
        )
    }

    /// A column of the select list, or another expression.
    pub(crate) fn column_for_clause(&mut self, select: &mut Select) -> usize {
        match self.rng.random_bool(0.3) {
            true => self.rng.random_range(0..select.columns_without_depth()),
            false => select.add(expressions::scalar(&mut self.rng, &select.scope)),
        }
    }

    /// Gives whether the order is the same for all right answers.
    fn add_stop(&mut self, select: &mut Select) -> bool {
        let is_percent = self.rng.random_bool(0.25);
        let counts: &[usize] = if is_percent {
            &[0, 1, 7, 50, 100]
        } else {
            &[0, 1, 1, 3, 3, 10, 40, 1500]
        };
        let mut stop = Stop {
            offset: *[0, 0, 0, 1, 5].choose(&mut self.rng).unwrap(),
            count: *counts.choose(&mut self.rng).unwrap(),
            is_percent,
            with_ties: self.rng.random_bool(0.4),
            per: Vec::new(),
        };
        let mut columns: Vec<_> = (0..select.selected).collect();
        columns.shuffle(&mut self.rng);
        // DataFusion cannot sort by an unselected aggregate, or by a column named like an alias.
        let unselected = expressions::scalar(&mut self.rng, &select.scope);
        if unselected.sql.ends_with('"') && !select.tail.contains("DISTINCT") && self.rng.random() {
            columns.insert(0, select.add(unselected));
        }
        let is_total = !stop.with_ties || stop.offset > 0;
        if !is_total {
            columns.truncate(self.rng.random_range(1..3));
        }
        if self.rng.random_bool(0.25) {
            stop.per = (0..select.selected).choose_multiple(&mut self.rng, 2);
            stop.per.truncate(self.rng.random_range(1..3));
        }
        let mut written = Vec::new();
        let mut keys = Vec::new();
        for column in columns {
            let larger_first = self.rng.random();
            let nulls = *[Nulls::First, Nulls::Last].choose(&mut self.rng).unwrap();
            let direction = if larger_first { "DESC" } else { "ASC" };
            written.push(format!(
                "{} {direction} NULLS {nulls:?}",
                select.name(column)
            ));
            keys.push(Preference {
                column,
                larger_first,
                nulls,
            });
        }
        select.tail += &format!(" ORDER BY {}", written.join(", "));
        let if_so = |is: bool, text: &str| if is { text.to_owned() } else { String::new() };
        let per: Vec<_> = stop.per.iter().map(|&column| select.name(column)).collect();
        select.tail += &[
            if_so(stop.offset > 0, &format!(" OFFSET {}", stop.offset)),
            format!(" STOP AFTER {}", stop.count),
            if_so(stop.is_percent, "%"),
            if_so(stop.with_ties, " WITH TIES"),
            if_so(!per.is_empty(), &format!(" PER {}", per.join(", "))),
        ]
        .concat();
        select.steps.push(Box::new(move |rows| {
            rows.sort(&keys);
            rows.stop_after(&stop, &keys);
        }));
        is_total
    }
}
