//! The logical node of the forms that judge each row by all others, once a skyline has made them few.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNodeCore};
use serde::{Deserialize, Serialize};

use super::plan_of;
use crate::spec::{DimensionSpec, Direction, SkylineSpec};

/// A measure of how far behind the skyline a row lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) enum Depth {
    Level,
    Dominators,
}

impl Depth {
    pub(crate) const BOTH: [Self; 2] = [Self::Level, Self::Dominators];

    pub(crate) fn function(self) -> &'static str {
        match self {
            Self::Level => "skyline_level",
            Self::Dominators => "skyline_dominators",
        }
    }

    pub(crate) fn of_the_front(self) -> i64 {
        i64::from(self == Self::Level)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) enum Rule {
    /// Keeps all rows, and adds a column of this name.
    Number(Depth, String),
    /// The constants are the tolerances of those ranked axes that have one.
    Thin { has_tolerance: Vec<bool> },
    /// The constants are the targets. A second input holds the rivals' values.
    Reverse,
    /// The constants are the count, the weight and any targets.
    Diverse,
}

impl Rule {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Number(Depth::Level, _) => "skyline_level()",
            Self::Number(Depth::Dominators, _) => "skyline_dominators()",
            Self::Thin { .. } => "WITHIN",
            Self::Reverse => "REVERSE SKYLINE OF",
            Self::Diverse => "DIVERSE BY",
        }
    }
}

/// Applies a rule within each `DIFF` group.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Pick {
    pub(crate) inputs: Vec<LogicalPlan>,
    /// Over columns of the first input.
    pub(crate) spec: SkylineSpec,
    pub(crate) rule: Rule,
    pub(crate) constants: Vec<Expr>,
    schema: DFSchemaRef,
}

impl Pick {
    pub(crate) fn over(
        inputs: impl Into<Vec<LogicalPlan>>,
        spec: SkylineSpec,
        rule: Rule,
        constants: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        // The skyline below has seen to `DISTINCT` and to the limit.
        let spec = SkylineSpec {
            complete: spec.complete,
            ..SkylineSpec::new(spec.dimensions)
        };
        Self::new(inputs.into(), spec, rule, constants).map(plan_of)
    }

    fn new(
        inputs: Vec<LogicalPlan>,
        spec: SkylineSpec,
        rule: Rule,
        constants: Vec<Expr>,
    ) -> Result<Self> {
        let mut schema = Arc::clone(inputs[0].schema());
        if let Rule::Number(_, name) = &rule {
            let added = vec![Field::new(name, DataType::Int64, false)];
            schema = Arc::new(schema.join(&DFSchema::from_unqualified_fields(
                added.into(),
                Default::default(),
            )?)?);
        }
        Ok(Self {
            inputs,
            spec,
            rule,
            constants,
            schema,
        })
    }

    /// The node's own part of the clause, with `name` for each axis's values.
    pub(crate) fn show(&self, name: impl Fn(&DimensionSpec) -> String) -> String {
        let is_ranked = !matches!(self.rule, Rule::Reverse | Rule::Diverse);
        let axis = |axis: &DimensionSpec| match is_ranked || axis.direction == Direction::Diff {
            true => axis.show(name(axis)),
            false => name(axis),
        };
        let dimensions: Vec<_> = self.spec.dimensions.iter().map(axis).collect();
        let constants: Vec<_> = self
            .constants
            .iter()
            .map(|constant| constant.human_display().to_string())
            .collect();
        let dimensions = dimensions.join(", ");
        match (&self.rule, &constants[..]) {
            (Rule::Number(..), _) => format!("{} OF {dimensions}", self.rule.name()),
            (Rule::Thin { .. }, _) => format!("{dimensions} WITHIN ({})", constants.join(", ")),
            (Rule::Diverse, [count, _]) => format!("{count} DIVERSE BY ({dimensions})"),
            (Rule::Diverse, [count, weight, targets @ ..]) => format!(
                "{count} DIVERSE BY ({dimensions}) NEAR ({}) WEIGHT {weight}",
                targets.join(", ")
            ),
            _ => format!("REVERSE ({dimensions}) NEAR ({})", constants.join(", ")),
        }
    }
}

/// The schema follows from the rest.
impl PartialOrd for Pick {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (&self.inputs, &self.spec, &self.rule, &self.constants).partial_cmp(&(
            &other.inputs,
            &other.spec,
            &other.rule,
            &other.constants,
        ))
    }
}

impl UserDefinedLogicalNodeCore for Pick {
    fn name(&self) -> &str {
        "SkylinePick"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        self.inputs.iter().collect()
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.spec
            .exprs()
            .chain(self.constants.iter().cloned())
            .collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "SkylinePick: {}",
            self.show(|axis| axis.expr.to_string())
        )
    }

    fn with_exprs_and_inputs(
        &self,
        mut exprs: Vec<Expr>,
        inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        let constants = exprs
            .split_off(self.spec.dimensions.len())
            .into_iter()
            .map(Expr::unalias)
            .collect();
        Self::new(
            inputs,
            self.spec.with_exprs(exprs),
            self.rule.clone(),
            constants,
        )
    }

    /// DataFusion adds the columns of [`Self::expressions`].
    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        let columns = |input: &LogicalPlan| 0..input.schema().fields().len();
        let own = output_columns
            .iter()
            .copied()
            .filter(|column| columns(&self.inputs[0]).contains(column));
        Some(
            std::iter::once(own.collect())
                .chain(
                    self.inputs[1..]
                        .iter()
                        .map(|rivals| columns(rivals).collect()),
                )
                .collect(),
        )
    }
}
