//! Random expressions whose values do not depend on how a query is run.

use rand::prelude::*;

/// The type of a generated expression.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum ValueType {
    /// An integer that arithmetic does not overflow.
    Small,
    Big,
    Float,
    Text,
    Date,
    Timestamp,
    Decimal,
    Boolean,
}

/// A generated expression and its type.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Expression {
    pub sql: String,
    pub kind: ValueType,
}

impl Expression {
    pub(crate) fn new(sql: impl Into<String>, kind: ValueType) -> Self {
        Self {
            sql: sql.into(),
            kind,
        }
    }

    /// Whether equal values are alike in every way, as `0.0` and `-0.0` are not.
    pub(crate) fn is_exact(&self) -> bool {
        self.kind != ValueType::Float
    }

    pub(crate) fn null(kind: ValueType) -> Self {
        let name = match kind {
            ValueType::Small | ValueType::Big => "BIGINT",
            ValueType::Float => "DOUBLE",
            ValueType::Text => "VARCHAR",
            ValueType::Date => "DATE",
            ValueType::Timestamp => "TIMESTAMP(6)",
            ValueType::Decimal => "DECIMAL(30, 2)",
            ValueType::Boolean => "BOOLEAN",
        };
        Self::new(format!("CAST(NULL AS {name})"), kind)
    }
}

/// One of the `scope` that passes `test`, or else a NULL of `fallback`.
fn one_that(
    rng: &mut StdRng,
    scope: &[Expression],
    test: impl Fn(&Expression) -> bool,
    fallback: ValueType,
) -> Expression {
    let fitting = scope.iter().filter(|expression| test(expression));
    fitting
        .choose(rng)
        .cloned()
        .unwrap_or(Expression::null(fallback))
}

pub(crate) fn with_kind(rng: &mut StdRng, scope: &[Expression], kind: ValueType) -> Expression {
    one_that(rng, scope, |expression| expression.kind == kind, kind)
}

pub(crate) fn exact(rng: &mut StdRng, scope: &[Expression]) -> Expression {
    one_that(rng, scope, Expression::is_exact, ValueType::Small)
}

fn small(rng: &mut StdRng, scope: &[Expression]) -> String {
    with_kind(rng, scope, ValueType::Small).sql
}

pub(crate) fn scalar(rng: &mut StdRng, scope: &[Expression]) -> Expression {
    let (a, b) = (small(rng, scope), small(rng, scope));
    let float = with_kind(rng, scope, ValueType::Float).sql;
    match rng.random_range(0..24) {
        0 => Expression::new(format!("(CAST({a} AS BIGINT) + {b})"), ValueType::Small),
        1 => Expression::new(format!("({a} % 3)"), ValueType::Small),
        2 => Expression::new(format!("coalesce({a}, 2)"), ValueType::Small),
        3 => Expression::new(format!("nullif({a}, {b})"), ValueType::Small),
        4 => Expression::new(format!("({float} * 0.5 + {a})"), ValueType::Float),
        5 => Expression::new(format!("({a} < {b})"), ValueType::Boolean),
        _ => scope.choose(rng).unwrap().clone(),
    }
}

pub(crate) fn aggregate(rng: &mut StdRng, scope: &[Expression]) -> Expression {
    let of = exact(rng, scope);
    match rng.random_range(0..4) {
        0 => Expression::new("count(*)", ValueType::Small),
        1 => Expression::new(format!("sum({})", small(rng, scope)), ValueType::Small),
        2 => Expression::new(format!("min({})", of.sql), of.kind),
        _ => Expression::new(format!("max({})", of.sql), of.kind),
    }
}

pub(crate) fn window(rng: &mut StdRng, scope: &[Expression]) -> Expression {
    let key = exact(rng, scope).sql;
    let value = small(rng, scope);
    let sql = match rng.random_range(0..3) {
        0 => format!("count(*) OVER (PARTITION BY {key})"),
        1 => format!("sum({value}) OVER (PARTITION BY {key})"),
        _ => format!("CAST(rank() OVER (ORDER BY {key}) AS BIGINT)"),
    };
    Expression::new(sql, ValueType::Small)
}

/// It reads no floats: DataFusion's own pruning of Parquet files overlooks NaN.
pub(crate) fn condition(rng: &mut StdRng, scope: &[Expression]) -> String {
    let a = small(rng, scope);
    let b = small(rng, scope);
    let bound = rng.random_range(0..4);
    match rng.random_range(0..7) {
        0 => format!("{a} >= {bound}"),
        1 => format!("{a} <= {}", 3 * bound),
        2 => format!("{a} <> {bound}"),
        3 => format!("{a} <= {b}"),
        4 => format!("({a} IS NULL OR {b} > {bound})"),
        5 => format!("{a} % 2 = 0"),
        _ => format!("{} IS NOT NULL", exact(rng, scope).sql),
    }
}
