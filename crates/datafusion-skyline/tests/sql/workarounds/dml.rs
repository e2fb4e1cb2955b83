//! `DELETE` and `UPDATE` hit the rows that they name, or none.

use super::{answer, assert_mended, assert_right, product};

const TABLE: &str = "CREATE TABLE t (a INT, b INT) AS VALUES (1, 0), (2, 0), (3, 0)";
const ROWS: &str = "SELECT * FROM t";

#[tokio::test]
async fn statements_hit_only_their_rows() {
    for (statement, right) in [
        (
            "DELETE FROM t WHERE a IN (SELECT min(a) FROM t)",
            "2 0, 3 0",
        ),
        ("DELETE FROM t WHERE false", "1 0, 2 0, 3 0"),
        (
            "DELETE FROM t WHERE EXISTS (SELECT 1 FROM t o WHERE o.a > t.a)",
            "3 0",
        ),
        (
            "UPDATE t SET b = 1 WHERE a IN (SELECT max(a) FROM t)",
            "1 0, 2 0, 3 1",
        ),
        (
            "UPDATE t SET b = (SELECT count(*) FROM t o WHERE o.a < t.a)",
            "1 0, 2 1, 3 2",
        ),
        ("EXPLAIN DELETE FROM t", "1 0, 2 0, 3 0"),
    ] {
        assert_mended(&format!("{TABLE}; {statement}; {ROWS}"), right).await;
    }
    let beaten = "DELETE FROM t WHERE a NOT IN (SELECT a FROM t SKYLINE OF a MAX)";
    assert_right(&format!("{TABLE}; {beaten}; {ROWS}"), "3 0").await;
}

#[tokio::test]
async fn a_statement_that_fails_changes_nothing() {
    let context = product();
    let script = format!("{TABLE}; INSERT INTO t VALUES (0, 0); UPDATE t SET b = 6 / a");
    assert!(
        answer(&context, &script)
            .await
            .unwrap_err()
            .to_string()
            .contains("zero")
    );
    assert_eq!(answer(&context, "SELECT sum(b) FROM t").await.unwrap(), "0");
}
