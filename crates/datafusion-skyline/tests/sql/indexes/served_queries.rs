//! Which queries an index serves, and how little they read.

use std::sync::Arc;

use super::IndexFixture;
use crate::support::{Run, limited};

const ROWS: usize = 40_000;

#[tokio::test(flavor = "multi_thread")]
async fn a_skyline_index_serves_ranges_subsets_and_monotone_scores() {
    let fixture = IndexFixture::new().await;
    fixture.points("t", ROWS, 3).await;
    fixture
        .run("CREATE INDEX wide ON t USING skyline (d0 MIN, d1 MAX, d2 MIN)")
        .await;
    fixture
        .run("CREATE INDEX narrow ON t USING skyline (d0 MIN, d1 MAX)")
        .await;
    for (index, rest, percent) in [
        ("wide", "SKYLINE OF d0 MIN, d1 MAX, d2 MIN", 8),
        ("wide", "SKYLINE OF d0 MIN, d2 MIN SKYBAND 2", 10),
        (
            "narrow",
            "WHERE d0 BETWEEN 0.3 AND 0.8 SKYLINE OF d0 MIN, d1 MAX",
            15,
        ),
        ("narrow", "SKYLINE OF d0 NEAR 0.5, d1 MIN", 25),
        (
            "wide",
            "ORDER BY 3 * d1 - d0 - sqrt(d2) DESC STOP AFTER 10",
            10,
        ),
        (
            "narrow",
            "WHERE d1 < 0.5 ORDER BY d0 - d1 STOP AFTER 10 WITH TIES",
            5,
        ),
    ] {
        let read = fixture
            .served(index, &format!("SELECT * FROM t {rest}"))
            .await
            .counter("index_rows_read");
        assert!(100 * read <= percent * ROWS, "{rest}: {read}");
    }
    let plan = fixture
        .run("SELECT * FROM t ORDER BY sin(d2) STOP AFTER 1")
        .await
        .plan();
    assert!(
        plan.contains(
            "no_index=[narrow: d2 is none of its dimensions; wide: its blocks give no bounds"
        ),
        "{plan}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_join_pulls_the_best_blocks_of_an_indexed_side() {
    let fixture = IndexFixture::new().await;
    for (table, seed) in [("a", 1), ("b", 2)] {
        fixture.write(&format!("{table}/0.parquet"), &format!("SELECT d0, d1, CAST(d2 * 5 AS INT) AS k FROM skyline_points('independent', {}, 3, {seed})", ROWS / 20)).await;
        fixture.open(table).await;
        fixture
            .run(&format!(
                "CREATE INDEX {table} ON {table} USING skyline (d0 MIN, d1 MIN)"
            ))
            .await;
    }
    let run = fixture
        .served(
            "a, b",
            "SELECT * FROM a JOIN b USING (k) SKYLINE OF a.d0 MIN, a.d1 MIN, b.d0 MIN, b.d1 MIN",
        )
        .await;
    assert!(
        run.counter("left_rows_pulled") + run.counter("right_rows_pulled") < ROWS / 20,
        "{}",
        run.plan()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn ranked_views_serve_near_weights_and_fall_back_when_they_run_out() {
    let fixture = IndexFixture::new().await;
    fixture.points("t", ROWS, 3).await;
    fixture
        .run("CREATE INDEX v ON t USING rank (2 * d0 + 5 * d1 DESC) WITH (depth = 4000)")
        .await;
    let run = fixture
        .served(
            "v",
            "SELECT * FROM t ORDER BY 2.2 * d0 + 5 * d1 - 7 DESC STOP AFTER 10",
        )
        .await;
    assert!(run.counter("index_rows_read") < ROWS / 100);
    let far = Run::checked(
        &fixture.context,
        "SELECT * FROM t ORDER BY d1 - d0 DESC STOP AFTER 10",
    )
    .await;
    assert_eq!(far.counter("index_fallbacks"), 1);

    let sql = "SELECT * FROM t ORDER BY -3 * d0 - 10 * d1 - 5 * d2 STOP AFTER 2";
    assert!(
        fixture
            .run(sql)
            .await
            .plan()
            .contains("v: the query weighs a column that no view does")
    );
    fixture
        .run("CREATE INDEX w ON t USING rank (d1 + 2 * d2 DESC) WITH (depth = 4000)")
        .await;
    assert!(fixture.served("v, w", sql).await.counter("index_rows_read") < ROWS / 5);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_top_groups_come_from_the_heads_of_their_lists() {
    let fixture = IndexFixture::new().await;
    let log = "SELECT value % 4000 AS who, CAST(value / 4000 AS INT) AS day, 1000000 / (1 + value % 4000) + value % 7 AS bytes FROM range(48000)";
    fixture.write("log/0.parquet", log).await;
    fixture.open("log").await;
    fixture
        .run("CREATE INDEX i ON log USING rank (sum(bytes) DESC) GROUP BY who PARTITION BY day")
        .await;
    let top = |condition| {
        format!(
            "SELECT who, sum(bytes) AS b FROM log WHERE {condition} GROUP BY who ORDER BY b DESC STOP AFTER 10"
        )
    };
    assert!(
        fixture
            .served("i", &top("day BETWEEN 1 AND 10"))
            .await
            .counter("index_rows_read")
            < 40_000 / 5
    );
    assert!(
        fixture
            .run(&top("who > 3"))
            .await
            .plan()
            .contains("not partitioned by")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn every_layout_is_built_within_a_memory_limit() {
    let fixture = IndexFixture::new().await;
    fixture.write(
        "t/0.parquet",
        "SELECT d0, d1, CAST(d2 * 1000 AS INT) AS k FROM skyline_points('independent', 200000, 3)",
    )
    .await;
    fixture.open("t").await;
    let tight = IndexFixture::at(Arc::clone(&fixture.folder), limited(3 << 20)).await;
    tight.open("t").await;
    for (method, query) in [
        (
            "skyline (d0 MIN, d1 MIN)",
            "* FROM t SKYLINE OF d0 MIN, d1 MIN",
        ),
        ("rank (d0 + d1)", "* FROM t ORDER BY d0 + d1 STOP AFTER 5"),
        (
            "rank (sum(k) DESC) GROUP BY k",
            "k FROM t GROUP BY k ORDER BY sum(k) DESC STOP AFTER 5",
        ),
    ] {
        tight
            .run(&format!("CREATE INDEX i ON t USING {method}"))
            .await;
        fixture.served("i", &format!("SELECT {query}")).await;
        tight.run("DROP INDEX i").await;
    }
}
