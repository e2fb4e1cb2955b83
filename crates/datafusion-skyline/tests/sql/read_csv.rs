//! `read_csv`, `sniff_csv` and notices, as a host program sees them.

use std::fs;
use std::sync::Arc;

use datafusion::execution::context::SQLOptions;
use datafusion::prelude::SessionContext;
use datafusion_skyline::{Notice, NoticeKind, SkylineContext};
use parking_lot::Mutex;
use tempfile::TempDir;

use crate::support::Run;

/// A host program: its context, a folder for files, and the notices that it has received.
struct Host {
    context: SessionContext,
    folder: TempDir,
    notices: Arc<Mutex<Vec<Notice>>>,
}

impl Host {
    fn new() -> Self {
        let host = Self {
            context: SessionContext::new(),
            folder: TempDir::new().unwrap(),
            notices: Arc::default(),
        };
        host.context.install_skyline().unwrap();
        let notices = Arc::clone(&host.notices);
        host.context
            .on_skyline_notice(move |notice| notices.lock().push(notice));
        host
    }

    /// Gives the path as a literal.
    fn file(&self, name: &str, content: &str) -> String {
        fs::write(self.folder.path().join(name), content).unwrap();
        format!("'{}'", self.folder.path().join(name).display())
    }

    async fn rows(&self, sql: &str) -> Vec<String> {
        Run::sql(&self.context, sql).await.rows()
    }

    async fn error(&self, sql: &str) -> String {
        Run::try_sql(&self.context, sql)
            .await
            .err()
            .unwrap()
            .to_string()
    }

    async fn notices(&self, sql: &str) -> Vec<Notice> {
        self.rows(sql).await;
        std::mem::take(&mut *self.notices.lock())
    }
}

#[tokio::test]
async fn an_open_question_stops_only_a_query_that_reads_its_column() {
    let host = Host::new();
    let path = host.file("t.csv", "id;day\n1;03/04/2024\n");
    assert_eq!(
        host.rows(&format!("SELECT id FROM read_csv({path})")).await,
        ["1"]
    );
    assert!(
        host.error(&format!("SELECT day FROM read_csv({path})"))
            .await
            .contains("dates => 'dmy'")
    );
    assert_eq!(
        host.rows(&format!(
            "SELECT value FROM sniff_csv({path}) WHERE option = 'dates'"
        ))
        .await,
        ["?"]
    );
    assert_eq!(
        host.rows(&format!(
            "SELECT day FROM READ_CSV({path}, Dates => 'mdy', header = true)"
        ))
        .await,
        ["2024-03-04"]
    );
    assert!(
        host.error(&format!("SELECT * FROM read_csv({path}, 1)"))
            .await
            .contains("named constants")
    );
}

#[tokio::test]
async fn two_calls_are_two_tables() {
    let host = Host::new();
    let [a, b] = [("a.csv", "x\n1\n"), ("b.csv", "x\n2\n")].map(|(name, content)| {
        format!(
            "(SELECT max(x) FROM read_csv({}))",
            host.file(name, content)
        )
    });
    assert_eq!(host.rows(&format!("SELECT {a} * 10 + {b}")).await, ["12"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_keep_the_order_of_the_file() {
    let host = Host::new();
    let numbers = Vec::from_iter((0..50_000).map(|number| number.to_string()));
    let path = host.file("t.csv", &format!("n\n{}", numbers.join("\n")));
    assert_eq!(
        host.rows(&format!("SELECT n FROM read_csv({path})")).await,
        numbers
    );
    assert_eq!(
        host.rows(&format!("SELECT count(*) FROM read_csv({path})"))
            .await,
        ["50000"]
    );
}

#[tokio::test]
async fn a_view_follows_its_file_while_the_columns_stay() {
    let host = Host::new();
    host.rows(&format!(
        "CREATE VIEW v AS SELECT * FROM read_csv({})",
        host.file("t.csv", "x\n1\n")
    ))
    .await;
    host.file("t.csv", "x\n1\n2\n");
    assert_eq!(host.rows("SELECT count(*) FROM v").await, ["2"]);
    host.file("t.csv", "x\n1\n2.5\n");
    assert!(
        host.error("SELECT * FROM v")
            .await
            .contains("have changed since it was opened")
    );
}

#[tokio::test]
async fn a_host_that_forbids_ddl_forbids_files() {
    let host = Host::new();
    let sql = format!("SELECT * FROM read_csv({})", host.file("t.csv", "x\n1\n"));
    let outcome = host
        .context
        .skyline_sql_with_options(&sql, SQLOptions::new().with_allow_ddl(false))
        .await;
    assert!(
        outcome
            .unwrap_err()
            .to_string()
            .contains("read_csv is not allowed")
    );
}

#[tokio::test]
async fn numbers_as_text_and_nulls_are_reported() {
    let host = Host::new();
    let path = host.file(
        "t.csv",
        "k,name,price,stars\n1,a,10,1\n1,b,9,\n1,c,ask us,1\n1,d,11,2\n",
    );
    host.rows(&format!("CREATE TABLE t AS SELECT * FROM read_csv({path})"))
        .await;
    for from in ["t", "t JOIN (SELECT k, stars AS seats FROM t) u USING (k)"] {
        for direction in ["MIN", "MAX"] {
            let notices = host
                .notices(&format!(
                    "SELECT * FROM {from} SKYLINE OF price {direction}, stars MAX"
                ))
                .await;
            let about = |kind| {
                let notice = notices.iter().find(|notice| notice.kind == kind);
                notice.map_or("", |notice| &notice.message)
            };
            let said = about(NoticeKind::NumbersAsText);
            assert!(
                said.contains("price is mostly numbers") && said.contains("'ask us'"),
                "{from} {direction}: {said}"
            );
            let said = about(NoticeKind::IgnoredNulls);
            assert!(
                said.contains("NULL in stars") && said.contains("NULLS LAST"),
                "{from} {direction}: {said}"
            );
        }
    }
    let notices = host
        .notices("SELECT * FROM t SKYLINE OF name MIN, stars MAX NULLS LAST, price DIFF")
        .await;
    assert!(notices.is_empty(), "{notices:?}");
}
