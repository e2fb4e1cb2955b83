//! The operator of the forms that judge each row by all others. It holds its input in memory.

mod choice;
mod tolerance;

use std::sync::Arc;

use datafusion::arrow::array::{Int64Array, RecordBatch};
use datafusion::arrow::compute::interleave_record_batch;
use datafusion::arrow::datatypes::{DataType, Field, SchemaBuilder, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{Result, plan_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::{PhysicalExprRef, create_physical_expr};
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::{
    Distribution, ExecutionPlanProperties, Partitioning, PlanProperties,
};
use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use skyline_kernels::SkylineVariant;

use self::choice::Choice;
use super::skyline::{BoundSkyline, Written};
use crate::distributed::Described;
use crate::exec::batches::{bytes_of, row_count, value_of};
use crate::exec::{
    MemoryBudget, ONE_PARTITION, Operator, Output, Plan, Task, operator_of, unordered,
};
use crate::logical::{Depth, Pick, Rule};
use crate::spec::SkylineOptions;

pub(crate) fn plan(
    node: &Pick,
    inputs: &[Plan],
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Result<Plan> {
    if inputs
        .iter()
        .any(|input| input.boundedness().is_unbounded())
    {
        return plan_err!(
            "{} needs all of its input, and this input has no end",
            node.rule.name()
        );
    }
    let schema = node.inputs[0].schema();
    let constant =
        |expr: &Expr| create_physical_expr(expr, schema, session.execution_props(), context);
    let picker = Picker {
        criteria: Arc::new(BoundSkyline::of(
            &node.spec,
            schema,
            &SkylineOptions::of(session.config_options()),
        )?),
        rule: node.rule.clone(),
        constants: node.constants.iter().map(constant).collect::<Result<_>>()?,
        labels: node
            .spec
            .dimensions
            .iter()
            .filter(|axis| !node.spec.diffs().any(|diff| diff == *axis))
            .map(|axis| axis.label.clone())
            .collect(),
        shown: node.show(|axis| axis.label.clone()),
    };
    Ok(picker.over(inputs))
}

/// A [`Picker`] without its constants.
#[derive(Serialize, Deserialize)]
pub(crate) struct Shape {
    criteria: Written,
    rule: Rule,
    labels: Vec<String>,
    shown: String,
}

pub(crate) fn describe(plan: &Plan) -> Described<Shape> {
    let Picker {
        criteria,
        rule,
        constants,
        labels,
        shown,
    } = operator_of(plan)?;
    Some((
        Shape {
            criteria: criteria.written(),
            rule: rule.clone(),
            labels: labels.clone(),
            shown: shown.clone(),
        },
        constants.clone(),
    ))
}

impl Shape {
    pub(crate) fn rebuild(
        self,
        constants: Vec<PhysicalExprRef>,
        inputs: &[Plan],
        options: &SkylineOptions,
    ) -> Plan {
        let Self {
            criteria,
            rule,
            labels,
            shown,
        } = self;
        Picker {
            criteria: criteria.read(options),
            rule,
            constants,
            labels,
            shown,
        }
        .over(inputs)
    }
}

#[derive(Debug)]
struct Picker {
    criteria: Arc<BoundSkyline>,
    rule: Rule,
    constants: Vec<PhysicalExprRef>,
    /// Of the ranked dimensions.
    labels: Vec<String>,
    shown: String,
}

impl Picker {
    async fn hold(
        &self,
        mut input: SendableRecordBatchStream,
        budget: &MemoryBudget,
    ) -> Result<Vec<RecordBatch>> {
        let (mut batches, schema) = (Vec::new(), input.schema());
        while let Some(batch) = input.try_next().await? {
            let cost =
                bytes_of(&batch) + self.criteria.cost(bytes_of(&batch), 2 * batch.num_rows());
            budget.try_grow(cost).map_err(|error| {
                error.context(format!("{} holds its rows in memory", self.rule.name()))
            })?;
            batches.push(batch);
        }
        // There is always one, to take the types from.
        batches.push(RecordBatch::new_empty(schema));
        Ok(batches)
    }

    async fn number(
        &self,
        depth: Depth,
        batches: Vec<RecordBatch>,
        task: &Task,
        output: &mut Output,
    ) -> Result<()> {
        let keep = match depth {
            Depth::Level => SkylineVariant::ALL_LEVELS,
            Depth::Dominators => SkylineVariant::Band(u32::MAX),
        };
        let (criteria, rows) = (Arc::clone(&self.criteria), batches.clone());
        let depths = task.compute(row_count(&rows) * criteria.len(), move |workers| {
            criteria.depths(keep, &rows, workers)
        });
        let mut depths = depths
            .await?
            .into_iter()
            .map(|own| i64::from(own) + depth.of_the_front());
        for batch in batches {
            let mut columns = batch.columns().to_vec();
            columns.push(Arc::new(Int64Array::from(Vec::from_iter(
                depths.by_ref().take(batch.num_rows()),
            ))));
            output
                .send(RecordBatch::try_new(Arc::clone(&task.schema), columns)?)
                .await;
        }
        Ok(())
    }

    fn schema(&self, input: SchemaRef) -> SchemaRef {
        let Rule::Number(_, name) = &self.rule else {
            return input;
        };
        let mut schema = SchemaBuilder::from(input.as_ref());
        schema.push(Field::new(name, DataType::Int64, false));
        Arc::new(schema.finish())
    }
}

impl Operator for Picker {
    const NAME: &str = "SkylinePickExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        vec![("of", format!("[{}]", self.shown))]
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        let partitioning = match self.distributions(inputs)[0] {
            Distribution::SinglePartition => ONE_PARTITION,
            _ => {
                Partitioning::UnknownPartitioning(inputs[0].output_partitioning().partition_count())
            }
        };
        unordered(
            self.schema(inputs[0].schema()),
            partitioning,
            EmissionType::Final,
        )
    }

    fn distributions(&self, inputs: &[Plan]) -> Vec<Distribution> {
        match inputs {
            [rows] => vec![self.criteria.distribution(&rows.schema())],
            _ => vec![Distribution::SinglePartition; inputs.len()],
        }
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let constants = self
            .constants
            .iter()
            .map(value_of)
            .collect::<Result<Vec<_>>>()?;
        let budget = MemoryBudget::unbounded(task);
        let batches = self.hold(task.input()?, &budget).await?;
        let mut list_lengths = Vec::new();
        batches
            .iter()
            .try_for_each(|batch| self.criteria.check(batch, &mut list_lengths))?;
        if let Rule::Number(depth, _) = self.rule {
            return self.number(depth, batches, task, output).await;
        }
        let rivals = match task.inputs.get(1) {
            Some(rivals) => Some(self.hold(task.merged(Arc::clone(rivals))?, &budget).await?),
            None => None,
        };
        let values = row_count(batches.iter().chain(rivals.iter().flatten())) * self.criteria.len();
        let choice = Choice {
            criteria: Arc::clone(&self.criteria),
            rule: self.rule.clone(),
            labels: self.labels.clone(),
            constants,
            batches: batches.clone(),
            rivals,
        };
        // A choice can compare every pair of rows, so that even a few take long.
        let places = task
            .compute(values.saturating_mul(values), move |workers| {
                choice.make(workers)
            })
            .await?;
        let batches: Vec<_> = batches.iter().collect();
        for places in places.chunks(task.batch_rows()) {
            output
                .send(interleave_record_batch(&batches, places)?)
                .await;
        }
        Ok(())
    }
}
