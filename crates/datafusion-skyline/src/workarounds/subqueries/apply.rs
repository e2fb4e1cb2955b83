//! Runs a correlated subquery for each outer row: that is how SQL defines it, and serves where no
//! join can express it.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::compute::take_arrays;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::{DFSchemaRef, JoinType, Result, ScalarValue, exec_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNodeCore, build_join_schema};
use datafusion::physical_expr::{PhysicalExprRef, create_physical_expr};
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning, PlanProperties};
use futures::TryStreamExt;

use crate::exec::batches::evaluate;
use crate::exec::{Operator, Output, Plan, Task, unordered};
use crate::logical::transparent_plan_of;
use crate::workarounds::template::{PlanTemplate, state_of};

/// The logical node that left-joins each input row with the rows that a subquery gives for it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Apply {
    input: Arc<LogicalPlan>,
    subquery: PlanTemplate,
    /// The value of each of the subquery's parameters.
    arguments: Vec<Expr>,
    /// Whether a second row is an error.
    is_scalar: bool,
    schema: DFSchemaRef,
}

impl Apply {
    /// `argument` gives the value of a parameter in terms of `input`.
    pub(super) fn plan(
        input: LogicalPlan,
        subquery: LogicalPlan,
        is_scalar: bool,
        argument: impl Fn(Expr) -> Result<Expr>,
    ) -> Result<LogicalPlan> {
        let subquery = PlanTemplate::try_new(subquery)?;
        let arguments = subquery.parameters.iter().cloned().map(argument);
        let arguments = arguments.collect::<Result<_>>()?;
        let blank = Self {
            input: Arc::default(),
            arguments: Vec::new(),
            schema: Arc::clone(input.schema()),
            subquery,
            is_scalar,
        };
        blank
            .with_exprs_and_inputs(arguments, vec![input])
            // Transparent: DataFusion may move filters through this node.
            .map(transparent_plan_of)
    }

    pub(crate) fn operator(
        &self,
        input: Plan,
        session: &dyn Session,
        context: &PhysicalPlanningContext,
    ) -> Result<Plan> {
        let physical = |argument| {
            create_physical_expr(
                argument,
                self.input.schema(),
                session.execution_props(),
                context,
            )
        };
        let added = self
            .schema
            .fields()
            .iter()
            .skip(input.schema().fields().len());
        let mut schema = input.schema().as_ref().clone();
        schema.fields = schema.fields.iter().chain(added).cloned().collect();
        let operator = ApplyExec {
            subquery: self.subquery.clone(),
            arguments: self.arguments.iter().map(physical).collect::<Result<_>>()?,
            is_scalar: self.is_scalar,
            schema: Arc::new(schema),
            state: state_of(session)?,
        };
        Ok(operator.over([input]))
    }
}

/// DataFusion requires `PartialOrd` of a node, and makes no use of it.
impl PartialOrd for Apply {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for Apply {
    fn name(&self) -> &str {
        "Apply"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.arguments.clone()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let arguments = Vec::from_iter(self.arguments.iter().map(Expr::to_string));
        write!(f, "Apply: a subquery for each [{}]", arguments.join(", "))
    }

    fn with_exprs_and_inputs(
        &self,
        exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        let input = inputs.swap_remove(0);
        let added = self.subquery.plan.schema();
        Ok(Self {
            schema: Arc::new(build_join_schema(input.schema(), added, &JoinType::Left)?),
            input: Arc::new(input),
            arguments: exprs,
            ..self.clone()
        })
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        let mut columns = output_columns.to_vec();
        columns.retain(|&column| column < self.input.schema().fields().len());
        Some(vec![columns])
    }
}

/// Plans and runs the subquery once for each distinct set of arguments in a batch.
#[derive(Debug)]
struct ApplyExec {
    subquery: PlanTemplate,
    arguments: Vec<PhysicalExprRef>,
    is_scalar: bool,
    schema: SchemaRef,
    state: SessionState,
}

impl Operator for ApplyExec {
    const NAME: &str = "ApplyExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let arguments = Vec::from_iter(self.arguments.iter().map(ToString::to_string));
        vec![("for_each", format!("[{}]", arguments.join(", ")))]
    }

    fn properties(&self, inputs: &[Plan]) -> PlanProperties {
        let partitions = inputs[0].output_partitioning().partition_count();
        let partitioning = Partitioning::UnknownPartitioning(partitions);
        unordered(
            Arc::clone(&self.schema),
            partitioning,
            inputs[0].pipeline_behavior(),
        )
        .with_boundedness(inputs[0].boundedness())
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.arguments.iter().collect()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let mut input = task.input()?;
        let runs = task.counter("subquery_runs");
        while let Some(batch) = input.try_next().await? {
            for (values, rows) in self.rows_by_arguments(&batch)? {
                runs.add(1);
                self.join(&batch, &rows, &values, task, output).await?;
            }
        }
        Ok(())
    }
}

impl ApplyExec {
    /// The rows of `batch`, grouped by their arguments. Each group shares a run of the subquery.
    fn rows_by_arguments(
        &self,
        batch: &RecordBatch,
    ) -> Result<HashMap<Vec<ScalarValue>, Vec<u32>>> {
        let arguments = evaluate(&self.arguments, batch)?;
        let mut rows = HashMap::<_, Vec<_>>::new();
        for row in 0..batch.num_rows() {
            let values = (arguments.iter()).map(|column| ScalarValue::try_from_array(column, row));
            rows.entry(values.collect::<Result<_>>()?)
                .or_default()
                .push(row as u32);
        }
        Ok(rows)
    }

    /// Pairs some `rows` of `outer` with what the subquery gives for `values`.
    async fn join(
        &self,
        outer: &RecordBatch,
        rows: &[u32],
        values: &[ScalarValue],
        task: &Task,
        output: &mut Output,
    ) -> Result<()> {
        let paired = |rows: &[u32], inner: &[ArrayRef], inner_rows: usize| {
            let left = rows
                .iter()
                .flat_map(|&row| std::iter::repeat_n(row, inner_rows));
            let right = rows.iter().flat_map(|_| 0..inner_rows as u32);
            let left = take_arrays(outer.columns(), &UInt32Array::from_iter_values(left), None)?;
            let right = take_arrays(inner, &UInt32Array::from_iter_values(right), None)?;
            RecordBatch::try_new(Arc::clone(&self.schema), [left, right].concat())
        };
        let plan = self.subquery.filled(values)?;
        let mut inner = task.execute_merged(self.state.create_physical_plan(&plan).await?)?;
        let mut found = 0;
        while let Some(batch) = inner.try_next().await? {
            found += batch.num_rows();
            if self.is_scalar && found > 1 {
                return exec_err!("Scalar subquery returned more than one row");
            }
            for rows in rows.chunks(task.batch_rows().div_ceil(batch.num_rows().max(1))) {
                output
                    .send(paired(rows, batch.columns(), batch.num_rows())?)
                    .await;
            }
        }
        if found == 0 {
            let fields = &self.schema.fields()[outer.num_columns()..];
            let nulls = Vec::from_iter(
                fields
                    .iter()
                    .map(|field| new_null_array(field.data_type(), 1)),
            );
            output.send(paired(rows, &nulls, 1)?).await;
        }
        Ok(())
    }
}
