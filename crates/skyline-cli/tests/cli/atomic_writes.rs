//! A write that fails or is interrupted changes nothing.

use std::fs;

use crate::harness::Sandbox;

const FAILS_LATE: &str = "SELECT 1 / (value - 90000) AS x FROM range(100000)";

fn files(sandbox: &Sandbox, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(sandbox.path(folder)).unwrap();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn a_failed_copy_leaves_the_old_file() {
    for name in ["out.csv", "out.parquet", "out.json"] {
        let sandbox = Sandbox::new().with(name, "precious");
        sandbox
            .query(&[], &format!("COPY ({FAILS_LATE}) TO '{name}'"))
            .fails_with("Divide by zero");
        assert_eq!(
            fs::read_to_string(sandbox.path("work").join(name)).unwrap(),
            "precious"
        );
        assert_eq!(files(&sandbox, "work"), [name]);
    }
}

#[test]
fn a_copy_can_replace_its_own_input() {
    let sandbox = Sandbox::new().with("t.csv", "x\n1\n2\n");
    sandbox
        .query(
            &[],
            "COPY (SELECT * FROM 't.csv' SKYLINE OF x MAX) TO 't.csv'",
        )
        .prints("count\n1\n");
    assert_eq!(
        fs::read_to_string(sandbox.path("work/t.csv")).unwrap(),
        "x\n2\n"
    );
}

#[test]
fn a_failed_insert_adds_no_file() {
    let sandbox = Sandbox::new().with("t/first.csv", "x\n1\n");
    let sql = format!(
        "CREATE EXTERNAL TABLE t (x BIGINT) STORED AS CSV LOCATION 't/'; INSERT INTO t {FAILS_LATE}"
    );
    sandbox.query(&[], &sql).fails_with("Divide by zero");
    assert_eq!(files(&sandbox, "work/t"), ["first.csv"]);
}

#[cfg(target_os = "linux")]
#[test]
fn an_interrupted_copy_leaves_the_old_file() {
    use nix::sys::signal::{Signal, kill};
    let sandbox = Sandbox::new().with("out.csv", "precious");
    let child = sandbox.spawn(&[
        "-c",
        "COPY (SELECT repeat('x', 500) || value FROM range(1000000000000)) TO 'out.csv'",
    ]);
    while files(&sandbox, "work").len() == 1 {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    kill(
        nix::unistd::Pid::from_raw(child.id() as i32),
        Signal::SIGINT,
    )
    .unwrap();
    assert_eq!(crate::harness::Outcome::wait_for(child).status, Some(130));
    assert_eq!(
        fs::read_to_string(sandbox.path("work/out.csv")).unwrap(),
        "precious"
    );
    assert_eq!(files(&sandbox, "work"), ["out.csv"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_copy_keeps_links_permissions_and_pipes() {
    use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
    let sandbox = Sandbox::new().with("private.csv", "old");
    let [private, link, pipe] =
        ["private", "link", "pipe"].map(|stem| sandbox.path(format!("work/{stem}.csv")));
    fs::set_permissions(&private, fs::Permissions::from_mode(0o600)).unwrap();
    symlink(&private, &link).unwrap();
    sandbox
        .query(&[], "COPY (SELECT 1 AS x) TO 'link.csv'")
        .prints("count\n1\n");
    assert!(link.is_symlink());
    assert_eq!(fs::read_to_string(&private).unwrap(), "x\n1\n");
    assert_eq!(
        private.metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );

    assert!(
        sandbox
            .command("mkfifo")
            .arg(&pipe)
            .status()
            .unwrap()
            .success()
    );
    sandbox
        .query(&[], "COPY (SELECT 1 AS x) TO 'pipe.csv'")
        .fails_with("no regular file");
    assert!(pipe.metadata().unwrap().file_type().is_fifo());
}
