//! Runs queries, and reads their counters.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::{ExecutionPlan, collect, displayable};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion_skyline::SkylineContext;

/// A query that has run: its rows, and its plan with the metrics.
pub(crate) struct Run {
    pub(crate) batches: Vec<RecordBatch>,
    plan: Arc<dyn ExecutionPlan>,
}

impl Run {
    pub(crate) async fn try_sql(
        context: &SessionContext,
        sql: &str,
    ) -> datafusion::error::Result<Self> {
        Self::frame(context.skyline_sql(sql).await?).await
    }

    pub(crate) async fn frame(frame: DataFrame) -> datafusion::error::Result<Self> {
        let context = frame.task_ctx();
        let plan = frame.create_physical_plan().await?;
        let batches = collect(Arc::clone(&plan), Arc::new(context)).await?;
        Ok(Self { batches, plan })
    }

    pub(crate) async fn sql(context: &SessionContext, sql: &str) -> Self {
        Self::try_sql(context, sql)
            .await
            .unwrap_or_else(|error| panic!("{error}\n{sql}"))
    }

    /// Runs `sql`, and checks its rows against those of the plain plan.
    pub(crate) async fn checked(context: &SessionContext, sql: &str) -> Self {
        Self::sql(context, "SET skyline.optimize = false").await;
        let plain = Self::sql(context, sql).await;
        Self::sql(context, "SET skyline.optimize = true").await;
        let run = Self::sql(context, sql).await;
        assert_eq!(
            run.sorted_rows(),
            plain.sorted_rows(),
            "{sql}\n{}",
            run.plan()
        );
        run
    }

    pub(crate) fn sorted_rows(&self) -> Vec<String> {
        let mut rows = self.rows();
        rows.sort();
        rows
    }

    pub(crate) fn rows(&self) -> Vec<String> {
        let text = pretty_format_batches(&self.batches).unwrap().to_string();
        let rows = text.lines().filter(|line| line.starts_with('|')).skip(1);
        let row = |line: &str| {
            line.replace('|', " ")
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ")
        };
        rows.map(row).collect()
    }

    pub(crate) fn plan(&self) -> String {
        displayable(self.plan.as_ref()).indent(false).to_string()
    }

    /// The sum of a metric over all operators.
    pub(crate) fn counter(&self, name: &str) -> usize {
        fn total(plan: &Arc<dyn ExecutionPlan>, name: &str) -> usize {
            let metrics = plan.metrics().unwrap_or_default();
            let values = metrics
                .iter()
                .map(|metric| metric.value())
                .filter(|value| value.name() == name);
            let below = plan.children().into_iter().map(|child| total(child, name));
            values.map(|value| value.as_usize()).chain(below).sum()
        }
        total(&self.plan, name)
    }
}

/// A context whose queries have `bytes` of memory, with batches to suit.
pub(crate) fn limited(bytes: usize) -> SessionContext {
    with_resources(RuntimeEnvBuilder::new().with_memory_limit(bytes, 1.0))
}

pub(crate) fn with_resources(resources: RuntimeEnvBuilder) -> SessionContext {
    let config = SessionConfig::new()
        .with_target_partitions(2)
        .with_batch_size(512)
        .with_sort_spill_reservation_bytes(1 << 18);
    let context = SessionContext::new_with_config_rt(config, resources.build_arc().unwrap());
    context.install_skyline().unwrap();
    context
}

/// Writes the rows of `query` to a Parquet file in `folder`, and makes that the table `name`.
pub(crate) async fn store(
    context: &SessionContext,
    folder: &Path,
    name: &str,
    query: &str,
    group_rows: usize,
) {
    let path = folder.join(format!("{name}.parquet"));
    let path = path.to_str().unwrap();
    Run::sql(
        context,
        &format!("COPY ({query}) TO '{path}' OPTIONS ('format.max_row_group_size' {group_rows})"),
    )
    .await;
    context
        .register_parquet(name, path, Default::default())
        .await
        .unwrap();
}

/// The first `count` seeds, or those of `SEEDS=1000..2000`.
pub(crate) fn seeds(count: u64) -> Range<u64> {
    let Ok(seeds) = std::env::var("SEEDS") else {
        return 0..count;
    };
    let (start, end) = seeds
        .split_once("..")
        .expect("SEEDS is a range, such as 0..100");
    start.parse().unwrap()..end.parse().unwrap()
}
