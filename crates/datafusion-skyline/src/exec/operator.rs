//! The [`Operator`] trait, and the plan node that runs one.
//!
//! An operator is an async function with a few declarations. [`Exec`] implements DataFusion's
//! `ExecutionPlan` once for all of them.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{
    EquivalenceProperties, LexOrdering, OrderingRequirements, PhysicalExprRef,
};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricsSet, RecordOutput,
};
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, Distribution, ExecutionPlan,
    InputDistributionRequirements, Partitioning, PlanProperties, StatisticsArgs,
};
use futures::TryStreamExt;
use skyline_kernels::holds_floats;

use super::streams;
use super::subplan_metrics::SubplanMetrics;
use super::task::{Output, Task};

/// A physical plan.
pub(crate) type Plan = Arc<dyn ExecutionPlan>;

/// A physical operator, without its inputs. DataFusion moves no filter, limit or sort across one.
pub(crate) trait Operator: fmt::Debug + Send + Sync + Sized + 'static {
    /// The name that EXPLAIN prints.
    const NAME: &str;

    /// What EXPLAIN shows after the name.
    fn details(&self) -> Vec<(&'static str, String)>;

    fn properties(&self, inputs: &[Plan]) -> PlanProperties;

    /// How the rows of each input must be partitioned.
    fn distributions(&self, inputs: &[Plan]) -> Vec<Distribution> {
        vec![Distribution::UnspecifiedDistribution; inputs.len()]
    }

    /// The order that the operator needs of its one input.
    fn ordering(&self) -> Option<LexOrdering> {
        None
    }

    /// The number of output rows, if it is known while planning.
    fn exact_rows(&self) -> Option<usize> {
        None
    }

    /// An estimate of the output rows, given one for the first input. The optimizer picks the build
    /// side of a join by it.
    fn estimated_rows(&self, input_rows: Option<usize>) -> Option<usize> {
        input_rows
    }

    /// The expressions that the operator evaluates.
    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        Vec::new()
    }

    /// Produces one partition.
    fn run(&self, task: &Task, output: &mut Output) -> impl Future<Output = Result<()>> + Send;

    /// The plan that runs this operator over `inputs`.
    fn over(self, inputs: impl Into<Vec<Plan>>) -> Plan {
        Arc::new(Exec::new(Arc::new(self), inputs.into()))
    }
}

/// The properties of a finite result in no particular order.
pub(crate) fn unordered(
    schema: SchemaRef,
    partitioning: Partitioning,
    emission: EmissionType,
) -> PlanProperties {
    PlanProperties::new(
        EquivalenceProperties::new(schema),
        partitioning,
        emission,
        Boundedness::Bounded,
    )
}

/// A distribution that keeps rows with equal `columns` in one partition. It leaves out columns of
/// floats, because the hashes of two NaNs may differ.
pub(crate) fn grouped_by(columns: impl Iterator<Item = usize>, schema: &Schema) -> Distribution {
    let key = |column: usize| {
        let field = schema
            .fields()
            .get(column)
            .filter(|field| !holds_floats(field.data_type()))?;
        Some(Arc::new(Column::new(field.name(), column)) as _)
    };
    match columns.filter_map(key).collect::<Vec<_>>() {
        keys if keys.is_empty() => Distribution::SinglePartition,
        keys => Distribution::KeyPartitioned(keys),
    }
}

pub(crate) const ONE_PARTITION: Partitioning = Partitioning::UnknownPartitioning(1);

/// The plan node of an [`Operator`] and its inputs.
#[derive(Debug)]
pub(crate) struct Exec<O> {
    pub(crate) operator: Arc<O>,
    inputs: Vec<Plan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

/// The operator at the top of `plan`, if it is of this type.
pub(crate) fn operator_of<O: Operator>(plan: &Plan) -> Option<&O> {
    plan.downcast_ref::<Exec<O>>().map(|exec| &*exec.operator)
}

impl<O: Operator> Exec<O> {
    fn new(operator: Arc<O>, inputs: Vec<Plan>) -> Self {
        Self {
            properties: Arc::new(operator.properties(&inputs)),
            metrics: ExecutionPlanMetricsSet::new(),
            operator,
            inputs,
        }
    }
}

impl<O: Operator> DisplayAs for Exec<O> {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let details = self.operator.details().into_iter();
        let details: Vec<_> = details
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        match format {
            DisplayFormatType::TreeRender => f.write_str(&details.join("\n")),
            _ => write!(f, "{}: {}", O::NAME, details.join(", ")),
        }
    }
}

impl<O: Operator> ExecutionPlan for Exec<O> {
    fn name(&self) -> &str {
        O::NAME
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self::new(Arc::clone(&self.operator), children)))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.operator
            .expressions()
            .into_iter()
            .apply_until_stop(visit)
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(self.operator.distributions(&self.inputs))
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        vec![self.operator.ordering().map(OrderingRequirements::from); self.inputs.len()]
    }

    fn child_stats_requests(&self, _: Option<usize>) -> Vec<ChildStats> {
        self.inputs.iter().map(|_| ChildStats::At(None)).collect()
    }

    /// An estimate is marked as inexact, because DataFusion answers `count(*)` from an exact
    /// figure.
    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let input_rows = (inputs.first()).and_then(|input| input.num_rows.get_value().copied());
        let guess = self
            .operator
            .estimated_rows(input_rows)
            .map(Precision::Inexact);
        let rows = self.operator.exact_rows().map(Precision::Exact).or(guess);
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema()).with_num_rows(rows.unwrap_or_default()),
        ))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let task = Task {
            inputs: self.inputs.clone(),
            partition,
            context,
            schema: self.schema(),
            metrics: self.metrics.clone(),
            compute_time: baseline.elapsed_compute().clone(),
            peak_memory: MetricBuilder::new(&self.metrics).gauge("peak_mem_used", partition),
            partitions: self.properties.partitioning.partition_count(),
            name: O::NAME,
            subplan_metrics: SubplanMetrics::new(&self.metrics, &self.inputs, partition),
            row_bytes: Arc::default(),
        };
        let operator = Arc::clone(&self.operator);
        let batches = streams::produced(&self.schema(), |mut output| async move {
            operator.run(&task, &mut output).await
        });
        Ok(streams::typed(
            &self.schema(),
            batches.map_ok(move |batch| batch.record_output(&baseline)),
        ))
    }
}
