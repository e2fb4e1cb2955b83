//! Workarounds for what DataFusion's optimizer wrongly assumes of a plan.

use std::sync::Arc;
use std::time::Duration;

use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{
    ApplyOrder, Optimizer, OptimizerConfig, OptimizerContext, OptimizerRule,
};
use datafusion::prelude::SessionContext;
use datafusion_skyline::SkylineContext;

use super::{answer, assert_mended, host, plain_datafusion, product};
use crate::support::{Run, limited};

const OUTER_JOIN: &str = "SELECT a.id FROM (VALUES (1), (2)) a (id)
    LEFT JOIN (VALUES (1, 7), (2, 8)) b (id, v) ON a.id = b.id AND v = 7 ORDER BY v DESC NULLS FIRST";

#[tokio::test]
async fn false_orderings_and_constants_are_forgotten() {
    assert_mended(OUTER_JOIN, "2, 1").await;
    let offset = "SELECT * FROM (SELECT * FROM (VALUES (1), (2), (5)) t (v) ORDER BY v OFFSET 1) ORDER BY v DESC";
    assert_mended(offset, "5, 2").await;
    let stopped = answer(&host(), &format!("{OUTER_JOIN} STOP AFTER 1")).await;
    assert_eq!(stopped.unwrap(), "2");
}

#[tokio::test]
async fn groups_and_copies_are_counted_right() {
    let table = "CREATE TABLE t (a INT, x DOUBLE) AS VALUES (1, 'inf'::DOUBLE), (2, 'NaN'::DOUBLE), (2, 1.0)";
    for (query, right) in [
        (
            "SELECT a, min(x), max(x) FROM t GROUP BY a",
            "1 inf inf, 2 1.0 NaN",
        ),
        ("SELECT a FROM t EXCEPT ALL SELECT 2", "1, 2"),
        (
            "SELECT DISTINCT x FROM (SELECT x FROM t UNION ALL VALUES (0.5), (0.2)) ORDER BY x LIMIT 1",
            "0.2",
        ),
        (
            "SELECT nullif(x * -0.0, 0.0) IS NULL FROM t WHERE x = 1",
            "true",
        ),
        (
            "SELECT * FROM (SELECT x FROM t QUALIFY rank() OVER (ORDER BY a) > 0 ORDER BY a DESC, x OFFSET 2) WHERE x IN (SELECT x FROM t)",
            "inf",
        ),
        (
            "SELECT a FROM t WHERE a = 2 GROUP BY ROLLUP (a) ORDER BY a",
            "2, ",
        ),
        (
            "SELECT count(*) FROM t WHERE x * -0.0 IN (0.0, 1.0, 2.0, 3.0)",
            "1",
        ),
        (
            "SELECT 0::INT AS n UNION ALL (SELECT a AS m FROM t ORDER BY m LIMIT 1) UNION ALL SELECT 5",
            "0, 1, 5",
        ),
        (
            "SELECT count(*) OVER (PARTITION BY z) FROM (VALUES (0.0), (-0.0)) v (z)",
            "2, 2",
        ),
        ("SELECT a FROM t INTERSECT ALL SELECT 2", "2"),
        (
            "SELECT count(*) FROM t HAVING (SELECT max(a) FROM t) > 5",
            "",
        ),
        (
            "SELECT count(*) FROM t GROUP BY ROLLUP (a) HAVING grouping(a) NOT IN (6, NULL)",
            "",
        ),
    ] {
        assert_mended(&format!("{table}; {query}"), right).await;
    }
}

#[tokio::test]
async fn a_function_of_a_sorted_column_is_sorted_again() {
    let sorted = "SELECT x FROM (VALUES (1.0), (9.0), (NULL)) t (x) ORDER BY x STOP AFTER 3";
    let query = format!("SELECT x FROM ({sorted}) ORDER BY -x STOP AFTER 1");
    assert_eq!(answer(&host(), &query).await.unwrap(), "9.0");
}

#[tokio::test]
async fn a_hosts_other_queries_keep_their_plans() {
    let semi_join =
        "SELECT k FROM range(9) t (k) WHERE k IN (SELECT j FROM range(5) u (j)) ORDER BY k LIMIT 2";
    for sql in [semi_join, OUTER_JOIN] {
        let on_plain = Run::frame(plain_datafusion().sql(sql).await.unwrap())
            .await
            .unwrap();
        assert_eq!(Run::sql(&host(), sql).await.plan(), on_plain.plan());
    }
}

#[tokio::test]
async fn a_filter_is_not_inlined_without_bound() {
    let chain = |steps: usize| {
        let step = |n| {
            format!(
                "t{n} AS (SELECT CASE WHEN x > 0.5 THEN x * 0.9 ELSE x END AS x FROM t{})",
                n - 1
            )
        };
        let steps_sql = Vec::from_iter((1..=steps).map(step)).join(", ");
        format!(
            "WITH t0 AS (SELECT value / 4.0 AS x FROM range(3)), {steps_sql} SELECT x FROM t{steps} WHERE x > 0.3"
        )
    };
    let mut sizes = Vec::new();
    for steps in [3, 4] {
        let plan = plain_datafusion()
            .sql(&chain(steps))
            .await
            .unwrap()
            .into_unoptimized_plan();
        let optimizer = Optimizer::with_rules(vec![Arc::new(PushDownFilter::new())]);
        let plan = optimizer
            .optimize(plan, &OptimizerContext::new(), |_, _| {})
            .unwrap();
        sizes.push(plan.to_string().matches("CASE").count());
    }
    assert!(
        sizes[1] > 2 * sizes[0],
        "DataFusion no longer triples it: {sizes:?}"
    );
    let sql = format!("{} SKYLINE OF x MIN", chain(30));
    assert_eq!(answer(&product(), &sql).await.unwrap(), "0.5");
}

/// DataFusion's rule, as a host might wrap it.
#[derive(Debug)]
struct Renamed;

impl OptimizerRule for Renamed {
    fn name(&self) -> &str {
        "move_filters"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        PushDownFilter::new().apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        PushDownFilter::new().rewrite(plan, config)
    }
}

#[tokio::test]
async fn no_rule_of_any_name_moves_a_filter_below_our_nodes() {
    let state = SessionStateBuilder::new()
        .with_default_features()
        .with_optimizer_rule(Arc::new(Renamed));
    let context = SessionContext::new_with_state(state.build());
    context.install_skyline().unwrap();
    for clause in ["SKYLINE OF x MIN", "ORDER BY x STOP AFTER 1"] {
        for condition in ["x > 0", "random() < 0.001"] {
            let sql = format!(
                "SELECT x FROM (SELECT x FROM range(50000) t (x) {clause}) WHERE {condition}"
            );
            let rows = answer(&context, &sql).await.unwrap();
            assert!(
                rows.is_empty() || (rows == "0" && condition != "x > 0"),
                "{sql}: {rows}"
            );
        }
    }
}

#[tokio::test]
async fn a_join_on_floats_finds_both_zeros_under_any_setting() {
    let script = "SET datafusion.optimizer.prefer_hash_join = false;
        CREATE TABLE t (z DOUBLE, k DOUBLE) AS VALUES (0.0, 1.0), (-0.0, 2.0), (-0.0, 0.0), (0.0, 3.0);
        SELECT count(*) FROM t a JOIN t b ON a.z = b.z AND a.k = b.k + 1";
    assert_mended(script, "3").await;
}

#[tokio::test]
async fn the_two_zeros_are_one_distinct_value() {
    let table = "CREATE TABLE t (z DOUBLE, k INT) AS VALUES (0.0, 1), (-0.0, 1), (2.0, 1)";
    for (query, right) in [
        (
            "SELECT count(DISTINCT z), count(*) FROM t GROUP BY k",
            "2 3",
        ),
        ("SELECT avg(DISTINCT z), count(DISTINCT k) FROM t", "1.0 1"),
        (
            "SELECT array_agg(DISTINCT z ORDER BY z), count(*) FROM t",
            "[0.0, 2.0] 3",
        ),
        ("SELECT count(DISTINCT z) OVER () FROM t", "2, 2, 2"),
    ] {
        assert_mended(&format!("{table}; {query}"), right).await;
    }
}

#[tokio::test]
async fn a_sort_merge_join_keeps_its_filter() {
    let script = "SET datafusion.optimizer.prefer_hash_join = false;
        CREATE TABLE t (a BIGINT, g TEXT) AS VALUES (0, 'x'), (1, 'y');
        SELECT t.g, q.g FROM t FULL JOIN (SELECT g FROM t) q ON t.g = q.g AND t.a = 0";
    assert_mended(script, "x x, y, y").await;
}

/// The hang takes a race, so no test can show it on a plain context. What it needs is two writers.
#[tokio::test(flavor = "multi_thread")]
async fn under_a_limit_a_repartition_has_one_writer() {
    let sql = "SELECT count(*) FROM (SELECT x FROM range(60000) t (x) SKYLINE OF x % 7 MIN, md5(CAST(x / 7 AS TEXT)) DIFF)";
    let context = limited(1 << 20);
    let run = tokio::time::timeout(Duration::from_secs(600), Run::sql(&context, sql))
        .await
        .unwrap();
    assert_eq!(run.rows(), ["8572"]);
    let plan = run.plan();
    let repartitions = Vec::from_iter(plan.lines().filter(|line| line.contains("RepartitionExec")));
    assert!(!repartitions.is_empty());
    assert!(
        repartitions
            .iter()
            .all(|line| line.contains("input_partitions=1")),
        "{plan}"
    );
}
