//! Workarounds for files that are replaced or damaged.

use std::fs::{self, File};
use std::path::Path;

use datafusion::parquet::file::properties::WriterProperties;
use datafusion::physical_plan::collect;
use datafusion_skyline::SkylineContext;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::parquet_metadata::{integers, table, write};
use super::{answer, host, plain_datafusion, product};
use crate::support::seeds;

/// The file keeps its size and its time of modification.
fn replace(path: &Path, values: &[i64]) {
    let time = fs::metadata(path).and_then(|old| old.modified());
    let draft = path.with_extension("new");
    write(
        &draft,
        &[&[integers(values), integers(values)]],
        WriterProperties::builder(),
    );
    if let Ok(time) = time {
        File::options()
            .write(true)
            .open(&draft)
            .unwrap()
            .set_modified(time)
            .unwrap();
    }
    // The clock of a file's status ticks every few milliseconds.
    std::thread::sleep(std::time::Duration::from_millis(20));
    fs::rename(draft, path).unwrap();
}

#[tokio::test]
async fn a_replaced_file_gives_the_new_answer() {
    for (context, expected) in [(plain_datafusion(), "2"), (product(), "8")] {
        let (folder, create) = table();
        let path = folder.path().join("a.parquet");
        replace(&path, &[1, 2]);
        assert_eq!(
            answer(&context, &format!("{create}; SELECT max(x) FROM t"))
                .await
                .unwrap(),
            "2"
        );
        replace(&path, &[7, 8]);
        assert_eq!(
            answer(&context, "SELECT max(x) FROM t").await.unwrap(),
            expected
        );
    }
}

#[tokio::test]
async fn a_file_that_changes_during_a_query_is_an_error() {
    let (folder, create) = table();
    let context = host();
    let path = folder.path().join("a.parquet");
    replace(&path, &[1, 2]);
    answer(&context, &create).await.unwrap();
    for clause in [
        "SKYLINE OF x MIN",
        "ORDER BY x STOP AFTER 1",
        "STOP AFTER 1",
    ] {
        let frame = context
            .skyline_sql(&format!("SELECT * FROM t {clause}"))
            .await
            .unwrap();
        let plan = frame.create_physical_plan().await.unwrap();
        replace(&path, &[7, 8]);
        let error = collect(plan, context.task_ctx())
            .await
            .unwrap_err()
            .to_string();
        assert!(error.contains("a.parquet' changed"), "{error}");
    }
}

#[tokio::test]
async fn a_damaged_file_is_an_error_that_names_it() {
    let (folder, create) = table();
    let context = product();
    let path = folder.path().join("a.parquet");
    let values = Vec::from_iter((0..300).map(|value| value * value % 97));
    let group = [integers(&values), integers(&values)];
    write(&path, &[&group, &group], WriterProperties::builder());
    answer(&context, &create).await.unwrap();
    let whole = fs::read(&path).unwrap();
    let mut errors = 0;
    for seed in seeds(300) {
        let mut random = StdRng::seed_from_u64(seed);
        let mut bytes = whole.clone();
        for _ in 0..3 {
            bytes[random.random_range(0..whole.len())] = random.random();
        }
        fs::write(&path, bytes).unwrap();
        for sql in [
            "SELECT * FROM t WHERE y > 3",
            "SELECT * FROM t SKYLINE OF x MIN",
        ] {
            if let Err(error) = answer(&context, sql).await {
                assert!(
                    error.to_string().contains("a.parquet"),
                    "seed {seed}: {error}"
                );
                errors += 1;
            }
        }
    }
    assert!(errors > 0);
}
