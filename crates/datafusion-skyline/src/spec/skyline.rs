//! What it takes for one row to beat another, in the terms of the operators.
//!
//! The richer dimensions of SQL come down to these: `NEAR`, `PRIOR TO` and `RELAX` are each `MIN`
//! of a computed value.

use std::fmt;

use datafusion::common::{Column, DFSchema, Result, internal_err};
use datafusion::logical_expr::Expr;
use serde::{Deserialize, Serialize};
use skyline_kernels::{Criterion, Nulls, SkylineVariant};

use super::options::NullRule;

/// Which values of a dimension are better. Without a rule of its own, NULL follows the setting.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) enum Direction {
    Min(Option<NullRule>),
    Max(Option<NullRule>),
    Diff,
}

impl Direction {
    /// `None` for `DIFF`.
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

    /// With `setting` in place of a rule that is missing.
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

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) struct DimensionSpec {
    #[serde(skip)]
    pub(crate) expr: Expr,
    pub(crate) direction: Direction,
    /// The name under which messages and plans show it.
    pub(crate) label: String,
    /// Whether the values are lists, each element of which is a dimension.
    pub(crate) is_each: bool,
    /// The form for whose sake a NULL under the default rule is an error.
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

    /// In a node, every axis is a column.
    pub(crate) fn column(&self) -> Result<&Column> {
        match &self.expr {
            Expr::Column(column) => Ok(column),
            other => internal_err!("a rule turned a dimension into {other}"),
        }
    }

    /// How a plan shows it, if `name` stands for its values.
    pub(crate) fn show(&self, name: impl fmt::Display) -> String {
        format!(
            "{}{name} {}",
            if self.is_each { "EACH " } else { "" },
            self.direction
        )
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) struct SkylineSpec {
    pub(crate) dimensions: Vec<DimensionSpec>,
    pub(crate) distinct: bool,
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
        self.dimensions.iter().map(|axis| axis.expr.clone())
    }

    pub(crate) fn diffs(&self) -> impl Iterator<Item = &DimensionSpec> {
        self.dimensions
            .iter()
            .filter(|axis| axis.direction == Direction::Diff)
    }

    /// Whether a step before the last should drop rows. A list's length must be checked first.
    pub(crate) fn can_be_reduced(&self) -> bool {
        !self.has_lists() && self.variant != SkylineVariant::ALL_LEVELS
    }

    pub(crate) fn has_lists(&self) -> bool {
        self.dimensions.iter().any(|axis| axis.is_each)
    }

    /// Whether some values are an error.
    pub(crate) fn may_raise(&self) -> bool {
        self.complete
            || self
                .dimensions
                .iter()
                .any(|axis| axis.requires_complete_for.is_some())
    }

    /// The same over other expressions, under the same labels.
    pub(crate) fn with_exprs(&self, exprs: impl IntoIterator<Item = Expr>) -> Self {
        let axis = |(axis, expr): (&DimensionSpec, Expr)| DimensionSpec {
            expr: expr.unalias(),
            ..axis.clone()
        };
        Self {
            dimensions: self.dimensions.iter().zip(exprs).map(axis).collect(),
            ..*self
        }
    }

    pub(crate) fn positions(&self, schema: &DFSchema) -> Result<Vec<usize>> {
        self.dimensions
            .iter()
            .map(|axis| schema.index_of_column(axis.column()?))
            .collect()
    }

    /// The clause in SQL, with `name` for each axis's values.
    pub(crate) fn show(&self, name: impl Fn(&DimensionSpec) -> String) -> String {
        let dimensions: Vec<_> = self
            .dimensions
            .iter()
            .map(|axis| axis.show(name(axis)))
            .collect();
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
