//! Where statements come from, and what goes to which stream.

use std::io::Read;

use crate::harness::{CARS, Outcome, Sandbox};

#[test]
fn a_skyline_over_a_file() {
    let sql = "SELECT name FROM cars SKYLINE OF price MIN, speed MAX ORDER BY name STOP AFTER 5";
    let sandbox = Sandbox::new().with("cars.csv", CARS);
    sandbox.query(&["cars.csv"], sql).prints("name\nant\nbee\n");
}

#[test]
fn commands_and_scripts_run_in_command_line_order() {
    let sandbox = Sandbox::new().with("b.sql", "\u{feff}SELECT 2 b; SELECT ';' c");
    let first = "-- first\nSELECT 1 a";
    let last = "SELECT 4 d;";
    sandbox
        .run(&["--format=csv", "-c", first, "-f", "b.sql", "-c", last])
        .prints("a\n1\nb\n2\nc\n;\nd\n4\n");
}

#[test]
fn piped_input_is_statements_without_a_flag() {
    let outcome = Sandbox::new().pipe("SELECT 1 a;\nSELECT 2 b", &["--format=csv"]);
    outcome.prints("a\n1\nb\n2\n");
}

#[test]
fn piped_input_is_a_table_with_a_flag() {
    let sandbox = Sandbox::new();
    let sql = "SELECT count(*) n FROM stdin; SELECT max(price) p FROM stdin";
    let outcome = sandbox.pipe(CARS, &["--format=csv", "-c", sql]);
    outcome.prints("n\n3\np\n30\n");
    assert!(sandbox.is_empty("tmp"));
}

#[test]
fn an_idle_pipe_is_left_unread() {
    let sandbox = Sandbox::new();
    let mut child = sandbox.spawn(&["-c", "SHOW TABLES"]);
    let _still_open = child.stdin.take();
    assert_eq!(Outcome::wait_for(child).status, Some(0));
}

#[test]
fn statements_without_a_result_print_only_their_time() {
    let sql = "CREATE TABLE t AS VALUES (1); SET datafusion.execution.batch_size = 10; \
               PREPARE p AS SELECT 1; CREATE SCHEMA s; DROP SCHEMA s";
    let outcome = Sandbox::new().query(&[], sql);
    outcome.prints("");
    assert_eq!(outcome.stderr.lines().count(), 5);
    for line in outcome.stderr.lines() {
        let (_, seconds) = line.split_once("Elapsed ").unwrap();
        let (_, decimals) = seconds
            .strip_suffix(" seconds.")
            .unwrap()
            .split_once('.')
            .unwrap();
        assert_eq!(decimals.len(), 6);
    }
}

#[test]
fn quiet_leaves_standard_error_empty() {
    assert_eq!(Sandbox::new().run(&["-q", "-c", "SELECT 1"]).stderr, "");
}

#[test]
fn a_closed_pipe_ends_an_endless_result_quietly() {
    let sandbox = Sandbox::new();
    let mut child = sandbox.spawn(&["--format=csv", "-c", "SELECT * FROM range(1000000000000)"]);
    let mut header = [0; 6];
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut header)
        .unwrap();
    let outcome = Outcome::wait_for(child);
    assert_eq!((outcome.status, outcome.stderr.as_str()), (Some(0), ""));
}

#[test]
fn the_memory_limit_binds() {
    let sql = "SELECT array_length(array_agg(value)) FROM range(1000000)";
    let outcome = Sandbox::new().run(&["--memory-limit", "100K", "-c", sql]);
    outcome.fails_with("resources exhausted");
}
