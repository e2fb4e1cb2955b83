//! The nodes that answer `REVERSE SKYLINE OF`.
//!
//! A row stays unless a competitor (another row, or a row of the table after `AGAINST`) eliminates
//! it, by being nearer to it than the target is.
//!
//! The target cuts space into orthants: sets of rows that lie on the same side of it in every
//! dimension. Within one, let a row be better the nearer it is to the target. A better row lies
//! between a worse one and the target, so it eliminates the worse row, and every other row that the
//! worse row eliminates. Hence only each orthant's skyline can stay, and only those rows are needed
//! as competitors, with one more layer because no row competes with itself.

use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder};
use skyline_kernels::SkylineVariant;

use super::correlation::is_correlated;
use super::dimension::Dimension;
use super::skyline::Skyline;
use super::skyline_clause::check_dimensions;
use super::{Preference, columns_of};
use crate::functions::Distance;
use crate::spec::{DimensionSpec, Form, SkylineSpec};

const CLAUSE: &str = "REVERSE SKYLINE OF";

/// The reverse skyline of `input`. `competitors` is the table after `AGAINST`, with one column for
/// each dimension.
pub(crate) fn reverse_skyline(
    input: LogicalPlan,
    dimensions: Vec<Dimension>,
    competitors: Option<LogicalPlan>,
) -> Result<LogicalPlan> {
    check_dimensions(CLAUSE, &dimensions, &input)?;
    let mut specs = Vec::new();
    let mut targets = Vec::new();
    for dimension in dimensions {
        let spec = dimension.spec;
        let is_plain =
            !spec.is_each && dimension.tolerance.is_none() && dimension.tie_breakers.is_empty();
        let Some(target) = dimension.target.filter(|_| is_plain) else {
            return plan_err!(
                "{CLAUSE} {}: expected NEAR and a target, without EACH, WITHIN or PRIOR TO",
                spec.label
            );
        };
        specs.push(DimensionSpec {
            requires_complete_for: Some(CLAUSE.to_owned()),
            ..spec
        });
        targets.push(target);
    }
    let mut spec = SkylineSpec::new(specs);
    let competitors = competitors
        .map(|competitors| reduce_competitors(competitors, &mut spec, &input, &targets))
        .transpose()?;
    spec.plan(CLAUSE, input, |input, spec| {
        let inputs = match competitors {
            Some(competitors) => vec![input, competitors],
            None => {
                let mut band = by_orthant(&spec, &targets);
                // The skyline and the one more layer: the rows with fewer than two dominators.
                band.variant = SkylineVariant::Band(2);
                vec![Skyline::plan(CLAUSE, input, band)?]
            }
        };
        Preference::over(inputs, spec, Form::Reverse { targets })
    })
}

/// The skyline of each orthant of `competitors`. It also casts their columns and the dimensions of
/// `spec` to common types.
fn reduce_competitors(
    competitors: LogicalPlan,
    spec: &mut SkylineSpec,
    input: &LogicalPlan,
    targets: &[Expr],
) -> Result<LogicalPlan> {
    if is_correlated(&competitors) {
        return plan_err!(
            "{CLAUSE}: the table after AGAINST must have every column that the dimensions read, and cannot use an outer row"
        );
    }
    let mut values = Vec::new();
    for (dimension, column) in spec
        .dimensions
        .iter_mut()
        .zip(columns_of(competitors.schema()))
    {
        let row_type = dimension.expr.get_type(input.schema())?;
        let competitor_type = column.get_type(competitors.schema())?;
        let context = format!("{CLAUSE} {} AGAINST", dimension.label);
        Distance::check(&context, &competitor_type, &row_type)?;
        let common = comparison_coercion(&row_type, &competitor_type).unwrap_or(row_type);
        dimension.expr = dimension.expr.clone().cast_to(&common, input.schema())?;
        let name = format!("rival {}", values.len() + 1);
        values.push(column.cast_to(&common, competitors.schema())?.alias(name));
    }
    let competitors = LogicalPlanBuilder::from(competitors)
        .project(values)?
        .build()?;
    let mut skyline = by_orthant(&spec.with_exprs(columns_of(competitors.schema())), targets);
    skyline.distinct = true;
    Skyline::plan(CLAUSE, competitors, skyline)
}

/// The skyline of nearness to `targets`, within each orthant and group of `DIFF` (grouping) values.
fn by_orthant(spec: &SkylineSpec, targets: &[Expr]) -> SkylineSpec {
    let pairs: Vec<_> = spec.exprs().zip(targets.iter().cloned()).collect();
    // `Folded` rises with the distance on either side of the target, and is never rounded.
    let folded = pairs
        .iter()
        .map(|(value, target)| Distance::Folded.call(value.clone(), target.clone()));
    let orthants =
        Distance::orthants(&pairs).map(|orthant| DimensionSpec::diff(orthant.alias("orthant")));
    let mut dimensions = spec.with_exprs(folded).dimensions;
    dimensions.extend(orthants.chain(spec.diffs().cloned()));
    SkylineSpec::new(dimensions)
}
