//! `STOP AFTER` on inputs large enough to sample and spill, against DataFusion's window functions.

use datafusion::prelude::SessionContext;

use crate::support::{Run, limited, store};
use crate::switches::Switches;

const ROWS: usize = 40_000;

async fn fill(context: &SessionContext) {
    let columns = "CAST(d0 * 1e12 AS BIGINT) AS id, d1 AS x, CAST(d2 * 5 AS INT) AS few, \
                   CASE WHEN d3 > 0.2 THEN CAST(d3 * 3000 AS INT) END AS many, \
                   'one long prefix ' || CAST(d1 * 999 AS INT) AS text";
    let points = format!("skyline_points('independent', {ROWS}, 4)");
    Run::sql(
        context,
        &format!("CREATE TABLE t AS SELECT {columns} FROM {points}"),
    )
    .await;
}

/// Each clause, and the condition on window functions that means the same.
fn clauses() -> [(&'static str, &'static str); 9] {
    [
        (
            "ORDER BY x STOP AFTER 35000",
            "row_number() OVER (ORDER BY x) <= 35000",
        ),
        (
            "ORDER BY x DESC OFFSET 9000 STOP AFTER 10%",
            "row_number() OVER (ORDER BY x DESC) BETWEEN 9001 AND 13000",
        ),
        (
            "ORDER BY few STOP AFTER 9000 WITH TIES",
            "rank() OVER (ORDER BY few) <= 9000",
        ),
        (
            "ORDER BY many DESC, id STOP AFTER 9000",
            "row_number() OVER (ORDER BY many DESC, id) <= 9000",
        ),
        (
            "WHERE x < 2 ORDER BY text, few DESC STOP AFTER 50% WITH TIES",
            "rank() OVER (ORDER BY text, few DESC) <= 20000",
        ),
        (
            "ORDER BY text DESC, id STOP AFTER 70",
            "row_number() OVER (ORDER BY text DESC, id) <= 70",
        ),
        (
            "ORDER BY x STOP AFTER 6000 PER few",
            "row_number() OVER (PARTITION BY few ORDER BY x) <= 6000",
        ),
        (
            "ORDER BY few STOP AFTER 8 WITH TIES PER many",
            "rank() OVER (PARTITION BY many ORDER BY few) <= 8",
        ),
        (
            "ORDER BY id STOP AFTER 50% PER many",
            "2 * row_number() OVER (PARTITION BY many ORDER BY id) <= count(*) OVER (PARTITION BY many) + 1",
        ),
    ]
}

#[tokio::test(flavor = "multi_thread")]
async fn large_counts_agree_with_window_functions_whatever_the_estimate_or_the_memory() {
    let [unbiased, low, high] = [1.0, 0.001, 1000.0].map(|estimate_bias| {
        Switches {
            estimate_bias,
            ..Switches::USUAL
        }
        .context()
    });
    let tight = limited(2 << 20);
    for context in [&unbiased, &low, &high, &tight] {
        fill(context).await;
    }
    let mut spills = 0;
    for (clause, condition) in clauses() {
        let summary = |query: String| format!("SELECT count(*), sum(id), min(text) FROM ({query})");
        let expected = Run::sql(
            &unbiased,
            &summary(format!("SELECT * FROM t QUALIFY {condition}")),
        )
        .await;
        for context in [&unbiased, &low, &high, &tight] {
            let run = Run::sql(context, &summary(format!("SELECT * FROM t {clause}"))).await;
            assert_eq!(run.sorted_rows(), expected.sorted_rows(), "{clause}");
            spills += usize::from(run.counter("spill_count") > 0);
        }
    }
    assert!(spills >= 6, "{spills}");
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_come_out_in_the_order_of_a_full_sort() {
    let ample = Switches::USUAL.context();
    let tight = limited(2 << 20);
    fill(&ample).await;
    fill(&tight).await;
    for order in ["x", "few DESC, text, id", "many NULLS FIRST, x DESC"] {
        let query = format!("SELECT id + 1 FROM t ORDER BY {order}");
        let expected = Run::sql(&ample, &format!("{query} OFFSET 3")).await.rows();
        for context in [&ample, &tight] {
            let found = Run::sql(context, &format!("{query} OFFSET 3 STOP AFTER 100%"))
                .await
                .rows();
            assert!(found == expected, "{order}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_join_is_fed_ranges_until_enough_rows_come_out() {
    let context = Switches::USUAL.context();
    fill(&context).await;
    let query = |share: f64| {
        format!(
            "SELECT id FROM t JOIN range(3000) ON many = value AND value % 100 < {share} ORDER BY x STOP AFTER 100"
        )
    };
    let most = Run::checked(&context, &query(90.0)).await;
    assert_eq!(most.counter("rounds"), 1);
    assert!(most.counter("rows_joined") < ROWS / 50);
    let few = Run::checked(&context, &query(4.0)).await;
    assert!(few.counter("rounds") > 1 && few.counter("rows_joined") < ROWS / 2);
    assert_eq!(
        Run::checked(
            &context,
            &query(0.0001).replace("STOP AFTER 100", "STOP AFTER 1000")
        )
        .await
        .counter("rows_joined"),
        ROWS
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_input_too_large_to_keep_is_read_again_unless_it_is_volatile() {
    let context = limited(2 << 20);
    fill(&context).await;
    let query = |filter: &str| {
        format!(
            "SELECT id FROM (SELECT * FROM t {filter}) JOIN (VALUES (7), (8)) v (k) ON many = k ORDER BY x STOP AFTER 5"
        )
    };
    let plain = Run::checked(&context, &query("")).await;
    assert!(plain.counter("inputs_read_again") > 0);
    let volatile = Run::checked(&context, &query("WHERE random() < x + 1")).await;
    assert_eq!(
        (
            volatile.counter("inputs_read_again"),
            volatile.counter("rounds")
        ),
        (0, 1)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn row_groups_are_skipped_by_bounds_on_a_computed_key() {
    let context = Switches {
        partitions: 2,
        ..Switches::USUAL
    }
    .context();
    let folder = tempfile::tempdir().unwrap();
    let columns = "d0, d1, CAST(d0 * 1e6 AS INT) AS i, CASE WHEN d2 < 0.001 THEN CAST('NaN' AS DOUBLE) ELSE d1 END AS with_nan, \
                   CASE WHEN d2 > 0.01 THEN d0 END AS with_null";
    let query = format!(
        "SELECT {columns} FROM skyline_points('independent', 16384, 3) ORDER BY zorder(d0, d1) OVER ()"
    );
    store(&context, folder.path(), "t", &query, 256).await;
    for (order, skips) in [
        ("ORDER BY d0 + 0.5 * d1", true),
        (
            "ORDER BY sqrt(power(d0 - 0.3, 2) + power(d1 - 0.6, 2))",
            true,
        ),
        ("ORDER BY i * 2 DESC, d1", true),
        ("ORDER BY with_nan + with_null", true),
        ("WHERE with_nan < 2 ORDER BY with_nan DESC", true),
        ("ORDER BY with_nan DESC, d0", false),
        ("ORDER BY with_null NULLS FIRST, d1", false),
    ] {
        let run = Run::checked(&context, &format!("SELECT * FROM t {order} STOP AFTER 10")).await;
        assert_eq!(
            run.counter("row_groups_skipped") > 40,
            skips,
            "{order}\n{}",
            run.plan()
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_negative_zero_is_found_behind_a_filter_that_takes_it_for_zero() {
    let context = Switches {
        partitions: 1,
        ..Switches::USUAL
    }
    .context();
    let folder = tempfile::tempdir().unwrap();
    let rows = "SELECT CAST(x AS DOUBLE) AS x FROM (VALUES ('-0.0'), ('-1'), ('-0.0'), ('-2'), ('-0.0'), ('-3')) v (x)";
    store(&context, folder.path(), "t", rows, 2).await;
    let run = Run::checked(
        &context,
        "SELECT x FROM t WHERE x >= 0 ORDER BY x STOP AFTER 1 WITH TIES",
    )
    .await;
    assert_eq!(run.rows().len(), 3);
}
