//! `EMIT CHANGES` over pipes that stay open.

use std::io::{BufRead, BufReader, Write};
use std::process::Child;

use crate::harness::{Outcome, Sandbox};

const BEST: &str = "SELECT id FROM stdin SKYLINE OF x MIN EMIT CHANGES";

/// Writes each text, and waits for its lines before the next.
fn converse(child: &mut Child, mut pipe: impl Write, turns: &[(&str, &[&str])]) {
    let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
    for (text, expected) in turns {
        pipe.write_all(text.as_bytes()).unwrap();
        for expected in *expected {
            assert_eq!(
                lines
                    .next()
                    .unwrap()
                    .unwrap()
                    .split_whitespace()
                    .collect::<String>(),
                *expected
            );
        }
    }
}

#[test]
fn each_line_is_answered_before_the_next_comes() {
    let sandbox = Sandbox::new();
    let csv: &[(&str, &[&str])] = &[
        ("id,x\na,5\n", &["id,_op,_at", "a,+,1"]),
        ("b,7\nc,", &[]),
        ("3\n", &["a,-,3", "c,+,3"]),
    ];
    let json: &[(&str, &[&str])] = &[
        ("{\"id\":\"a\",\"x\":5}\n", &["|id|_op|_at|", "|a|+|1|"]),
        ("{\"x\":3,\"id\":\"b\"}\n", &["|a|-|2|", "|b|+|2|"]),
    ];
    let outer = format!("SELECT id FROM ({BEST}) WHERE _op = '+'");
    let filtered: &[(&str, &[&str])] = &[("id,x\na,5\n", &["id", "a"]), ("b,4\n", &["b"])];
    for (format, sql, turns) in [
        ("csv", BEST, csv),
        ("table", BEST, json),
        ("csv", &outer, filtered),
    ] {
        let mut child = sandbox.spawn(&["--format", format, "-c", sql]);
        let pipe = child.stdin.take().unwrap();
        converse(&mut child, pipe, turns);
        Outcome::wait_for(child).prints("");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_named_pipe_is_followed_until_ctrl_c() {
    use nix::sys::signal::{Signal, kill};
    let sandbox = Sandbox::new();
    assert!(
        sandbox
            .command("mkfifo")
            .arg("q.csv")
            .status()
            .unwrap()
            .success()
    );
    for table in ["q", "'q.csv'", "read_csv('q.csv', types => 'x: double')"] {
        let mut child = sandbox.spawn(&[
            "q.csv",
            "--format",
            "csv",
            "-c",
            &BEST.replace("stdin", table),
        ]);
        let pipe = std::fs::File::create(sandbox.path("work/q.csv")).unwrap();
        converse(
            &mut child,
            &pipe,
            &[("id,x\na,5\n", &["id,_op,_at", "a,+,1"])],
        );
        kill(
            nix::unistd::Pid::from_raw(child.id() as i32),
            Signal::SIGINT,
        )
        .unwrap();
        assert_eq!(Outcome::wait_for(child).status, Some(130));
    }
}

#[test]
fn a_bad_row_is_named_after_the_changes_before_it() {
    let sandbox = Sandbox::new();
    let sql = format!("{BEST} ON ts");
    let csv = "id,x,ts\na,5,10\nb,4,20\n";
    let json = "{\"id\":\"a\",\"x\":5,\"ts\":10}\n{\"id\":\"b\",\"x\":4,\"ts\":20}\n";
    for (head, bad, cause) in [
        (csv, "c,3,15\n", "the time 15 is late"),
        (csv, "c,,30\n", "row 3 of the input"),
        (
            csv,
            "c,three,30\n",
            "line 4: 'three' in the column x is no bigint",
        ),
        (csv, "c,3\n", "line 4: expected 3 fields, found 2"),
        (csv, "\"c,3,30\n", "line 4: a quote is never closed"),
        (json, "{\"id\":\"c\",\"x\":\"three\",\"ts\":30}\n", "line 3"),
        (json, "{\"id\":\n", "line 3"),
    ] {
        let outcome = sandbox.pipe(&format!("{head}{bad}"), &["--format", "csv", "-c", &sql]);
        outcome.fails_with(cause);
        assert_eq!(
            outcome.stdout, "id,_op,_at\na,+,10\na,-,20\nb,+,20\n",
            "{bad}"
        );
    }
}
