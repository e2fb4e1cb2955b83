//! The nodes that answer `REVERSE SKYLINE OF`.
//!
//! The target cuts space into orthants. Within one, let a row be better the nearer it is to the
//! target. A better row lies between a worse one and the target, so it eliminates that one, and
//! every other row that that one eliminates. Hence only each orthant's skyline can stay, and only
//! those rows are needed as rivals, with one more layer because no row is its own rival.

use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder};
use skyline_kernels::SkylineVariant;

use super::Preference;
use super::correlation::is_correlated;
use super::dimension::Dimension;
use super::skyline::Skyline;
use super::skyline_clause::check_dimensions;
use crate::functions::Distance;
use crate::spec::{DimensionSpec, Form, SkylineSpec};

const CLAUSE: &str = "REVERSE SKYLINE OF";

/// `rivals` has one column for each dimension.
pub(crate) fn reverse_skyline(
    input: LogicalPlan,
    dimensions: Vec<Dimension>,
    rivals: Option<LogicalPlan>,
) -> Result<LogicalPlan> {
    check_dimensions(CLAUSE, &dimensions, &input)?;
    let mut specs = Vec::new();
    let mut targets = Vec::new();
    for Dimension {
        spec: axis,
        target,
        tolerance,
        tie_breakers,
    } in dimensions
    {
        let Some(target) =
            target.filter(|_| !axis.is_each && tolerance.is_none() && tie_breakers.is_empty())
        else {
            return plan_err!(
                "{CLAUSE} {}: expected NEAR and a target, without EACH, WITHIN or PRIOR TO",
                axis.label
            );
        };
        specs.push(DimensionSpec {
            requires_complete_for: Some(CLAUSE.to_owned()),
            ..axis
        });
        targets.push(target);
    }
    let mut spec = SkylineSpec::new(specs);
    let rivals = rivals
        .map(|rivals| strongest_rivals(rivals, &mut spec, &input, &targets))
        .transpose()?;
    spec.plan(CLAUSE, input, |input, spec| {
        let inputs = match rivals {
            Some(rivals) => vec![input, rivals],
            None => vec![Skyline::plan(
                CLAUSE,
                input,
                SkylineSpec {
                    variant: SkylineVariant::Band(2),
                    ..by_orthant(&spec, &targets)
                },
            )?],
        };
        Preference::over(inputs, spec, Form::Reverse { targets })
    })
}

/// Also gives both sides the same types.
fn strongest_rivals(
    rivals: LogicalPlan,
    spec: &mut SkylineSpec,
    input: &LogicalPlan,
    targets: &[Expr],
) -> Result<LogicalPlan> {
    if is_correlated(&rivals) {
        return plan_err!(
            "{CLAUSE}: the table after AGAINST must have every column that the dimensions read, and cannot use an outer row"
        );
    }
    let mut values = Vec::new();
    for (axis, (column, field)) in spec.dimensions.iter_mut().zip(
        rivals
            .schema()
            .columns()
            .into_iter()
            .zip(rivals.schema().fields()),
    ) {
        let (own, other) = (axis.expr.get_type(input.schema())?, field.data_type());
        Distance::check(&format!("{CLAUSE} {} AGAINST", axis.label), other, &own)?;
        let common = comparison_coercion(&own, other).unwrap_or(own);
        axis.expr = axis.expr.clone().cast_to(&common, input.schema())?;
        values.push(
            Expr::Column(column)
                .cast_to(&common, rivals.schema())?
                .alias(format!("rival {}", values.len() + 1)),
        );
    }
    let rivals = LogicalPlanBuilder::from(rivals).project(values)?.build()?;
    let spec = spec.with_exprs(rivals.schema().columns().into_iter().map(Expr::Column));
    Skyline::plan(
        CLAUSE,
        rivals,
        SkylineSpec {
            distinct: true,
            ..by_orthant(&spec, targets)
        },
    )
}

fn by_orthant(spec: &SkylineSpec, targets: &[Expr]) -> SkylineSpec {
    let pairs: Vec<_> = spec.exprs().zip(targets.iter().cloned()).collect();
    let folded = pairs
        .iter()
        .map(|(value, target)| Distance::Folded.call(value.clone(), target.clone()));
    let orthants =
        Distance::orthants(&pairs).map(|orthant| DimensionSpec::diff(orthant.alias("orthant")));
    SkylineSpec::new(
        spec.with_exprs(folded)
            .dimensions
            .into_iter()
            .chain(orthants)
            .chain(spec.diffs().cloned())
            .collect(),
    )
}
