//! Statements at and past the documented limits on their size.

use datafusion_skyline::SkylineContext;

use crate::support::Run;
use crate::switches::Switches;

fn repeated(item: &str, separator: &str, count: usize) -> String {
    vec![item; count].join(separator)
}

#[tokio::test]
async fn past_a_limit_comes_a_refusal_that_names_it() {
    let context = Switches::USUAL.context();
    let skyline = |clause: String| format!("SELECT * FROM range(3) SKYLINE OF {clause}");
    let double = |n| {
        format!(
            "t{n} AS (SELECT * FROM t{0} UNION ALL SELECT * FROM t{0})",
            n - 1
        )
    };
    let doubled = Vec::from_iter((1..=40).map(double)).join(", ");
    for (sql, expected) in [
        (skyline(repeated("value MIN", ", ", 1025)), "1024"),
        (
            skyline(repeated("value", " + ", 200) + " MIN"),
            "SKYLINE OF chains more than 128",
        ),
        (
            format!("SELECT 1 STOP AFTER {}", repeated("1", "*", 200)),
            "STOP AFTER chains more than 128",
        ),
        (
            format!("SELECT {}", repeated("1", "+", 100_000)),
            "more than 2000",
        ),
        (repeated("SELECT 1, 2", " UNION ", 50_000), "more than 2000"),
        (
            format!("SELECT '{}'", "x".repeat(17 << 20)),
            "the limit is 16777216",
        ),
        (repeated("EXPLAIN", " ", 30_000) + " SELECT 1", "256 levels"),
        (format!("SELECT {}", "(".repeat(4 << 20)), "256 levels"),
        (
            format!("SELECT 1::{}", "STRUCT<a INT, b ".repeat(9000)),
            "256 levels",
        ),
        (
            format!("SELECT 1 FROM {}", repeated("t", ", ", 2100)),
            "more than 2000",
        ),
        (
            format!(
                "SELECT {}, {}",
                repeated("'('", ",\n", 50_000),
                "[".repeat(300)
            ),
            "256 levels",
        ),
        (
            format!("SELECT {} '1' DAY", repeated("INTERVAL", " ", 9000)),
            "256 levels",
        ),
        (
            format!("SELECT {}", repeated("CASE WHEN true THEN", " ", 9000)),
            "256 levels",
        ),
        (format!("SELECT /*! {} */", "(".repeat(9000)), "256 levels"),
        (
            format!("WITH t0 AS (SELECT 1), {doubled} SELECT * FROM t40"),
            "more than 50000 nodes",
        ),
    ] {
        let error = context.skyline_plan(&sql).await.unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[tokio::test]
async fn long_lists_are_no_chains() {
    let context = Switches::USUAL.context();
    let dimensions = repeated("-value MIN", ", ", 300);
    let values = repeated("-1", ", ", 3000);
    let run = Run::sql(
        &context,
        &format!("SELECT * FROM range(3) WHERE value NOT IN ({values}) SKYLINE OF {dimensions}"),
    )
    .await;
    assert_eq!(run.rows(), ["2"]);
}
