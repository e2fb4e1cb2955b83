//! Subqueries of each kind. The right answers are DuckDB's.

use super::{assert_mended, assert_right};

const TABLES: &str = "CREATE TABLE t (a INT, g INT) AS VALUES (1, 1), (2, 1), (3, 2), (NULL, 3);
    CREATE TABLE u (b INT, g INT) AS VALUES (1, 1), (NULL, 2), (5, 2)";

#[tokio::test]
async fn subqueries_that_datafusion_gets_wrong_are_mended() {
    for (query, right) in [
        (
            "SELECT a FROM t WHERE a > ALL (SELECT a FROM t WHERE a < 2)",
            "2, 3",
        ),
        ("SELECT a FROM t WHERE a < ANY (SELECT a FROM t)", "1, 2"),
        (
            "SELECT g FROM t WHERE (a IN (SELECT b FROM u)) IS NULL",
            "1, 2, 3",
        ),
        (
            "SELECT a, g FROM t WHERE a NOT IN (SELECT b FROM u WHERE u.g = t.g)",
            "2 1, 3",
        ),
        (
            "SELECT a IN (SELECT b FROM u WHERE b > 0) FROM t WHERE g = 1",
            "false, true",
        ),
        (
            "SELECT g FROM t WHERE EXISTS (SELECT max(b) FROM u WHERE u.g = t.g)",
            "1, 1, 2, 3",
        ),
        (
            "SELECT (SELECT b FROM u WHERE u.b > t.a ORDER BY b LIMIT 1) FROM t WHERE g = 1",
            "5, 5",
        ),
        ("SELECT (SELECT value FROM range(0)) IS NULL", "true"),
        (
            "SELECT a FROM t WHERE a IN (SELECT v.a FROM t v, t w WHERE v.a > 0 ORDER BY a DESC LIMIT 1)",
            "3",
        ),
        (
            "SELECT (SELECT count(*) FROM range(3)) AS x, (SELECT count(*) FROM range(5)) AS y",
            "3 5",
        ),
    ] {
        assert_mended(&format!("{TABLES}; {query}"), right).await;
    }
}

#[tokio::test]
async fn our_clauses_work_in_every_kind_of_subquery() {
    let lowest = [
        "SELECT a FROM t WHERE a > 0 SKYLINE OF a MIN",
        "SELECT a FROM t ORDER BY a STOP AFTER 1",
    ];
    for lowest in lowest {
        for (query, right) in [
            ("SELECT a FROM t WHERE a IN (#)", "1"),
            ("SELECT a FROM t WHERE a NOT IN (#)", "2, 3"),
            ("SELECT a FROM t WHERE a > ALL (#)", "2, 3"),
            ("SELECT a FROM t WHERE a = ANY (#)", "1"),
            ("SELECT a FROM t WHERE a = 3 OR a IN (#)", "1, 3"),
            ("SELECT a FROM t WHERE a = (#) + 1", "2"),
            ("SELECT a IN (#) FROM t WHERE g = 1", "false, true"),
            ("SELECT count(*) FROM t WHERE EXISTS (#)", "4"),
            ("SELECT g FROM t GROUP BY g HAVING min(a) IN (#)", "1"),
            (
                "SELECT a, b FROM t LEFT JOIN u ON t.g = u.g AND a IN (#) WHERE t.g = 1",
                "1 1, 2",
            ),
        ] {
            assert_right(&format!("{TABLES}; {}", query.replace('#', lowest)), right).await;
        }
    }
}

#[tokio::test]
async fn an_equality_correlates_through_anything() {
    for (subquery, right) in [
        (
            "SELECT v.a FROM t v WHERE v.g = t.g SKYLINE OF rank() OVER (ORDER BY v.a) MIN",
            "1, 3",
        ),
        (
            "SELECT v.a FROM t v WHERE v.g = t.g GROUP BY ROLLUP (v.a) SKYLINE OF count(*) MIN",
            "1, 2, 3",
        ),
        (
            "SELECT v.a FROM t v WHERE v.g = t.g UNION ALL SELECT 2 ORDER BY a STOP AFTER 1",
            "1",
        ),
        (
            "SELECT 2 c FROM t v WHERE v.g = t.g ORDER BY c STOP AFTER 2 PER c",
            "2",
        ),
    ] {
        assert_right(
            &format!("{TABLES}; SELECT a FROM t WHERE a IN ({subquery}) OR a = 9"),
            right,
        )
        .await;
    }
}

#[tokio::test]
async fn a_skyline_stands_beside_grouping_sets() {
    let query = "SELECT g, grouping(g) FROM t GROUP BY ROLLUP (g) SKYLINE OF sum(a) * 2 / count(*) MAX NULLS LAST";
    assert_right(&format!("{TABLES}; {query}"), "2 0").await;
}
