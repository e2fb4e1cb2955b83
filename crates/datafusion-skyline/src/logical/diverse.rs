//! The nodes that answer `STOP AFTER n DIVERSE BY`.
//!
//! The clause chooses `n` rows that lie far apart. With `NEAR`, `WEIGHT` balances that against
//! nearness to the targets.

use datafusion::common::{Column, Result, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};

use super::Preference;
use super::constant::check_constant;
use crate::functions::Distance;
use crate::spec::{DimensionSpec, Direction, DiverseSpec, Form, NullRule, SkylineSpec};

const CLAUSE: &str = "DIVERSE BY";

/// The `WEIGHT` of a clause that gives none.
pub(crate) const DEFAULT_WEIGHT: f64 = 0.5;

/// The `NEAR (targets) WEIGHT weight` of a `DIVERSE BY`. `E` is the kind of expression: parsed or
/// logical.
#[derive(Debug, Clone)]
pub(crate) struct Diversification<E> {
    pub(crate) weight: E,
    /// None, or one for each expression.
    pub(crate) targets: Vec<E>,
}

impl<E> Diversification<E> {
    /// The same with other expressions.
    pub(crate) fn try_map<T>(
        &self,
        mut convert: impl FnMut(&E) -> Result<T>,
    ) -> Result<Diversification<T>> {
        Ok(Diversification {
            weight: convert(&self.weight)?,
            targets: self.targets.iter().map(convert).collect::<Result<_>>()?,
        })
    }
}

impl Diversification<Expr> {
    /// Chooses `count` rows of `input`, and hands them to `then` with the columns that it must
    /// group by.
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
        for (position, dimension) in dimensions.iter().enumerate() {
            let subject = format!("{CLAUSE} {}", dimension.label);
            let value_type = dimension.expr.get_type(input.schema())?;
            let target_type = match self.targets.get(position) {
                Some(target) => check_constant(&format!("{subject} NEAR"), target)?,
                None => value_type.clone(),
            };
            Distance::check(&subject, &value_type, &target_type)?;
        }
        check_constant("WEIGHT", &self.weight)?;
        let form = Form::Diverse(DiverseSpec {
            count,
            weight: self.weight,
            targets: self.targets,
        });
        SkylineSpec::new(dimensions).plan(CLAUSE, input, |input, spec| {
            // The only `DIFF` (grouping) dimensions are those added for a correlated subquery.
            let keys = spec
                .diffs()
                .map(|key| key.column().cloned())
                .collect::<Result<_>>()?;
            Ok(then(Preference::over([input], spec, form)?, keys))
        })
    }
}
