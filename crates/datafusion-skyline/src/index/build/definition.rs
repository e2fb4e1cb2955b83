//! Checks a CREATE INDEX against its table.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use skyline_kernels::holds_floats;

use super::table::Table;
use crate::index::linear::Linear;
use crate::index::storage::{Folder, Layout, Manifest};
use crate::logical::{Definition, Method};
use crate::spec::IndexDirection;

/// The table, and the manifest of an index without segments.
pub(crate) async fn define(
    definition: &Definition,
    folder: &Folder,
    state: &SessionState,
) -> Result<(Table, Manifest)> {
    let LogicalPlan::Projection(select) = &definition.query else {
        return plan_err!("CREATE INDEX: expected expressions of one row");
    };
    let table = Table::in_plan(&select.input, state).await?;
    table.check_apart_from(folder)?;
    let schema = select.input.schema();
    let column = |position: usize, what: &str, fits: fn(&DataType) -> bool| match select.expr
        [position]
        .clone()
        .unalias()
    {
        Expr::Column(column) if fits(&select.expr[position].get_type(schema)?) => Ok(column.name),
        other => plan_err!(
            "CREATE INDEX: expected {what}, found {}",
            other.human_display()
        ),
    };
    let layout = match &definition.method {
        Method::Skyline(roles) => {
            if !roles.iter().any(|role| *role != IndexDirection::Diff) {
                return plan_err!("CREATE INDEX: expected a MIN or a MAX dimension");
            }
            let is_flat = |own: &DataType| !own.is_nested() && skyline_kernels::is_comparable(own);
            let dimension = |(position, role): (usize, &IndexDirection)| {
                Ok((
                    column(position, "a column of numbers, times or text", is_flat)?,
                    *role,
                ))
            };
            Layout::Skyline {
                dimensions: roles
                    .iter()
                    .enumerate()
                    .map(dimension)
                    .collect::<Result<_>>()?,
            }
        }
        Method::Rank {
            is_descending,
            depth,
        } => {
            let score = select.expr[0].clone().unalias();
            let linear = Linear::of(
                &state.create_physical_expr(score.clone(), schema)?,
                schema.inner(),
                &|_| 0.0,
            );
            let Some(linear) =
                linear.filter(|linear| linear.weights.values().any(|&weight| weight != 0.0))
            else {
                return plan_err!(
                    "CREATE INDEX: expected a weighted sum of numeric columns, such as 20 * rating - price, found {}",
                    score.human_display()
                );
            };
            let weights = linear
                .times(if *is_descending { 1.0 } else { -1.0 })
                .weights;
            Layout::Rank {
                weights: weights
                    .into_iter()
                    .map(|(column, weight)| (schema.field(column).name().clone(), weight))
                    .collect(),
                depth: *depth,
            }
        }
        Method::Sums => {
            let group = |position| {
                column(
                    position,
                    "a column to group by, neither floats nor nested",
                    |own| !own.is_nested() && !holds_floats(own),
                )
            };
            Layout::Sums {
                value: column(0, "a numeric column to sum", DataType::is_numeric)?,
                key: group(1)?,
                partition: (select.expr.len() > 2).then(|| group(2)).transpose()?,
            }
        }
    };
    let manifest = Manifest {
        definition: definition.text.clone(),
        origin: table.origin.clone(),
        layout,
        segments: Vec::new(),
    };
    Ok((table, manifest))
}
