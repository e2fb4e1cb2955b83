//! The logical node of `skyline_level()`, `WITHIN`, `REVERSE SKYLINE OF` and `DIVERSE BY`.
//!
//! Each of these is a *form*: a step that compares the rows of a group with each other. The `DIFF`
//! (grouping) dimensions make the groups. A row's *depth* is its level or its number of dominators,
//! and a *tolerance* is the value after `WITHIN`.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{DFSchemaRef, Result, internal_datafusion_err};
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNodeCore};

use super::plan_of;
use crate::spec::{DimensionSpec, Direction, Form, SkylineSpec};

/// The node that applies a [`Form`] within each `DIFF` group.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Preference {
    /// The rows, and for a reverse skyline with `AGAINST` the values of the competing table.
    pub(crate) inputs: Vec<LogicalPlan>,
    /// Every dimension is a column of the first input.
    pub(crate) spec: SkylineSpec,
    pub(crate) form: Form<Expr>,
    schema: DFSchemaRef,
}

impl Preference {
    pub(crate) fn over(
        inputs: impl Into<Vec<LogicalPlan>>,
        spec: SkylineSpec,
        form: Form<Expr>,
    ) -> Result<LogicalPlan> {
        // The skyline below has applied `DISTINCT`, `LEVELS` and `SKYBAND`.
        let spec = SkylineSpec {
            complete: spec.complete,
            ..SkylineSpec::new(spec.dimensions)
        };
        Self::try_new(inputs.into(), spec, form).map(plan_of)
    }

    fn try_new(inputs: Vec<LogicalPlan>, spec: SkylineSpec, form: Form<Expr>) -> Result<Self> {
        let mut schema = Arc::clone(inputs[0].schema());
        if let Form::Depth { name, .. } = &form {
            let added = Schema::new(vec![Field::new(name, DataType::Int64, false)]);
            schema = Arc::new(schema.join(&added.try_into()?)?);
        }
        Ok(Self {
            inputs,
            spec,
            form,
            schema,
        })
    }

    /// The node's part of the clause, with `name` for each dimension's values.
    pub(crate) fn show(&self, name: impl Fn(&DimensionSpec) -> String) -> String {
        let has_directions = matches!(self.form, Form::Depth { .. } | Form::Within { .. });
        let show = |dimension: &DimensionSpec| match has_directions
            || dimension.direction == Direction::Diff
        {
            true => dimension.show(name(dimension)),
            false => name(dimension),
        };
        let dimensions = Vec::from_iter(self.spec.dimensions.iter().map(show)).join(", ");
        match &self.form {
            Form::Depth { .. } => format!("{} OF {dimensions}", self.form.name()),
            Form::Within { tolerances } => format!(
                "{dimensions} WITHIN ({})",
                listed(tolerances.iter().flatten())
            ),
            Form::Reverse { targets } => {
                format!("REVERSE ({dimensions}) NEAR ({})", listed(targets))
            }
            Form::Diverse(spec) => {
                let clause = format!("{} DIVERSE BY ({dimensions})", spec.count.human_display());
                let targets = listed(&spec.targets);
                let weight = spec.weight.human_display();
                match spec.targets.is_empty() {
                    true => clause,
                    false => format!("{clause} NEAR ({targets}) WEIGHT {weight}"),
                }
            }
        }
    }
}

fn listed<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> String {
    let shown = exprs
        .into_iter()
        .map(|expr| expr.human_display().to_string());
    Vec::from_iter(shown).join(", ")
}

/// DataFusion asks for an order, and makes no use of it here.
impl PartialOrd for Preference {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for Preference {
    fn name(&self) -> &str {
        match self.form {
            Form::Depth { .. } => "SkylineDepth",
            Form::Within { .. } => "SkylineWithin",
            Form::Reverse { .. } => "ReverseSkyline",
            Form::Diverse(_) => "Diverse",
        }
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        self.inputs.iter().collect()
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        let parameters = self.form.exprs().into_iter().cloned();
        self.spec.exprs().chain(parameters).collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let shown = self.show(|dimension| dimension.expr.to_string());
        write!(f, "{}: {shown}", self.name())
    }

    fn with_exprs_and_inputs(
        &self,
        mut exprs: Vec<Expr>,
        inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        let mut parameters = exprs.split_off(self.spec.dimensions.len()).into_iter();
        let lost = || internal_datafusion_err!("{} has lost a parameter", self.form.name());
        let form = self
            .form
            .try_map(|_| parameters.next().map(Expr::unalias).ok_or_else(lost))?;
        Self::try_new(inputs, self.spec.with_exprs(exprs), form)
    }

    /// DataFusion adds the columns of [`Self::expressions`].
    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        let width = |input: &LogicalPlan| input.schema().fields().len();
        // A depth's column is not in the input, and all columns of the competing table are read.
        let mut passed_on = output_columns.to_vec();
        passed_on.retain(|&column| column < width(&self.inputs[0]));
        let competitors = self.inputs[1..]
            .iter()
            .map(|input| (0..width(input)).collect());
        Some(std::iter::once(passed_on).chain(competitors).collect())
    }
}
