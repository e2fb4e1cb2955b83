//! Why a row is not on a skyline: what dominates it, and by how much.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::compute::concat_batches;
use datafusion::common::{Column, ScalarValue, exec_err};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::prelude::DataFrame;
use datafusion_skyline::{Dimension, DimensionDescription, SkylineDataFrame};

use super::SkylineExplainer;
use super::dominance::dominates;
use super::margins::margins;

const MAX_DOMINATORS: usize = 3;

/// The answer of [`SkylineExplainer::why`].
pub struct Explanation {
    /// Each matching row, followed by a few of the rows that dominate it.
    pub rows: RecordBatch,
    /// Whether more than [`Self::MAX_MATCHES`] rows match.
    pub has_more_matches: bool,
}

impl Explanation {
    /// How many matching rows are explained.
    pub const MAX_MATCHES: usize = 5;
}

impl SkylineExplainer<'_> {
    /// Shows what dominates the rows of the input that meet `condition`.
    pub async fn why(&self, condition: Expr) -> Result<Explanation> {
        let input = self.frame(&self.skyline.input);
        let dimensions = &self.skyline.dimensions;
        let shown = self.shown_columns(&condition);
        let matching = input.clone().filter(condition)?;
        let matches = first_rows(matching, &shown, Explanation::MAX_MATCHES + 1).await?;
        if matches.num_rows() == 0 {
            return exec_err!(
                "no row that competed meets this condition; it may be missing from the table, or WHERE, a join or HAVING left it out"
            );
        }

        // A row's value in each dimension. `rows` has the `shown` columns.
        let values_of = |rows: &RecordBatch, row: usize| {
            let value = |dimension: &DimensionDescription| {
                let earlier = shown.iter().take_while(|&it| *it != dimension.column);
                ScalarValue::try_from_array(rows.column(earlier.count()), row)
            };
            dimensions.iter().map(value).collect::<Result<Vec<_>>>()
        };
        let mut rows = Vec::new();
        let mut verdicts = Vec::new();
        let mut differences = Vec::new();
        for row in 0..matches.num_rows().min(Explanation::MAX_MATCHES) {
            let values = values_of(&matches, row)?;
            let dominators = input.clone().filter(dominates(self.skyline, &values)?)?;
            rows.push(matches.slice(row, 1));
            differences.push(String::new());
            verdicts.push(match dominators.clone().count().await? {
                0 => "not beaten".to_owned(),
                1 => "beaten by 1 row".to_owned(),
                count => format!("beaten by {count} rows"),
            });
            let best = first_rows(self.best_of(dominators)?, &shown, MAX_DOMINATORS).await?;
            for dominator in 0..best.num_rows() {
                verdicts.push("such as".to_owned());
                differences.push(margins(&values_of(&best, dominator)?, &values, dimensions));
            }
            rows.push(best);
        }

        let rows = concat_batches(matches.schema_ref(), &rows)?;
        let text = |texts| Arc::new(StringArray::from(texts)) as ArrayRef;
        let names = shown.iter().map(|column| column.name());
        let mut columns = vec![("why", text(verdicts))];
        columns.extend(names.zip(rows.columns().iter().cloned()));
        columns.push(("by how much", text(differences)));
        Ok(Explanation {
            rows: RecordBatch::try_from_iter(columns)?,
            has_more_matches: matches.num_rows() > Explanation::MAX_MATCHES,
        })
    }

    /// The columns that tell rows apart, and then the dimensions. The former are those in
    /// `condition` and the input's first, which is usually a name or a key.
    fn shown_columns(&self, condition: &Expr) -> Vec<Column> {
        let named = condition.column_refs();
        let dimensions = Vec::from_iter(self.skyline.dimensions.iter().map(|it| &it.column));
        let mut shown = Vec::new();
        for (position, column) in self.skyline.input.schema().columns().iter().enumerate() {
            if (position == 0 || named.contains(column)) && !dimensions.contains(&column) {
                shown.push(column.clone());
            }
        }
        for column in dimensions {
            if !shown.contains(column) {
                shown.push(column.clone());
            }
        }
        shown
    }

    /// The skyline of `dominators`, best first. With NULL as the worst value it is never empty.
    fn best_of(&self, dominators: DataFrame) -> Result<DataFrame> {
        let mut ranked = Vec::new();
        let mut order = Vec::new();
        for dimension in &self.skyline.dimensions {
            let column = Expr::Column(dimension.column.clone());
            match dimension.is_maximized {
                Some(true) => ranked.push(Dimension::max(column.clone()).nulls_last()),
                Some(false) => ranked.push(Dimension::min(column.clone()).nulls_last()),
                // A grouping (`DIFF`) dimension, in which all dominators agree.
                None => continue,
            }
            // Ascending for `MIN` and descending for `MAX`, with NULLs last.
            order.push(column.sort(dimension.is_maximized == Some(false), false));
        }
        match ranked.is_empty() {
            true => Ok(dominators),
            false => dominators.skyline(ranked)?.sort(order),
        }
    }
}

async fn first_rows(rows: DataFrame, columns: &[Column], count: usize) -> Result<RecordBatch> {
    let rows = rows.select(columns.iter().cloned().map(Expr::Column))?;
    let planned_schema = Arc::clone(rows.schema().inner());
    let batches = rows.limit(0, Some(count))?.collect().await?;
    let schema = batches.first().map_or(planned_schema, RecordBatch::schema);
    Ok(concat_batches(&schema, &batches)?)
}
