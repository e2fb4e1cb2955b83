//! The row groups and columns of Parquet files that a skyline leaves unread.

use datafusion::prelude::SessionContext;
use tempfile::TempDir;

use crate::support::{Run, store};
use crate::switches::Switches;

const GROUPS: usize = 64;
const GROUP_ROWS: usize = 256;

/// The table `t`: `columns`, over points `d0`, `d1` and `d2` that are Z-ordered by the first two.
async fn clustered(columns: &str) -> (SessionContext, TempDir) {
    let context = Switches {
        partitions: 2,
        ..Switches::USUAL
    }
    .context();
    let folder = tempfile::tempdir().unwrap();
    let points = format!("skyline_points('independent', {}, 3)", GROUPS * GROUP_ROWS);
    let query = format!("SELECT {columns} FROM {points} ORDER BY zorder(d0, d1) OVER ()");
    store(&context, folder.path(), "t", &query, GROUP_ROWS).await;
    (context, folder)
}

#[tokio::test(flavor = "multi_thread")]
async fn dominated_row_groups_are_skipped() {
    let (context, _folder) = clustered(
        "d0, d1, CAST(d0 * 1e6 AS INT) AS i, CAST(d1 AS DECIMAL(12, 8)) AS m, \
         lpad(CAST(CAST(d0 * 1e6 AS INT) AS TEXT), 6, '0') AS s, \
         CASE WHEN d2 < 0.1 THEN CAST('NaN' AS DOUBLE) ELSE d0 END AS with_nan, \
         CASE WHEN d2 > 0.1 THEN d0 END AS with_null",
    )
    .await;
    for clauses in [
        "SKYLINE OF d0 MIN, d1 MIN",
        "SKYLINE OF DISTINCT i MAX, m MIN",
        "SKYLINE OF s MAX, d1 MAX",
        "SKYLINE OF with_nan MAX, d1 MIN",
        "SKYLINE OF with_null MIN NULLS LAST, d1 MIN",
        "WHERE with_null IS NOT NULL SKYLINE OF with_null MIN, d1 MIN",
        "WHERE d0 > 0.3 AND d1 BETWEEN 0.4 AND 0.99 SKYLINE OF d0 MIN, d1 MIN",
        "SKYLINE OF abs(i - 500000) MIN, 1 - d1 * 2 MIN",
    ] {
        let run = Run::checked(&context, &format!("SELECT * FROM t {clauses}")).await;
        let read = run.counter("row_groups_read");
        assert!(
            (1..GROUPS / 2).contains(&read),
            "{read} read for {clauses}\n{}",
            run.plan()
        );
    }
    for clauses in [
        "SKYLINE OF with_null MIN, d1 MIN",
        "SKYLINE OF with_null MIN NULLS FIRST, d1 MIN",
        "SKYLINE OF d0 MIN, d1 MIN, i % 3 DIFF",
        "SKYLINE OF i * 5000 MIN, d1 MIN, with_nan DIFF",
        "SKYLINE OF sin(d0 * 20) MIN, d1 MIN",
    ] {
        let run = Run::checked(&context, &format!("SELECT * FROM t {clauses}")).await;
        assert_eq!(run.counter("row_groups_skipped"), 0, "{clauses}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn integers_that_wrap_around_have_no_bounds() {
    let (context, _folder) = clustered("CAST(d0 * 1e6 AS INT) AS i, d1").await;
    Run::checked(
        &context,
        "SELECT * FROM t SKYLINE OF i * CAST(5000 AS INT) MIN, d1 MIN",
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_row_group_is_skipped_only_for_a_row_of_its_own_diff_group() {
    let context = Switches::USUAL.context();
    let folder = tempfile::tempdir().unwrap();
    let rows = "SELECT value / 40 AS g, value AS x FROM range(160) ORDER BY value";
    store(&context, folder.path(), "t", rows, 10).await;
    let run = Run::checked(&context, "SELECT * FROM t SKYLINE OF x MIN, g DIFF").await;
    assert_eq!(run.sorted_rows(), ["0 0", "1 40", "2 80", "3 120"]);
    assert!(run.counter("row_groups_skipped") >= 4);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_row_group_of_equal_rows_is_read() {
    let context = Switches::USUAL.context();
    let folder = tempfile::tempdir().unwrap();
    store(
        &context,
        folder.path(),
        "t",
        "SELECT 1 AS x FROM range(50)",
        5,
    )
    .await;
    assert_eq!(
        Run::checked(&context, "SELECT * FROM t SKYLINE OF x MIN")
            .await
            .sorted_rows()
            .len(),
        50
    );
    assert_eq!(
        Run::checked(&context, "SELECT * FROM t SKYLINE OF DISTINCT x MIN")
            .await
            .sorted_rows(),
        ["1"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_row_with_a_null_rules_out_no_row_group() {
    let context = Switches::USUAL.context();
    let folder = tempfile::tempdir().unwrap();
    // The first row beats the second, and only the second beats the third.
    let rows = "VALUES (1, NULL), (2, 2), (NULL, 3), (4, 4)";
    store(&context, folder.path(), "t", rows, 1).await;
    let run = Run::checked(
        &context,
        "SELECT * FROM t SKYLINE OF column1 MIN, column2 MIN",
    )
    .await;
    assert_eq!(run.sorted_rows(), ["1"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_rows_come_before_the_scan_ends() {
    let (context, _folder) = clustered("d0, d1").await;
    let whole = Run::checked(&context, "SELECT * FROM t SKYLINE OF d0 MIN, d1 MIN").await;
    let first = Run::sql(
        &context,
        "SELECT * FROM t SKYLINE OF d0 MIN, d1 MIN STOP AFTER 1",
    )
    .await;
    assert!(whole.sorted_rows().contains(&first.sorted_rows()[0]));
    assert!(first.counter("row_groups_read") < whole.counter("row_groups_read"));
}

#[tokio::test(flavor = "multi_thread")]
async fn other_columns_are_read_for_the_winners_alone() {
    let (context, _folder) = clustered("d0, d1, d2, md5(CAST(d2 AS TEXT)) AS wide").await;
    for clauses in [
        "SKYLINE OF d0 MIN, d1 MIN",
        "WHERE d1 > 0.5 SKYLINE OF d0 MIN, d0 > 0.5 DIFF",
    ] {
        let run = Run::checked(
            &context,
            &format!("SELECT upper(wide), d2 FROM t {clauses}"),
        )
        .await;
        assert!(run.plan().contains("FetchRowsExec"), "{}", run.plan());
    }
    // A volatile value would come out differently the second time.
    let run = Run::sql(
        &context,
        "SELECT wide, random() AS r FROM t SKYLINE OF r MAX",
    )
    .await;
    assert!(!run.plan().contains("FetchRowsExec"), "{}", run.plan());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_negative_nan_passes_an_upper_limit_and_can_still_come_first() {
    let (context, _folder) =
        clustered("CASE WHEN d0 + d1 < 0.1 THEN -CAST('NaN' AS DOUBLE) ELSE d0 END AS b").await;
    let run = Run::checked(
        &context,
        "SELECT abs(b) FROM t WHERE b < 500 ORDER BY 1 DESC STOP AFTER 1",
    )
    .await;
    assert_eq!(run.rows(), ["NaN"]);
}
