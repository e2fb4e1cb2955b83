//! The nodes that answer `STOP AFTER n DIVERSE BY`.

use datafusion::common::{Column, Result, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, lit};

use super::Preference;
use super::constant::check_constant;
use crate::functions::Distance;
use crate::spec::{DimensionSpec, Direction, DiverseSpec, Form, NullRule, SkylineSpec};

const CLAUSE: &str = "DIVERSE BY";

/// What follows the expressions of `DIVERSE BY`.
#[derive(Debug, Clone)]
pub(crate) struct Diversification {
    /// None, or one for each expression.
    pub(crate) targets: Vec<Expr>,
    pub(crate) weight: Expr,
}

impl Default for Diversification {
    fn default() -> Self {
        Self {
            targets: Vec::new(),
            weight: lit(0.5),
        }
    }
}

impl Diversification {
    /// Chooses `count` rows of `input`, and hands them to `then` with the columns that it must group by.
    pub(super) fn plan(
        self,
        input: LogicalPlan,
        by: Vec<Expr>,
        count: Expr,
        then: impl FnOnce(LogicalPlan, Vec<Column>) -> LogicalPlan,
    ) -> Result<LogicalPlan> {
        if by.is_empty() || ![0, by.len()].contains(&self.targets.len()) {
            return plan_err!(
                "{CLAUSE}: expected one expression or more, and after NEAR one target for each; found {} and {}",
                by.len(),
                self.targets.len()
            );
        }
        let dimensions: Vec<_> = by
            .into_iter()
            .map(|expr| DimensionSpec::new(expr, Direction::Min(Some(NullRule::Last))))
            .collect();
        for (position, axis) in dimensions.iter().enumerate() {
            let (place, values) = (
                format!("{CLAUSE} {}", axis.label),
                axis.expr.get_type(input.schema())?,
            );
            let target = self
                .targets
                .get(position)
                .map(|target| check_constant(&format!("{place} NEAR"), target));
            Distance::check(
                &place,
                &values,
                target.transpose()?.as_ref().unwrap_or(&values),
            )?;
        }
        check_constant("WEIGHT", &self.weight)?;
        let form = Form::Diverse(DiverseSpec {
            count,
            weight: self.weight,
            targets: self.targets,
        });
        SkylineSpec::new(dimensions).plan(CLAUSE, input, |input, spec| {
            let keys = spec
                .diffs()
                .map(|key| key.column().cloned())
                .collect::<Result<_>>()?;
            Ok(then(Preference::over([input], spec, form)?, keys))
        })
    }
}
