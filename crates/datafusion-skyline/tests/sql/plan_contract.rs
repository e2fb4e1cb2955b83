//! What our operators tell DataFusion of themselves: their rows, expressions and metrics.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::{ExecutionPlan, displayable};
use datafusion::prelude::SessionContext;
use datafusion_skyline::{SkylineContext, SkylineSessionBuilder};
use std::sync::Arc;

use crate::support::{Run, store, with_resources};

async fn context_with_tables() -> SessionContext {
    let builder = SessionStateBuilder::new().with_default_features();
    let context = SessionContext::new_with_state(builder.build_with_skyline().unwrap());
    for (name, rows) in [("big", 50_000), ("mid", 10_000)] {
        let rows = format!("SELECT value AS k, value * 7919 % 10007 AS x FROM range({rows})");
        Run::sql(&context, &format!("CREATE TABLE {name} AS {rows}")).await;
    }
    context
}

async fn plan(context: &SessionContext, sql: &str) -> Arc<dyn ExecutionPlan> {
    let frame = context.skyline_sql(sql).await.unwrap();
    frame.create_physical_plan().await.unwrap()
}

#[tokio::test]
async fn a_small_answer_is_the_build_side_of_a_join() {
    let context = context_with_tables().await;
    for (clause, operator) in [
        ("ORDER BY -k STOP AFTER 10", "StopExec"),
        ("SKYLINE OF k MIN, x MIN", "SkylineExec"),
    ] {
        let small = format!("(SELECT k FROM big {clause}) s");
        for tables in [format!("{small} JOIN mid"), format!("mid JOIN {small}")] {
            let plan = plan(&context, &format!("SELECT * FROM {tables} USING (k)")).await;
            let builds_on_it = plan.exists(|node| {
                let join = node.downcast_ref::<HashJoinExec>();
                join.map_or(Ok(false), |join| {
                    join.left().exists(|below| Ok(below.name() == operator))
                })
            });
            assert!(
                builds_on_it.unwrap(),
                "{}",
                displayable(&*plan).indent(true)
            );
        }
    }
}

#[tokio::test]
async fn operators_show_their_expressions() {
    let context = context_with_tables().await;
    for (sql, operator, expression) in [
        (
            "SELECT * FROM big WHERE x > 5 ORDER BY x STOP AFTER 3",
            "StopReduceExec",
            "x@1 > 5",
        ),
        (
            "SELECT * FROM big SKYLINE OF k MIN WITHIN 17, x MIN",
            "SkylineWithinExec",
            "17",
        ),
        (
            "SELECT * FROM big b JOIN mid m ON b.k = m.k + 1 SKYLINE OF b.x MIN, m.x MAX",
            "SkylineJoinExec",
            "k@0",
        ),
    ] {
        let mut seen = Vec::new();
        let visited = plan(&context, sql).await.apply(|node| {
            node.apply_expressions(&mut |expr| {
                seen.push(format!("{}: {expr}", node.name()));
                Ok(TreeNodeRecursion::Continue)
            })
        });
        visited.unwrap();
        assert!(
            seen.contains(&format!("{operator}: {expression}")),
            "{seen:?}"
        );
    }
}

#[tokio::test]
async fn the_metrics_of_plans_built_at_run_time_are_reported() {
    let context = with_resources(RuntimeEnvBuilder::new());
    let folder = tempfile::tempdir().unwrap();
    let rows = "SELECT value AS k, value % 100 AS x FROM range(20000)";
    store(&context, folder.path(), "t", rows, 1000).await;

    let few = Run::sql(&context, "SELECT k FROM t ORDER BY k + 1 STOP AFTER 5").await;
    assert!(few.plan().contains("StopScanExec"), "{}", few.plan());
    let all = Run::sql(&context, "SELECT sum(k) FROM t").await;
    let bytes = few.counter("bytes_scanned");
    assert!(
        0 < bytes && 4 * bytes < all.counter("bytes_scanned"),
        "{bytes}"
    );

    let sql = "SELECT a.k FROM t a JOIN t b ON a.k = b.x ORDER BY a.k STOP AFTER 5";
    let joined = Run::sql(&context, sql).await;
    assert!(
        joined.counter("HashJoinExec.build_input_rows") > 0,
        "{}",
        joined.plan()
    );
}
