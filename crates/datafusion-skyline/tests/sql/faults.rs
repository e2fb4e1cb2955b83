//! Refused memory, failing inputs, a full disk, cancellation, and many queries at once.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use datafusion::common::{DataFusionError, Result, resources_err};
use datafusion::execution::memory_pool::{
    MemoryLimit, MemoryPool, MemoryReservation, UnboundedMemoryPool,
};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::SessionContext;
use datafusion_skyline::SkylineContext;
use futures::StreamExt;
use tempfile::TempDir;

use crate::support::{Run, limited, store, with_resources};

/// A memory pool that claims a limit, which our operators keep to by themselves. It refuses one
/// request at most.
#[derive(Debug, Default)]
pub(crate) struct TestPool {
    inner: UnboundedMemoryPool,
    limit: usize,
    requests: AtomicUsize,
    refused: AtomicUsize,
}

impl TestPool {
    pub(crate) fn claiming(limit: usize) -> Arc<Self> {
        Arc::new(Self {
            limit,
            ..Self::default()
        })
    }
}

impl fmt::Display for TestPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl MemoryPool for TestPool {
    fn name(&self) -> &str {
        "test"
    }

    fn grow(&self, reservation: &MemoryReservation, bytes: usize) {
        self.inner.grow(reservation, bytes);
    }

    fn shrink(&self, reservation: &MemoryReservation, bytes: usize) {
        self.inner.shrink(reservation, bytes);
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> Result<()> {
        match self.requests.fetch_add(1, SeqCst) + 1 == self.refused.load(SeqCst) {
            true => resources_err!("refused for the test"),
            false => self.inner.try_grow(reservation, bytes),
        }
    }

    fn reserved(&self) -> usize {
        self.inner.reserved()
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.limit)
    }
}

/// A context with tables, whose memory pool and spill folder a test can inspect.
struct Fixture {
    context: SessionContext,
    pool: Arc<TestPool>,
    spills: TempDir,
    _files: TempDir,
}

/// One for each operator and each way to spill. `{}` is where a condition can go.
const QUERIES: [&str; 13] = [
    "SELECT id, skyline_level() FROM t {} SKYLINE OF x MIN, y MIN LEVELS 3",
    "SELECT id FROM t {} REVERSE SKYLINE OF x NEAR 0.5, y NEAR 0.5",
    "SELECT id FROM (SELECT * FROM t WHERE x < 0.4) {} STOP AFTER 5 DIVERSE BY (x, y)",
    "SELECT a.id, b.id FROM (SELECT * FROM t {}) a JOIN t b ON RELAX(a.x = b.y)",
    "SELECT id FROM t {} SKYLINE OF x MIN, x MAX, y MIN",
    "SELECT x FROM t {} SKYLINE OF DISTINCT gappy MIN, gappy MAX, x MIN, x MAX",
    "SELECT id FROM t {} SKYLINE OF x MIN, y MIN, k DIFF",
    "SELECT * FROM stored {} SKYLINE OF x MIN, x MAX",
    "SELECT a.id FROM (SELECT * FROM t {}) a JOIN t b USING (k) SKYLINE OF a.x MIN, b.y MIN",
    "SELECT id FROM t {} ORDER BY x STOP AFTER 80%",
    "SELECT id FROM t {} ORDER BY x STOP AFTER 1 PER k",
    "SELECT * FROM stored {} ORDER BY x + y STOP AFTER 900",
    "SELECT a.id FROM (SELECT * FROM t {}) a JOIN t b ON a.id = b.id AND b.y < 0.1 ORDER BY a.x STOP AFTER 20",
];

impl Fixture {
    async fn new(limit: usize) -> Self {
        let pool = TestPool::claiming(limit);
        let spills = tempfile::tempdir().unwrap();
        let files = tempfile::tempdir().unwrap();
        let context = with_resources(
            RuntimeEnvBuilder::new()
                .with_memory_pool(pool.clone())
                .with_temp_file_path(spills.path()),
        );
        let columns = "CAST(d0 * 1e12 AS BIGINT) AS id, d0 AS x, d1 AS y, CAST(d2 * 900 AS INT) AS k, CASE WHEN d2 > 0.5 THEN d1 END AS gappy";
        Run::sql(
            &context,
            &format!(
                "CREATE TABLE t AS SELECT {columns} FROM skyline_points('independent', 1500, 3)"
            ),
        )
        .await;
        store(
            &context,
            files.path(),
            "stored",
            "SELECT * FROM t ORDER BY x",
            400,
        )
        .await;
        Self {
            context,
            pool,
            spills,
            _files: files,
        }
    }

    /// Tasks that were cut short wind down on other threads, so this waits for them.
    async fn assert_nothing_is_left(&self, sql: &str) {
        let files = || {
            let folders = std::fs::read_dir(self.spills.path()).unwrap();
            folders
                .map(|folder| std::fs::read_dir(folder.unwrap().path()).unwrap().count())
                .sum::<usize>()
        };
        for _ in 0..5000 {
            if self.pool.reserved() == 0 && files() == 0 {
                return;
            }
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        panic!(
            "{} bytes and {} files are left by {sql}",
            self.pool.reserved(),
            files()
        );
    }
}

/// `FAULTS=all` refuses every request in turn. By default, a spread of them is.
#[tokio::test(flavor = "multi_thread")]
async fn a_refused_request_gives_the_right_answer_or_a_resource_error() {
    let ample = Fixture::new(1 << 40).await;
    let tight = Fixture::new(200 << 10).await;
    let mut faults = 0;
    let mut errors = 0;
    for sql in QUERIES.map(|query| query.replace("{}", "")) {
        let expected = Run::checked(&ample.context, &sql).await.sorted_rows();
        for fixture in [&ample, &tight] {
            fixture.pool.refused.store(0, SeqCst);
            fixture.pool.requests.store(0, SeqCst);
            assert_eq!(
                Run::sql(&fixture.context, &sql).await.sorted_rows(),
                expected,
                "{sql}"
            );
            let requests = fixture.pool.requests.load(SeqCst);
            let step = if std::env::var("FAULTS").is_ok() {
                1
            } else {
                requests.div_ceil(10).max(1)
            };
            for refused in (1..=requests).step_by(step) {
                fixture.pool.requests.store(0, SeqCst);
                fixture.pool.refused.store(refused, SeqCst);
                match Run::try_sql(&fixture.context, &sql).await {
                    Ok(run) => assert_eq!(run.sorted_rows(), expected, "{sql}, request {refused}"),
                    Err(error) => {
                        assert!(
                            matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)),
                            "{error}\n{sql}"
                        );
                        errors += 1;
                    }
                }
                faults += 1;
                fixture.assert_nothing_is_left(&sql).await;
            }
            fixture.pool.refused.store(0, SeqCst);
        }
    }
    println!("{faults} requests refused, {errors} errors");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_input_that_fails_midway_fails_the_query_and_no_more() {
    for fixture in [Fixture::new(1 << 40).await, Fixture::new(200 << 10).await] {
        for query in QUERIES {
            let sql = query.replace("{}", "WHERE 1 / (k - 450) / (k - 451) / (k - 452) < 9");
            let error = Run::try_sql(&fixture.context, &sql)
                .await
                .err()
                .expect(&sql);
            assert!(
                error.to_string().contains("Divide by zero"),
                "{error}\n{sql}"
            );
            fixture.assert_nothing_is_left(&sql).await;
            Run::sql(&fixture.context, &query.replace("{}", "")).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_stream_leaves_nothing() {
    let fixture = Fixture::new(200 << 10).await;
    for sql in QUERIES.map(|query| query.replace("{}", "")) {
        for patience in [0, 2, 10, 1000].map(Duration::from_millis) {
            let mut rows = fixture
                .context
                .skyline_sql(&sql)
                .await
                .unwrap()
                .execute_stream()
                .await
                .unwrap();
            let _ = tokio::time::timeout(patience, rows.next()).await;
            drop(rows);
            fixture.assert_nothing_is_left(&sql).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_disk_is_an_error_that_says_so() {
    let context = with_resources(
        RuntimeEnvBuilder::new()
            .with_memory_limit(1 << 20, 1.0)
            .with_max_temp_directory_size(50_000),
    );
    for clause in [
        "SKYLINE OF value MIN, value MAX",
        "ORDER BY -value STOP AFTER 90%",
    ] {
        let error = Run::try_sql(&context, &format!("SELECT * FROM range(100000) {clause}"))
            .await
            .err()
            .unwrap();
        assert!(error.to_string().contains("disk space"), "{error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn spilled_skylines_of_every_shape_equal_those_in_memory() {
    let ample = limited(1 << 40);
    let tight = limited(1 << 20);
    for clause in [
        "d0 MIN, d1 MIN, -d0 - d1 MIN",
        "d0 MIN, d1 MIN, d2 MIN, d3 MIN, d4 MAX, d0 * d4 MAX",
        "floor(d0 * 2) MIN, floor(d0 * 2) MAX, CAST(d1 AS TEXT) MIN, d1 MAX",
        "d0 MIN, d1 MIN, floor(d2 * 9000) DIFF",
        "d0 MIN, d0 MAX, d1 < 0.1 DIFF",
        "d1 < 2 MAX, d0 < 0.5 DIFF",
        "DISTINCT floor(d0 * 9000) MIN, floor(d0 * 9000) MAX",
        "CASE WHEN d2 > 0.001 THEN d0 END MIN, -d0 MIN, CASE WHEN d2 > 0.001 THEN d1 END MIN",
    ] {
        let selected = if clause.starts_with("DISTINCT") {
            "floor(d0 * 9000)"
        } else {
            "d0"
        };
        let sql = format!(
            "SELECT count(*), sum(CAST(x * 1e9 AS BIGINT)) FROM (SELECT {selected} AS x FROM skyline_points('anticorrelated', 20000, 5) SKYLINE OF {clause})"
        );
        let spilled = Run::sql(&tight, &sql).await;
        assert!(spilled.counter("spill_count") > 0, "{clause}");
        assert_eq!(
            spilled.rows(),
            Run::sql(&ample, &sql).await.rows(),
            "{clause}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn queries_side_by_side_do_not_disturb_each_other() {
    let fixture = Fixture::new(400 << 10).await;
    let queries = QUERIES.map(|query| query.replace("{}", ""));
    let run = |sql: &String| {
        let context = fixture.context.clone();
        let sql = sql.clone();
        tokio::spawn(async move { Run::sql(&context, &sql).await.sorted_rows() })
    };
    let together = futures::future::try_join_all(queries.iter().cycle().take(32).map(run))
        .await
        .unwrap();
    for (number, sql) in queries.iter().enumerate() {
        let alone = run(sql).await.unwrap();
        assert!(
            together
                .iter()
                .skip(number)
                .step_by(queries.len())
                .all(|rows| *rows == alone),
            "{sql}"
        );
    }
}

/// On a runtime of one thread, a kernel that ran there would hold up everything else.
#[tokio::test]
async fn a_small_query_overtakes_a_long_kernel() {
    let fixture = Fixture::new(1 << 40).await;
    let dimensions: Vec<_> = (0..40).map(|dim| format!("d{dim} MIN")).collect();
    Run::sql(&fixture.context, "SET skyline.optimize = false").await;
    let sql = format!(
        "SELECT d0 FROM skyline_points('independent', 100000, 40) SKYLINE OF {}",
        dimensions.join(", ")
    );
    let context = fixture.context.clone();
    let heavy = tokio::spawn(async move { Run::sql(&context, &sql).await.batches.len() });
    // Once it has reserved memory for all its rows, it is in its kernel.
    while fixture.pool.reserved() < 100_000 * 40 * 28 {
        assert!(!heavy.is_finished());
        tokio::task::yield_now().await;
    }
    Run::sql(&fixture.context, "SELECT 1 AS x SKYLINE OF x MIN").await;
    assert!(!heavy.is_finished());
    heavy.abort();
    fixture.assert_nothing_is_left("a cancelled kernel").await;
}
