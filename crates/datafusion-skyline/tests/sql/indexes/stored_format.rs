//! Indexes that earlier releases wrote stay readable.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use datafusion::object_store::memory::InMemory;
use datafusion::object_store::{ObjectStore, ObjectStoreExt};

use super::IndexFixture;

/// `tests/formats/1` has a table, and what these statements made of it in format version 1.
const INDEXES: [(&str, &str, &str); 3] = [
    (
        "sky",
        "skyline (x MIN, y MAX)",
        "* FROM t SKYLINE OF x MIN, y MAX",
    ),
    (
        "view",
        "rank (x + 2 * n DESC) WITH (depth = 100)",
        "* FROM t ORDER BY x + 3 * n DESC NULLS LAST STOP AFTER 3 WITH TIES",
    ),
    (
        "sums",
        "rank (sum(n) DESC) GROUP BY who PARTITION BY day",
        "who FROM t WHERE day > 0 GROUP BY who ORDER BY sum(n) DESC STOP AFTER 2 WITH TIES",
    ),
];

/// A copy of a file has another time of modification, so this records the time that it has now.
fn adopt(manifest: &str, modified: i64) -> String {
    let mut envelope: serde_json::Value = serde_json::from_str(manifest).unwrap();
    envelope["index"]["segments"][0]["sources"][0]["modified"] = modified.into();
    envelope["checksum"] = crc32fast::hash(envelope["index"].to_string().as_bytes()).into();
    envelope.to_string()
}

#[tokio::test(flavor = "multi_thread")]
async fn format_version_1_is_read() {
    let fixture = IndexFixture::new().await;
    let store = Arc::new(InMemory::new());
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/1");
    let table = "t.parquet".into();
    store
        .put(&table, fs::read(stored.join("t.parquet")).unwrap().into())
        .await
        .unwrap();
    let modified = store
        .head(&table)
        .await
        .unwrap()
        .last_modified
        .timestamp_nanos_opt()
        .unwrap();
    fixture.context.register_object_store(
        &"memory://tables".parse().unwrap(),
        store as Arc<dyn ObjectStore>,
    );
    fixture
        .run("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 'memory://tables/t.parquet'")
        .await;
    for (name, method, query) in INDEXES {
        let from = stored.join(format!("{name}.index"));
        let to = fixture.path(&format!("indexes/{name}.index"));
        fs::create_dir_all(&to).unwrap();
        for file in ["1.segment", "1.checksums"] {
            fs::copy(from.join(file), to.join(file)).unwrap();
        }
        fs::write(
            to.join("manifest.json"),
            adopt(
                &fs::read_to_string(from.join("manifest.json")).unwrap(),
                modified,
            ),
        )
        .unwrap();
        assert!(
            fixture
                .shown(2..4)
                .await
                .contains(&format!("USING {method} fresh"))
        );
        assert!(
            fixture
                .served(name, &format!("SELECT {query}"))
                .await
                .counter("index_rows_read")
                > 0
        );
    }
}
