//! An index never changes an answer, whatever happens to the table or to the index.

mod served_queries;
mod stored_format;
mod table_updates;

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::prelude::SessionContext;
use datafusion_skyline::SkylineContext;
use parking_lot::Mutex;
use tempfile::TempDir;

use crate::support::{Run, limited};

/// A session with a folder of its own for tables and indexes.
struct IndexFixture {
    context: SessionContext,
    folder: Arc<TempDir>,
    warnings: Arc<Mutex<Vec<String>>>,
}

impl IndexFixture {
    async fn new() -> Self {
        Self::at(Arc::new(tempfile::tempdir().unwrap()), limited(1 << 40)).await
    }

    async fn at(folder: Arc<TempDir>, context: SessionContext) -> Self {
        let fixture = Self {
            context,
            folder,
            warnings: Arc::default(),
        };
        let warnings = Arc::clone(&fixture.warnings);
        fixture.context.on_skyline_notice(move |notice| {
            warnings
                .lock()
                .extend(notice.is_warning.then_some(notice.message))
        });
        fixture
            .run(&format!(
                "SET skyline.index_dir = '{}'",
                fixture.path("indexes").display()
            ))
            .await;
        fixture
            .run("SET datafusion.runtime.list_files_cache_limit = '0K'")
            .await;
        fixture
    }

    fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join(relative)
    }

    async fn run(&self, sql: &str) -> Run {
        Run::sql(&self.context, sql).await
    }

    async fn error(&self, sql: &str) -> String {
        Run::try_sql(&self.context, sql)
            .await
            .err()
            .expect(sql)
            .to_string()
    }

    async fn write(&self, file: &str, query: &str) {
        self.run(&format!(
            "COPY ({query}) TO '{}'",
            self.path(file).display()
        ))
        .await;
    }

    /// Makes the folder of that name a table.
    async fn open(&self, table: &str) {
        self.run(&format!(
            "CREATE OR REPLACE EXTERNAL TABLE {table} STORED AS PARQUET LOCATION '{}/'",
            self.path(table).display()
        ))
        .await;
    }

    async fn points(&self, table: &str, rows: usize, dims: usize) {
        self.write(
            &format!("{table}/0.parquet"),
            &format!("SELECT * FROM skyline_points('independent', {rows}, {dims})"),
        )
        .await;
        self.open(table).await;
    }

    /// Checks the answer, and that `index` gave it.
    async fn served(&self, index: &str, sql: &str) -> Run {
        let run = Run::checked(&self.context, sql).await;
        assert!(
            run.plan()
                .contains(&format!("IndexOrTableExec: index={index}\n")),
            "{sql}\n{}",
            run.plan()
        );
        assert_eq!(run.counter("index_fallbacks"), 0, "{sql}");
        run
    }

    async fn shown(&self, columns: std::ops::Range<usize>) -> Vec<String> {
        let mut run = self.run("SHOW INDEXES").await;
        run.batches = run
            .batches
            .iter()
            .map(|batch| batch.project(&Vec::from_iter(columns.clone())).unwrap())
            .collect();
        run.rows()
    }
}

const SKYLINE: &str = "SELECT * FROM t SKYLINE OF d0 MIN, d1 MIN";

#[tokio::test(flavor = "multi_thread")]
async fn a_later_session_finds_refreshes_and_drops_an_index() {
    let fixture = IndexFixture::new().await;
    fixture.points("t", 500, 2).await;
    fixture
        .run("CREATE INDEX i ON t USING skyline (d0 MIN, d1 MIN)")
        .await;
    fixture
        .run("CREATE INDEX IF NOT EXISTS i ON t USING rank (d0)")
        .await;
    assert!(
        fixture
            .error("CREATE INDEX i ON t USING rank (d0)")
            .await
            .contains("exists already")
    );
    fixture
        .write("t/1.parquet", "SELECT 0.0 AS d0, 0.5 AS d1")
        .await;

    let later = IndexFixture::at(Arc::clone(&fixture.folder), limited(1 << 40)).await;
    assert_eq!(
        later.shown(0..6).await,
        ["i t USING skyline (d0 MIN, d1 MIN) stale 1 500"]
    );
    later.run("REFRESH INDEX i").await;
    assert_eq!(later.shown(3..6).await, ["fresh 2 501"]);
    later.open("t").await;
    later.served("i", SKYLINE).await;
    later.run("DROP INDEX i").await;
    later.run("DROP INDEX IF EXISTS i").await;
    assert!(
        later
            .error("REFRESH INDEX i")
            .await
            .contains("there is no index i")
    );
    assert_eq!(fs::read_dir(fixture.path("indexes")).unwrap().count(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_is_never_a_path_and_a_drop_spares_other_files() {
    let fixture = IndexFixture::new().await;
    fixture.points("t", 50, 2).await;
    let names = [
        "\"..\"", "\"../t\"", "\"/\"", "\"*\"", "\"A\"", "a", "\"%41\"", "\"é\\\"",
    ];
    for name in names {
        fixture
            .run(&format!("CREATE INDEX {name} ON t USING rank (d0)"))
            .await;
    }
    assert_eq!(fixture.shown(0..1).await.len(), names.len());
    fs::write(fixture.path("indexes/a.index/notes.txt"), "mine").unwrap();
    for name in names {
        fixture.run(&format!("DROP INDEX {name}")).await;
    }
    assert_eq!(fs::read_dir(fixture.path("indexes")).unwrap().count(), 1);
    assert!(
        fixture.path("indexes/a.index/notes.txt").exists() && fixture.path("t/0.parquet").exists()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn damage_anywhere_gives_the_right_answer_and_a_warning_if_it_is_met() {
    let fixture = IndexFixture::new().await;
    fixture.points("t", 3000, 2).await;
    fixture
        .run("CREATE INDEX i ON t USING skyline (d0 MIN, d1 MIN)")
        .await;
    let expected = fixture.served("i", SKYLINE).await.sorted_rows();
    for file in ["manifest.json", "1.checksums", "1.segment"] {
        let path = fixture.path("indexes/i.index").join(file);
        let whole = fs::read(&path).unwrap();
        let mut warned = 0;
        let flipped = (0..whole.len())
            .step_by(whole.len().div_ceil(12))
            .map(|at| {
                let mut bytes = whole.clone();
                bytes[at] ^= 1;
                bytes
            });
        for bytes in flipped.chain([Vec::new(), whole[..whole.len() / 2].to_vec()]) {
            fs::write(&path, bytes).unwrap();
            let later = IndexFixture::at(Arc::clone(&fixture.folder), limited(1 << 40)).await;
            later.open("t").await;
            assert_eq!(later.run(SKYLINE).await.sorted_rows(), expected, "{file}");
            warned += usize::from(
                later
                    .warnings
                    .lock()
                    .iter()
                    .any(|warning| warning.starts_with("the index i is ignored")),
            );
        }
        assert!(warned > 2, "{file}");
        fs::write(&path, whole).unwrap();
    }
    fs::remove_file(fixture.path("indexes/i.index/1.segment")).unwrap();
    fixture.run("REFRESH INDEX i").await;
    fixture.served("i", SKYLINE).await;

    fs::write(
        fixture.path("indexes/i.index/manifest.json"),
        r#"{"format":2}"#,
    )
    .unwrap();
    assert_eq!(fixture.run(SKYLINE).await.sorted_rows(), expected);
    assert!(
        fixture
            .warnings
            .lock()
            .concat()
            .contains("format version 2")
    );
    assert!(
        fixture
            .error("REFRESH INDEX i FULL")
            .await
            .contains("format version 2")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn sixty_four_appends_leave_at_most_seven_segments() {
    let fixture = IndexFixture::new().await;
    fixture.points("t", 20, 2).await;
    fixture
        .run("CREATE INDEX i ON t USING skyline (d0 MIN, d1 MIN)")
        .await;
    for append in 1..=64 {
        fixture
            .write(
                &format!("t/{append}.parquet"),
                &format!("SELECT * FROM skyline_points('independent', 20, 2, {append})"),
            )
            .await;
        fixture.run("REFRESH INDEX i").await;
        // Equal appends carry as the digits of a binary counter do.
        assert_eq!(
            fixture.shown(4..5).await,
            [(append + 1_u32).count_ones().to_string()]
        );
    }
    fixture.served("i", SKYLINE).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn what_cannot_be_indexed_is_refused_with_the_reason() {
    let fixture = IndexFixture::new().await;
    fixture.points("t", 5, 2).await;
    fixture.run("CREATE TABLE m AS VALUES (1)").await;
    for (rest, reason) in [
        ("m USING rank (column1)", "needs a table of Parquet files"),
        ("t (d0)", "USING skyline or USING rank"),
        ("t USING skyline (d0 + 1 MIN)", "expected a column"),
        ("t USING skyline (d0)", "MIN, MAX or DIFF"),
        ("t USING skyline (d9 MIN)", "d9"),
        ("t USING rank (d0 * d1 DESC)", "weighted sum"),
        ("t USING rank (d0) WITH (depth = 0)", "positive integer"),
        ("t USING rank (max(d0) DESC) GROUP BY d1", "sum(bytes) DESC"),
        ("t USING rank (sum(d0) DESC) GROUP BY d1", "neither floats"),
    ] {
        let error = fixture.error(&format!("CREATE INDEX i ON {rest}")).await;
        assert!(error.contains(reason), "{error}");
    }
    let without_ddl = datafusion::prelude::SQLOptions::new().with_allow_ddl(false);
    assert!(
        fixture
            .context
            .skyline_sql_with_options("CREATE INDEX i ON t USING rank (d0)", without_ddl)
            .await
            .is_err()
    );
    assert!(!fixture.path("indexes").exists());
}
