//! Queries under a memory limit: what operators keep alive, and how they spill.

use std::sync::Arc;

use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;

use crate::support::{Run, limited, store, with_resources};

#[tokio::test]
async fn a_few_rows_do_not_keep_their_neighbours_text_alive() {
    let context = with_resources(RuntimeEnvBuilder::new());
    let folder = tempfile::tempdir().unwrap();
    let rows = "SELECT d0, d1, body, named_struct('body', arrow_cast(body, 'Utf8View')) AS nested
        FROM (SELECT *, repeat(md5(CAST(d0 AS TEXT)), 10) AS body FROM skyline_points('independent', 40000, 2))";
    store(&context, folder.path(), "t", rows, 2000).await;
    for clause in [
        "ORDER BY d0 STOP AFTER 100",
        "SKYLINE OF d0 MIN, d1 MIN SKYBAND 10",
    ] {
        for table in ["t", "(SELECT * FROM t WHERE random() < 2)"] {
            let run = Run::sql(&context, &format!("SELECT * FROM {table} {clause}")).await;
            let alive: usize = run
                .batches
                .iter()
                .map(|batch| batch.get_array_memory_size())
                .sum();
            assert!(alive < 1 << 20, "{alive} bytes for {table} {clause}");
        }
    }
}

#[tokio::test]
async fn a_large_row_group_is_read_page_by_page() {
    let free = with_resources(RuntimeEnvBuilder::new());
    let folder = tempfile::tempdir().unwrap();
    let rows = "SELECT value AS id, value * 7919 % 10007 AS x, [md5(CAST(value AS TEXT))] AS tags,
        sha512(CAST(value AS TEXT)) AS body FROM range(120000) ORDER BY id";
    store(&free, folder.path(), "t", rows, 60_000).await;
    let tight = limited(8 << 20);
    let path = folder.path().join("t.parquet");
    tight
        .register_parquet("t", path.to_str().unwrap(), Default::default())
        .await
        .unwrap();

    // Whoever wants only the first rows pays for only their pages.
    let first = "SELECT body FROM t WHERE random() < 2 STOP AFTER 1";
    let whole = Run::sql(&free, first).await.counter("bytes_scanned");
    let paged = Run::sql(&tight, first).await.counter("bytes_scanned");
    assert!(paged < whole, "{paged} bytes against {whole}");

    for query in [
        "SELECT * FROM t WHERE id > 70000 ORDER BY x, id STOP AFTER 50",
        "SELECT * FROM t ORDER BY x, id STOP AFTER 3000",
        "SELECT tags[1], body, id + 1 FROM t SKYLINE OF x MIN, id MIN, length(tags[1]) MAX",
    ] {
        let mut expected = Run::sql(&free, query).await.rows();
        let mut found = Run::sql(&tight, query).await.rows();
        expected.sort();
        found.sort();
        assert_eq!(found, expected, "{query}");
    }
}

#[tokio::test]
async fn a_dictionary_is_not_spilled_with_each_batch() {
    let context = limited(4 << 20);
    let category = "arrow_cast(md5(CAST(value % 20000 AS TEXT)), 'Dictionary(Int32, Utf8)')";
    let folder = tempfile::tempdir().unwrap();
    let rows = format!("SELECT value * 7919 % 100003 AS x, {category} AS c FROM range(100000)");
    store(
        &with_resources(RuntimeEnvBuilder::new()),
        folder.path(),
        "t",
        &rows,
        100_000,
    )
    .await;
    let path = folder.path().join("t.parquet");
    context
        .register_parquet("t", path.to_str().unwrap(), Default::default())
        .await
        .unwrap();
    for clause in ["SKYLINE OF x MIN, c DIFF", "ORDER BY x STOP AFTER 1 PER c"] {
        let run = Run::sql(
            &context,
            &format!("SELECT count(*) FROM (SELECT * FROM t {clause})"),
        )
        .await;
        assert_eq!(run.rows(), ["20000"]);
        assert!(
            run.counter("spilled_bytes") < 40 << 20,
            "{}",
            run.counter("spilled_bytes")
        );
    }
}

#[tokio::test]
async fn a_stop_over_a_join_answers_where_limit_does() {
    let writer = with_resources(RuntimeEnvBuilder::new());
    let folder = tempfile::tempdir().unwrap();
    let context = limited(3 << 20);
    for (name, rows) in [
        (
            "big",
            "SELECT value AS id, value * 7919 % 1000003 AS price FROM range(240000)",
        ),
        (
            "dim",
            "SELECT value + 239995 AS id, value AS x FROM range(30000)",
        ),
    ] {
        store(&writer, folder.path(), name, rows, 50_000).await;
        let path = folder.path().join(format!("{name}.parquet"));
        context
            .register_parquet(name, path.to_str().unwrap(), Default::default())
            .await
            .unwrap();
    }
    let query = "SELECT b.id, d.x FROM big b JOIN dim d ON b.id = d.id ORDER BY b.price";
    let plain = Run::sql(&context, &format!("{query} LIMIT 10")).await;
    assert_eq!(
        Run::sql(&context, &format!("{query} STOP AFTER 10"))
            .await
            .rows(),
        plain.rows()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn operators_spill_within_a_fair_share() {
    let fair = RuntimeEnvBuilder::new().with_memory_pool(Arc::new(FairSpillPool::new(3 << 20)));
    let fair = with_resources(fair);
    let free = with_resources(RuntimeEnvBuilder::new());
    let table =
        "(SELECT d0, d1, CAST(d2 * 9000 AS INT) AS k FROM skyline_points('independent', 80000, 3))";
    for clause in [
        "SKYLINE OF d0 MIN, d0 MAX, d1 MIN",
        "SKYLINE OF d0 MIN, d0 MAX, k DIFF",
        "ORDER BY d0 STOP AFTER 80%",
        "ORDER BY d0 STOP AFTER 5 PER k",
    ] {
        let sql = format!("SELECT count(*), sum(k) FROM (SELECT * FROM {table} {clause})");
        let run = Run::sql(&fair, &sql).await;
        assert_eq!(run.rows(), Run::sql(&free, &sql).await.rows(), "{clause}");
        assert!(run.counter("spill_count") > 0, "{clause}");
    }
}
