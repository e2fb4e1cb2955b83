//! Shows in `EXPLAIN ANALYZE` the metrics of the plans that an operator builds while it runs.
//!
//! Such a plan is no child of the operator, so DataFusion never visits it. Keeping it until the end
//! would keep its hash tables alive. So when its stream is dropped, its counts are added to the
//! operator's own: those of a scan under their names, and others after the name of their node.

use std::collections::{HashMap, HashSet};
use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, Metric, MetricValue};
use futures::StreamExt;
use parking_lot::Mutex;

use super::{Plan, streams};

/// The metrics of all plans that one partition of an operator has built and run, added up.
pub(super) struct SubplanMetrics {
    metrics: ExecutionPlanMetricsSet,
    /// The operator's children, which show their metrics themselves.
    inputs: Vec<Plan>,
    partition: usize,
    /// Each is registered in `metrics` too, and shares its value with that copy.
    totals: Mutex<HashMap<(String, Discriminant<MetricValue>), MetricValue>>,
}

impl SubplanMetrics {
    pub(super) fn new(
        metrics: &ExecutionPlanMetricsSet,
        inputs: &[Plan],
        partition: usize,
    ) -> Arc<Self> {
        Arc::new(Self {
            metrics: metrics.clone(),
            inputs: inputs.to_vec(),
            partition,
            totals: Mutex::default(),
        })
    }

    /// `batches`, which `plan` produces, as a stream that records the plan's metrics when it is dropped.
    pub(super) fn follow(
        self: &Arc<Self>,
        plan: Plan,
        batches: SendableRecordBatchStream,
    ) -> SendableRecordBatchStream {
        if self.inputs.iter().any(|input| Arc::ptr_eq(input, &plan)) {
            return batches;
        }
        let guard = RecordOnDrop {
            totals: Arc::clone(self),
            plan,
        };
        let schema = batches.schema();
        let batches = batches.inspect(move |_| {
            let _moved_into_the_stream = &guard;
        });
        streams::typed(&schema, batches)
    }

    fn record(&self, plan: &Plan) {
        // A plan that reads an input again shares the metrics of that input's scans.
        let mut shown = HashSet::new();
        for input in &self.inputs {
            for_each_metric(input, |_, metric| {
                shown.insert(Arc::as_ptr(metric));
            });
        }
        let mut totals = self.totals.lock();
        for_each_metric(plan, |node, metric| {
            let Some(value) =
                as_shown(node, metric.value()).filter(|_| !shown.contains(&Arc::as_ptr(metric)))
            else {
                return;
            };
            let key = (value.name().to_owned(), discriminant(&value));
            let total = totals.entry(key).or_insert_with(|| {
                let total = Metric::new(value.new_empty(), Some(self.partition));
                let total = Arc::new(total.with_type(metric.metric_type()));
                self.metrics.register(Arc::clone(&total));
                total.value().clone()
            });
            total.aggregate(&value);
        });
    }
}

/// A guard that records a plan's metrics when its stream is dropped, even before its end.
struct RecordOnDrop {
    totals: Arc<SubplanMetrics>,
    plan: Plan,
}

impl Drop for RecordOnDrop {
    fn drop(&mut self) {
        self.totals.record(&self.plan);
    }
}

fn for_each_metric(plan: &Plan, mut visit: impl FnMut(&Plan, &Arc<Metric>)) {
    let _ = plan.apply(|node| {
        for metric in node.metrics().unwrap_or_default().iter() {
            visit(node, metric);
        }
        Ok(TreeNodeRecursion::Continue)
    });
}

/// `value` under the name that the operator shows. `None` for the baseline metrics, such as
/// `output_rows`, which would be confused with the operator's own.
fn as_shown(node: &Plan, value: &MetricValue) -> Option<MetricValue> {
    use MetricValue::{Count, PruningMetrics, Ratio, SpillCount, SpilledBytes, SpilledRows, Time};
    let mut value = value.clone();
    match &mut value {
        Count { name, .. }
        | Time { name, .. }
        | PruningMetrics { name, .. }
        | Ratio { name, .. } => {
            if !node.is::<DataSourceExec>() {
                *name = format!("{}.{name}", node.name()).into();
            }
        }
        SpillCount(_) | SpilledBytes(_) | SpilledRows(_) => {}
        _ => return None,
    }
    Some(value)
}
