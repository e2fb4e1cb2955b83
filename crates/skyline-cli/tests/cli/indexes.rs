//! Indexes, across processes that die or race.

use std::thread::sleep;
use std::time::Instant;

use crate::harness::{Outcome, Sandbox};

const QUERY: &str = "SELECT * FROM t SKYLINE OF d0 MIN, d1 MIN ORDER BY d0";

fn append(sandbox: &Sandbox, seed: u32) {
    let copy = format!(
        "COPY (SELECT * FROM skyline_points('independent', 5000, 2, {seed})) TO 't/{seed}.parquet'"
    );
    sandbox.query(&[], &copy).prints("count\n5000\n");
}

/// Checks the answer, and gives the index's status and rows.
fn state(sandbox: &Sandbox) -> String {
    let outcome = sandbox.query(&["t"], QUERY);
    outcome.prints(
        &sandbox
            .query(&["t"], &format!("SET skyline.optimize = false; {QUERY}"))
            .stdout,
    );
    assert!(!outcome.stderr.contains("warning"), "{}", outcome.stderr);
    let listing = sandbox.query(&[], "SHOW INDEXES").stdout;
    let cells: Vec<_> = listing
        .lines()
        .skip(1)
        .flat_map(|line| line.rsplit(','))
        .collect();
    cells
        .get(6)
        .map_or(String::new(), |status| format!("{status} {}", cells[4]))
}

#[test]
fn a_killed_build_or_refresh_leaves_the_old_index_or_the_new_one() {
    let sandbox = Sandbox::new();
    append(&sandbox, 0);
    let create = "CREATE INDEX IF NOT EXISTS i ON t USING skyline (d0 MIN, d1 MIN)";
    let started = Instant::now();
    sandbox
        .query(&["t"], &format!("{create}; DROP INDEX i"))
        .prints("");
    let whole = started.elapsed();
    for (statement, allowed) in [
        (create, ["", "fresh 5000"]),
        ("REFRESH INDEX i FULL", ["stale 5000", "fresh 10000"]),
    ] {
        for eighths in 1..10 {
            let mut child = sandbox.spawn(&["t", "-c", statement]);
            sleep(whole * eighths / 8);
            child.kill().unwrap();
            child.wait().unwrap();
            let state = state(&sandbox);
            assert!(allowed.contains(&&*state), "{state}");
        }
        sandbox.query(&["t"], statement).prints("");
        assert_eq!(
            std::fs::read_dir(sandbox.path("work/.skyline/i.index"))
                .unwrap()
                .count(),
            3
        );
        append(&sandbox, 1);
    }
}

#[test]
fn refreshes_and_queries_side_by_side_all_succeed() {
    let sandbox = Sandbox::new();
    append(&sandbox, 0);
    sandbox
        .query(&["t"], "CREATE INDEX i ON t USING skyline (d0 MIN, d1 MIN)")
        .prints("");
    append(&sandbox, 1);
    let racers = ["REFRESH INDEX i", "REFRESH INDEX i FULL", "REFRESH INDEX i"]
        .map(|sql| sandbox.spawn(&["-c", sql]));
    state(&sandbox);
    racers
        .into_iter()
        .for_each(|racer| Outcome::wait_for(racer).prints(""));
    assert_eq!(state(&sandbox), "fresh 10000");
}

#[test]
fn a_rewrite_that_keeps_size_and_time_is_noticed() {
    let sandbox = Sandbox::new();
    let copy = |value, file| {
        format!(
            "COPY (SELECT {value} AS x) TO '{file}.parquet' OPTIONS ('format.compression' 'uncompressed');"
        )
    };
    sandbox.query(
        &[],
        &(copy(1, "t") + &copy(2, "u") + "CREATE INDEX i ON 't.parquet' USING rank (x)"),
    );
    let path = sandbox.path("work/t.parquet");
    let modified = path.metadata().unwrap().modified().unwrap();
    std::fs::write(
        &path,
        std::fs::read(sandbox.path("work/u.parquet")).unwrap(),
    )
    .unwrap();
    std::fs::File::open(&path)
        .unwrap()
        .set_modified(modified)
        .unwrap();
    sandbox
        .query(&["t.parquet"], "SELECT x FROM t ORDER BY x STOP AFTER 1")
        .prints("x\n2\n");
}
