//! The nodes that answer `RELAX`: the skyline of how far each row falls short.
//!
//! A condition's *shortfall* is the distance by which a row fails it. It is NULL where the
//! condition holds, so NULL ranks first, and rows with a NULL operand are filtered out beforehand.

use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};

use super::filtered;
use super::skyline::Skyline;
use crate::functions::Shortfall;
use crate::spec::{DimensionSpec, Direction, NullRule, SkylineSpec};

/// The rows of `input` that meet all `conditions` or, if no row does, those that come nearest.
pub(crate) fn relax(input: LogicalPlan, conditions: Vec<Expr>) -> Result<LogicalPlan> {
    let mut dimensions = Vec::new();
    let mut not_null = Vec::new();
    for condition in conditions {
        let written = condition.human_display().to_string();
        let Some((shortfall, operands)) = Shortfall::from_condition(condition) else {
            return plan_err!("RELAX: expected <, <=, =, >=, > or BETWEEN, found {written}");
        };
        if operands.iter().any(Expr::is_volatile) {
            return plan_err!("RELAX({written}): compute volatile values in a subquery");
        }
        let types = operands
            .iter()
            .map(|operand| operand.get_type(input.schema()));
        // Only a check: the operands must have a common type with distances.
        Shortfall::common_type(
            &format!("RELAX({written})"),
            &types.collect::<Result<Vec<_>>>()?,
        )?;
        not_null.extend(operands.iter().cloned().map(Expr::is_not_null));
        dimensions.push(DimensionSpec::new(
            shortfall.call(operands).alias(format!("RELAX({written})")),
            Direction::Min(Some(NullRule::First)),
        ));
    }
    if dimensions.is_empty() {
        return Ok(input);
    }
    let input = filtered(input, conjunction(not_null))?.build()?;
    Skyline::plan("RELAX", input, SkylineSpec::new(dimensions))
}
