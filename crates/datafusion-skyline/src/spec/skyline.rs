//! What it takes for one row to beat another, in the terms of the operators.
//!
//! The richer dimensions of SQL come down to these: `NEAR`, `PRIOR TO` and `RELAX` are each `MIN`
//! of a computed value.
//!
//! A `DIFF` dimension is a grouping one: rows compete only if they agree in it. The *default rule*
//! for NULL compares two rows only where both have a value.

use std::fmt;

use datafusion::common::{Column, DFSchema, Result, internal_err};
use datafusion::logical_expr::Expr;
use serde::{Deserialize, Serialize};
use skyline_kernels::{Criterion, Nulls, SkylineVariant};

use super::options::NullRule;

/// Which values of a dimension are better. Without a `NULLS` clause, NULL follows `skyline.nulls`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) enum Direction {
    Min(Option<NullRule>),
    Max(Option<NullRule>),
    Diff,
}

impl Direction {
    /// This direction for `skyline_kernels`, under the session's NULL `setting`. `None` for `DIFF`.
    pub(crate) fn criterion(self, setting: NullRule) -> Option<Criterion> {
        let (Self::Min(rule) | Self::Max(rule)) = self else {
            return None;
        };
        let nulls = match rule.unwrap_or(setting) {
            NullRule::Ignore => Nulls::Ignore,
            NullRule::First => Nulls::First,
            NullRule::Last => Nulls::Last,
        };
        Some(Criterion {
            maximize: matches!(self, Self::Max(_)),
            nulls,
        })
    }

    /// This direction, with `setting` as its NULL rule if it has none.
    pub(crate) fn or_nulls(self, setting: NullRule) -> Self {
        match self {
            Self::Min(None) | Self::Max(None) => self.with_nulls(setting),
            _ => self,
        }
    }

    pub(crate) fn with_nulls(self, rule: NullRule) -> Self {
        match self {
            Self::Min(_) => Self::Min(Some(rule)),
            Self::Max(_) => Self::Max(Some(rule)),
            Self::Diff => Self::Diff,
        }
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (word, rule) = match self {
            Self::Min(rule) => ("MIN", *rule),
            Self::Max(rule) => ("MAX", *rule),
            Self::Diff => ("DIFF", None),
        };
        f.write_str(word)?;
        f.write_str(match rule {
            Some(NullRule::First) => " NULLS FIRST",
            Some(NullRule::Last) => " NULLS LAST",
            Some(NullRule::Ignore) | None => "",
        })
    }
}

/// One dimension of a skyline: a value, and which way is better.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) struct DimensionSpec {
    #[serde(skip)]
    pub(crate) expr: Expr,
    pub(crate) direction: Direction,
    /// The name under which messages and plans show it.
    pub(crate) label: String,
    /// Whether the values are lists, each element of which is a dimension.
    pub(crate) is_each: bool,
    /// Set if a NULL under the default rule is an error. It names the clause that cannot handle
    /// one, such as `LEVELS`, for messages only.
    pub(crate) requires_complete_for: Option<String>,
}

impl DimensionSpec {
    pub(crate) fn new(expr: Expr, direction: Direction) -> Self {
        let label = match &expr {
            Expr::Column(column) => column.name.clone(),
            expr => expr.schema_name().to_string(),
        };
        Self {
            expr: expr.unalias(),
            direction,
            label,
            is_each: false,
            requires_complete_for: None,
        }
    }

    pub(crate) fn diff(expr: Expr) -> Self {
        Self::new(expr, Direction::Diff)
    }

    /// The dimension's column. In a `Skyline` or `Preference` node, every dimension is a column.
    pub(crate) fn column(&self) -> Result<&Column> {
        match &self.expr {
            Expr::Column(column) => Ok(column),
            other => internal_err!("a rule turned a dimension into {other}"),
        }
    }

    /// The dimension in SQL, with `name` for its values.
    pub(crate) fn show(&self, name: impl fmt::Display) -> String {
        let each = if self.is_each { "EACH " } else { "" };
        format!("{each}{name} {}", self.direction)
    }
}

/// The parameters of a skyline: its dimensions, and which rows it keeps.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) struct SkylineSpec {
    pub(crate) dimensions: Vec<DimensionSpec>,
    /// Whether only one stays of each set of rows that are equal on all dimensions.
    pub(crate) distinct: bool,
    /// Whether a NULL in any dimension but a `DIFF` one is an error.
    pub(crate) complete: bool,
    pub(crate) variant: SkylineVariant,
}

impl SkylineSpec {
    pub(crate) fn new(dimensions: Vec<DimensionSpec>) -> Self {
        Self {
            dimensions,
            distinct: false,
            complete: false,
            variant: SkylineVariant::Front,
        }
    }

    pub(crate) fn exprs(&self) -> impl Iterator<Item = Expr> {
        self.dimensions
            .iter()
            .map(|dimension| dimension.expr.clone())
    }

    pub(crate) fn diffs(&self) -> impl Iterator<Item = &DimensionSpec> {
        self.dimensions
            .iter()
            .filter(|dimension| dimension.direction == Direction::Diff)
    }

    /// Whether dominated rows may be dropped early, before the final skyline. With `EACH`, every
    /// list's length must be checked first, and `LEVELS ALL` keeps every row.
    pub(crate) fn can_be_reduced(&self) -> bool {
        !self.has_lists() && self.variant != SkylineVariant::ALL_LEVELS
    }

    pub(crate) fn has_lists(&self) -> bool {
        self.dimensions.iter().any(|dimension| dimension.is_each)
    }

    /// Whether a NULL in the input can make the skyline fail.
    pub(crate) fn may_raise(&self) -> bool {
        let refuses_nulls = |dimension: &DimensionSpec| dimension.requires_complete_for.is_some();
        self.complete || self.dimensions.iter().any(refuses_nulls)
    }

    /// This skyline over other expressions, one for each dimension, under the same labels.
    pub(crate) fn with_exprs(&self, exprs: impl IntoIterator<Item = Expr>) -> Self {
        let with_expr = |(dimension, expr): (&DimensionSpec, Expr)| DimensionSpec {
            expr: expr.unalias(),
            ..dimension.clone()
        };
        Self {
            dimensions: self.dimensions.iter().zip(exprs).map(with_expr).collect(),
            ..*self
        }
    }

    /// The position in `schema` of each dimension's column.
    pub(crate) fn positions(&self, schema: &DFSchema) -> Result<Vec<usize>> {
        self.dimensions
            .iter()
            .map(|dimension| schema.index_of_column(dimension.column()?))
            .collect()
    }

    /// The clause in SQL, with `name` for each dimension's values.
    pub(crate) fn show(&self, name: impl Fn(&DimensionSpec) -> String) -> String {
        let show = |dimension: &DimensionSpec| dimension.show(name(dimension));
        let dimensions: Vec<_> = self.dimensions.iter().map(show).collect();
        let distinct = if self.distinct { "DISTINCT " } else { "" };
        let complete = if self.complete { "COMPLETE " } else { "" };
        let variant = match self.variant {
            SkylineVariant::Front => String::new(),
            SkylineVariant::ALL_LEVELS => " LEVELS ALL".to_owned(),
            SkylineVariant::Levels(levels) => format!(" LEVELS {levels}"),
            SkylineVariant::Band(width) => format!(" SKYBAND {width}"),
        };
        format!("{distinct}{complete}{}{variant}", dimensions.join(", "))
    }
}
