//! Gives each column one dictionary before it goes to an Arrow file, which has room for no more.
//! DataFusion 55 fails at a column's second dictionary.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt64Array, make_array};
use datafusion::arrow::compute::kernels::numeric::add;
use datafusion::arrow::compute::{CastOptions, cast, cast_with_options, concat, take};
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::sink::DataSinkExec;
use datafusion::physical_plan::execution_plan::{EmissionType, replace_children_if_necessary};
use datafusion::physical_plan::{Distribution, PlanProperties};
use futures::TryStreamExt;

use crate::exec::{Operator, Output, Plan, Spiller, Task};

/// Puts a [`UnifyDictionariesExec`] below each writer of an optimised plan that needs one.
pub(super) fn with_single_dictionaries(plan: Plan) -> Result<Plan> {
    Ok(plan.transform_up(before_an_arrow_file)?.data)
}

fn before_an_arrow_file(plan: Plan) -> Result<Transformed<Plan>> {
    let is_dictionary = |field: &FieldRef| matches!(field.data_type(), DataType::Dictionary(..));
    let Some(writer) = plan.downcast_ref::<DataSinkExec>() else {
        return Ok(Transformed::no(plan));
    };
    let input = Arc::clone(writer.input());
    // The sink's type is private.
    match input.schema().fields().iter().any(is_dictionary)
        && format!("{:?}", writer.sink()).starts_with("ArrowFileSink")
    {
        true => replace_children_if_necessary(plan, vec![UnifyDictionariesExec.over([input])])
            .map(Transformed::yes),
        false => Ok(Transformed::no(plan)),
    }
}

/// Gives all batches the same dictionaries. The rows wait on disk until every dictionary has been
/// seen.
#[derive(Debug)]
struct UnifyDictionariesExec;

impl Operator for UnifyDictionariesExec {
    const NAME: &str = "UnifyDictionariesExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        PlanProperties::clone(inputs[0].properties()).with_emission_type(EmissionType::Final)
    }

    fn distributions(&self, _: &[Plan]) -> Vec<Distribution> {
        vec![Distribution::SinglePartition]
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let mut columns = Vec::from_iter(
            task.schema
                .fields()
                .iter()
                .map(|_| ColumnDictionaries::default()),
        );
        let mut input = task.input()?;
        let mut writer = None;
        while let Some(batch) = input.try_next().await? {
            let keys = columns
                .iter_mut()
                .zip(batch.columns())
                .map(|(dictionaries, column)| dictionaries.keys_of(column));
            let keys = keys.collect::<Result<Vec<_>>>()?;
            let keys = RecordBatch::try_from_iter_with_nullable(
                keys.into_iter().map(|column| ("", column, true)),
            )?;
            let disk = || Spiller::new(&task.with_schema(keys.schema_ref())).writer();
            writer.get_or_insert_with(disk).write(&keys)?;
        }
        let Some(writer) = writer else {
            return Ok(());
        };
        let merged = columns
            .iter()
            .map(ColumnDictionaries::merged)
            .collect::<Result<Vec<_>>>()?;
        let mut batches = writer.finish()?.read()?;
        while let Some(batch) = batches.try_next().await? {
            let mut columns = batch.columns().to_vec();
            for ((column, merged), field) in
                columns.iter_mut().zip(&merged).zip(task.schema.fields())
            {
                if let (Some(merged), DataType::Dictionary(key, _)) = (merged, field.data_type()) {
                    let rows = take(merged, column, None)?;
                    // A key that does not fit the column's type of key is an error, not a NULL.
                    let exact = CastOptions {
                        safe: false,
                        ..CastOptions::default()
                    };
                    let keys = cast_with_options(rows.as_any_dictionary().keys(), key, &exact)?;
                    let values = merged.as_any_dictionary().values().to_data();
                    let data = keys
                        .to_data()
                        .into_builder()
                        .data_type(field.data_type().clone());
                    *column = make_array(data.child_data(vec![values]).build()?);
                }
            }
            output
                .send(RecordBatch::try_new(Arc::clone(&task.schema), columns)?)
                .await;
        }
        Ok(())
    }
}

/// The dictionaries that one column has had so far, end to end.
#[derive(Default)]
struct ColumnDictionaries {
    all: Vec<ArrayRef>,
    /// The number of values before the last dictionary.
    offset: usize,
}

impl ColumnDictionaries {
    /// The position of each row's value among all, or a column without a dictionary as it is.
    fn keys_of(&mut self, column: &ArrayRef) -> Result<ArrayRef> {
        let Some(column) = column.as_any_dictionary_opt() else {
            return Ok(Arc::clone(column));
        };
        if self.all.last() != Some(column.values()) {
            self.offset += self.all.last().map_or(0, |last| last.len());
            self.all.push(Arc::clone(column.values()));
        }
        let keys = cast(column.keys(), &DataType::UInt64)?;
        Ok(add(&keys, &UInt64Array::new_scalar(self.offset as u64))?)
    }

    /// All values, with a dictionary that has each once, in the order of their first appearance.
    fn merged(&self) -> Result<Option<ArrayRef>> {
        let Some(first) = self.all.first() else {
            return Ok(None);
        };
        let values = concat(&Vec::from_iter(self.all.iter().map(AsRef::as_ref)))?;
        let encoded = DataType::Dictionary(
            Box::new(DataType::Int64),
            Box::new(first.data_type().clone()),
        );
        Ok(Some(cast(&values, &encoded)?))
    }
}
