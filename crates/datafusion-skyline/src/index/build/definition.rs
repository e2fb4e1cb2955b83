//! Checks a CREATE INDEX against its table.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use skyline_kernels::holds_floats;

use super::table::SourceTable;
use crate::index::storage::{IndexFolder, IndexLayout, Manifest};
use crate::index::weighted_sum::WeightedSum;
use crate::logical::{IndexDefinition, IndexMethod};
use crate::spec::IndexDirection;

/// The table that `definition` reads, and the manifest of an index that has no segments (files of
/// rows) yet. The manifest is the index's stored description.
pub(crate) async fn define(
    definition: &IndexDefinition,
    folder: &IndexFolder,
    state: &SessionState,
) -> Result<(SourceTable, Manifest)> {
    let LogicalPlan::Projection(select) = &definition.query else {
        return plan_err!("CREATE INDEX: expected expressions of one row");
    };
    let table = SourceTable::in_plan(&select.input, state).await?;
    table.check_apart_from(folder)?;
    let schema = select.input.schema();
    let column = |position: usize, what: &str, fits: fn(&DataType) -> bool| {
        let expr = &select.expr[position];
        match expr.clone().unalias() {
            Expr::Column(column) if fits(&expr.get_type(schema)?) => Ok(column.name),
            other => plan_err!(
                "CREATE INDEX: expected {what}, found {}",
                other.human_display()
            ),
        }
    };
    let layout = match &definition.method {
        IndexMethod::Skyline(directions) => {
            if !directions
                .iter()
                .any(|direction| *direction != IndexDirection::Diff)
            {
                return plan_err!("CREATE INDEX: expected a MIN or a MAX dimension");
            }
            let is_flat = |data_type: &DataType| {
                !data_type.is_nested() && skyline_kernels::is_comparable(data_type)
            };
            let mut dimensions = Vec::new();
            for (position, &direction) in directions.iter().enumerate() {
                let name = column(position, "a column of numbers, times or text", is_flat)?;
                dimensions.push((name, direction));
            }
            IndexLayout::Skyline { dimensions }
        }
        IndexMethod::Rank {
            is_descending,
            depth,
        } => {
            let score = select.expr[0].clone().unalias();
            let physical = state.create_physical_expr(score.clone(), schema)?;
            // Only the weights are wanted, not the error, so 0 stands for each column's size.
            let sum = WeightedSum::from_expr(&physical, schema.inner(), &|_| 0.0);
            let Some(sum) = sum.filter(|sum| sum.weights.values().any(|&weight| weight != 0.0))
            else {
                return plan_err!(
                    "CREATE INDEX: expected a weighted sum of numeric columns, such as 20 * rating - price, found {}",
                    score.human_display()
                );
            };
            let sign = if *is_descending { 1.0 } else { -1.0 };
            let named = |(column, weight)| (schema.field(column).name().clone(), weight);
            IndexLayout::Rank {
                weights: sum.times(sign).weights.into_iter().map(named).collect(),
                depth: *depth,
            }
        }
        IndexMethod::Sums => {
            let is_key = |data_type: &DataType| !data_type.is_nested() && !holds_floats(data_type);
            let what = "a column to group by, neither floats nor nested";
            let group = |position| column(position, what, is_key);
            IndexLayout::Sums {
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
