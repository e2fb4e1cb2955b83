//! `STOP AFTER n DIVERSE BY`.
//!
//! A *target* is the value that the query wants a dimension to be near.

use std::cell::LazyCell;
use std::cmp::Ordering;

use datafusion::arrow::array::{DynComparator, RecordBatch, make_comparator};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_plan::{Distribution, PlanProperties};
use skyline_kernels::{Diversification, Workers};

use super::Groupwise;
use super::groupwise::{GroupedRows, whole_column};
use crate::exec::batches::value_of;
use crate::exec::{MemoryBudget, Operator, Output, Plan, Task};
use crate::spec::{CountUnit, DiverseSpec};

const FORM: &str = "DIVERSE BY";

/// Chooses rows that lie far apart and, if there are targets, near those.
#[derive(Debug)]
pub(crate) struct DiverseExec {
    pub(super) groups: Groupwise,
    pub(super) spec: DiverseSpec<PhysicalExprRef>,
}

impl Operator for DiverseExec {
    const NAME: &str = "DiverseExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        self.groups.details()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        self.groups.properties(inputs, inputs[0].schema())
    }

    fn distributions(&self, inputs: &[Plan]) -> Vec<Distribution> {
        self.groups.distributions(inputs)
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        [&self.spec.count, &self.spec.weight]
            .into_iter()
            .chain(&self.spec.targets)
            .collect()
    }

    fn estimated_rows(&self, input_rows: Option<usize>) -> Option<usize> {
        let is_known = self.spec.count.is::<Literal>() && self.groups.skyline.diffs.is_empty();
        let count = is_known.then(|| self.count().ok()).flatten();
        count.into_iter().chain(input_rows).min()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let count = self.count()?;
        let weight = value_of(&self.spec.weight)?;
        let weight = match weight.cast_to(&DataType::Float64) {
            Ok(ScalarValue::Float64(Some(number @ 0.0..=1.0)))
                if weight.data_type().is_numeric() =>
            {
                number
            }
            _ => return exec_err!("{FORM}: expected a WEIGHT from 0 to 1, found {weight}"),
        };
        let written = self.spec.targets.iter().map(value_of);
        let written = written.collect::<Result<Vec<_>>>()?;
        let budget = MemoryBudget::unbounded(task);
        let batches = self.groups.buffer_rows(task, &budget, FORM).await?;
        let choose = move |rows: GroupedRows, workers: &Workers| {
            if let Some((label, _)) = rows
                .labelled()
                .find(|(_, column)| column.logical_null_count() > 0)
            {
                return exec_err!(
                    "{FORM} {label}: NULL has no distance to other values; filter such rows out"
                );
            }
            // The targets as the query wrote them, cast to their columns' types.
            let targets = rows.targets(&written, FORM)?;
            let comparators = LazyCell::new(|| comparators(&rows.batches));
            rows.choose(|columns, among_all| {
                // Ties are broken by the whole row, so that the order of arrival does not matter.
                let order = |a, b| {
                    let mut orders = comparators
                        .iter()
                        .map(|compare| compare(among_all(a), among_all(b)));
                    orders
                        .find(|order| order.is_ne())
                        .unwrap_or(Ordering::Equal)
                };
                let kernel = Diversification {
                    count,
                    targets: &targets,
                    weight,
                    order: &order,
                };
                kernel.choose(&columns, workers)
            })
        };
        self.groups
            .send_chosen(batches, 0, task, output, choose)
            .await
    }
}

impl DiverseExec {
    fn count(&self) -> Result<usize> {
        let count = CountUnit::Rows.amount(&value_of(&self.spec.count)?)?;
        Ok(count.rounded_up())
    }
}

/// A comparator for each column of `batches` that has an order.
fn comparators(batches: &[RecordBatch]) -> Vec<DynComparator> {
    (0..batches[0].num_columns())
        .filter_map(|column| whole_column(batches, column).ok())
        .filter_map(|column| make_comparator(&column, &column, SortOptions::default()).ok())
        .collect()
}
