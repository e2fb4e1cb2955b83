//! A real scheduler and two executors, on loopback.

mod corpus;

use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::process::Child;
use std::thread::sleep;
use std::time::Duration;

use crate::harness::{Outcome, Sandbox};

/// A running scheduler and its executors.
struct Cluster {
    sandbox: Sandbox,
    address: String,
    /// The scheduler first.
    servers: Vec<Child>,
}

/// A port that is free, with the next one.
fn free_port() -> u16 {
    static NEXT: std::sync::atomic::AtomicU16 = std::sync::atomic::AtomicU16::new(0);
    // Below the range that the system hands out to outgoing connections.
    let first = 10_000 + (std::process::id() % 200) as u16 * 100;
    let ports =
        std::iter::repeat_with(|| first + NEXT.fetch_add(2, std::sync::atomic::Ordering::SeqCst));
    ports
        .take(1000)
        .find(|&port| {
            [port, port + 1]
                .iter()
                .all(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        })
        .unwrap()
}

impl Cluster {
    fn start() -> Self {
        let port = free_port();
        let mut cluster = Self {
            sandbox: Sandbox::new(),
            address: format!("127.0.0.1:{port}"),
            servers: Vec::new(),
        };
        cluster.add(&["scheduler"], port);
        for _ in 0..2 {
            cluster.add(
                &[
                    "executor",
                    "--cores",
                    "1",
                    "--scheduler",
                    &cluster.address.clone(),
                ],
                free_port(),
            );
        }
        cluster
    }

    fn add(&mut self, arguments: &[&str], port: u16) {
        let mut server = self
            .sandbox
            .spawn(&[arguments, &["--port", &port.to_string()]].concat());
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            assert!(
                server.try_wait().unwrap().is_none(),
                "{:?}",
                Outcome::wait_for(server)
            );
            sleep(Duration::from_millis(20));
        }
        // A full pipe would stop it.
        let log = BufReader::new(server.stderr.take().unwrap());
        std::thread::spawn(|| {
            log.lines()
                .map_while(Result::ok)
                .for_each(|line| eprintln!("server: {line}"))
        });
        self.servers.push(server);
    }

    fn spawn(&self, sql: &str) -> Child {
        self.sandbox
            .spawn(&["--cluster", &self.address, "--format", "csv", "-c", sql])
    }

    fn query(&self, sql: &str) -> Outcome {
        Outcome::wait_for(self.spawn(sql))
    }

    fn agrees(&self, sql: &str) {
        let alone = self.sandbox.query(&[], sql);
        assert!(alone.stdout.lines().count() > 1, "{alone:?}");
        self.query(sql).prints(&alone.stdout);
    }

    /// The table `t`, in `files` files of `rows`, which are numbered by `part`.
    fn write(&self, rows: &str) {
        let outcome = self.sandbox.query(
            &[],
            &format!("COPY ({rows}) TO 't' STORED AS PARQUET PARTITIONED BY (part)"),
        );
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    }

    /// The rows that the first stage's `operator` gave.
    fn rows_of(&self, operator: &str, sql: &str) -> f64 {
        let plan = self.query(sql).stdout;
        let line = plan
            .lines()
            .find(|line| line.contains(operator))
            .expect(&plan);
        let figure = line
            .split("output_rows=")
            .nth(1)
            .expect(line)
            .split([',', ']'])
            .next()
            .unwrap();
        figure.strip_suffix(" K").map_or_else(
            || figure.parse().unwrap(),
            |thousands| 1e3 * thousands.parse::<f64>().unwrap(),
        )
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for server in &mut self.servers {
            let _ = server.kill().and_then(|()| server.wait());
        }
    }
}

#[test]
fn little_is_shuffled_and_filter_points_spare_most_files() {
    let cluster = Cluster::start();
    cluster.write("SELECT d0, d1, d2, floor(d0 * 8) * 8 + floor(d1 * 8) AS part FROM skyline_points('independent', 64000, 3)");
    for clause in [
        "SKYLINE OF d0 MIN, d1 MIN ORDER BY d0",
        "SKYLINE OF d0 MAX, d1 MIN SKYBAND 3 ORDER BY d0",
        "ORDER BY d0 + 2 * d1 STOP AFTER 10",
    ] {
        let sql = format!("SELECT d0, d1 FROM 't' {clause}");
        let read = [0, 1, 3].map(|rounds| {
            cluster.agrees(&format!("SET skyline.filter_rounds = {rounds}; {sql}"));
            cluster.rows_of(
                "DataSourceExec",
                &format!("SET skyline.filter_rounds = {rounds}; EXPLAIN ANALYZE {sql}"),
            )
        });
        assert!(
            read[0] == 64_000.0 && read[1] < read[0] / 3.0 && read[2] <= read[1],
            "{clause}: {read:?}"
        );
    }
    let shuffled = cluster.rows_of(
        "SkylineReduceExec",
        "EXPLAIN ANALYZE SELECT * FROM 't' SKYLINE OF d2 MIN, sin(999 * d1) MIN",
    );
    assert!(shuffled < 640.0, "{shuffled}");
}

#[test]
fn every_kind_of_file_and_a_shared_last_stage_give_the_answers_of_one_machine() {
    let cluster = Cluster::start();
    let rows = "SELECT d0, d1, CASE WHEN d3 > 0.001 THEN d2 END AS d2, CAST(d3 * 5 AS INT) AS part FROM skyline_points('anticorrelated', 3000, 4)";
    cluster.write(rows);
    cluster
        .query(&format!(
            "COPY ({rows}) TO 'a.csv'; COPY (SELECT * FROM 'a.csv') TO 'b.json'"
        ))
        .prints("count\n3000\ncount\n3000\n");
    for table in [
        "'t'",
        "'a.csv'",
        "'b.json'",
        "read_csv('a.csv', types => 'part: text')",
    ] {
        cluster.agrees(&format!("SET skyline.final_tasks = 3; SELECT d0, part FROM {table} SKYLINE OF d0 MIN, d1 MIN, d2 MIN ORDER BY d0"));
    }
    assert!(cluster.query("SET skyline.final_tasks = 3; EXPLAIN ANALYZE SELECT * FROM 't' SKYLINE OF d0 MIN, d1 MIN").stdout.contains("SkylineShareExec"));
    cluster.agrees("SELECT d0 FROM 'a.csv' UNION ALL SELECT d1 FROM 't' UNION ALL SELECT count(*) FROM 't' UNION ALL SELECT 1 ORDER BY 1");
    cluster.agrees(r#"SELECT "x.y".d0, "b.json".d1 FROM 'a.csv' "x.y" JOIN 'b.json' USING (d0) SKYLINE OF "x.y".d0 MIN, "b.json".d1 MIN ORDER BY 1"#);
    for (sql, reason) in [
        (
            "CREATE TABLE m AS VALUES (1); SELECT * FROM m",
            "in the client's memory",
        ),
        ("SELECT * FROM 't' EMIT CHANGES", "cannot run on a cluster"),
        ("SELECT * FROM 't', range(2)", "beside its files"),
        (
            "SET skyline.version = '0.0.1'; SELECT * FROM 't'",
            "the client has version 0.0.1",
        ),
        (
            "SELECT * FROM 't' SKYLINE OF COMPLETE d2 MIN",
            "error: SKYLINE OF COMPLETE: the dimension d2 holds a NULL",
        ),
    ] {
        cluster.query(sql).fails_with(reason);
    }
}

#[test]
fn a_killed_executor_gives_the_right_answer_or_an_error() {
    let mut cluster = Cluster::start();
    cluster.write("SELECT d0, d1, d2, floor(d3 * 16) AS part FROM skyline_points('anticorrelated', 200000, 4)");
    let sql = "SELECT count(*), min(d0) FROM (SELECT * FROM 't' SKYLINE OF d0 MIN, d1 MIN, md5(d2::TEXT) MIN)";
    let expected = cluster.sandbox.query(&[], sql).stdout;
    let client = cluster.spawn(sql);
    // Once an executor has written a part of the first shuffle, the query is under way.
    let has_output = |folder: &std::fs::DirEntry| {
        std::fs::read_dir(folder.path()).is_ok_and(|mut jobs| jobs.next().is_some())
    };
    while !std::fs::read_dir(cluster.sandbox.path("tmp"))
        .unwrap()
        .flatten()
        .any(|folder| has_output(&folder))
    {
        sleep(Duration::from_millis(2));
    }
    cluster.servers[1].kill().unwrap();
    match Outcome::wait_for(client) {
        outcome if outcome.status == Some(0) => outcome.prints(&expected),
        outcome => assert!(
            outcome.stdout.is_empty() && outcome.stderr.starts_with("error:"),
            "{outcome:?}"
        ),
    }
    cluster.query(sql).prints(&expected);
}

#[test]
fn a_scheduler_that_is_not_there_or_says_nothing_is_an_error() {
    let sandbox = Sandbox::new();
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    for port in [free_port(), silent.local_addr().unwrap().port()] {
        sandbox
            .run(&["--cluster", &format!("127.0.0.1:{port}"), "-c", "SELECT 1"])
            .fails_with("cannot reach a scheduler");
    }
}

/// `.ci/packages` runs the page's first command, which installs the binary.
#[cfg(target_os = "linux")]
#[test]
fn the_commands_of_the_manual_run_as_printed() {
    let sandbox = crate::manual::sandbox_with_examples();
    let commands = crate::manual::commands("docs/cluster.md");
    let lines = Vec::from_iter(commands.lines());
    let [_install, servers @ .., client] = &lines[..] else {
        panic!("{commands}");
    };
    let mut jobs = Vec::new();
    for (line, port) in servers.iter().zip([50050, 50051, 50053]) {
        let mut job = sandbox.start(&format!("{line}\nwait"));
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            assert!(job.shell.try_wait().unwrap().is_none(), "{line}");
            sleep(Duration::from_millis(20));
        }
        jobs.push(job);
    }
    let output = sandbox.script(client).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert!(!output.stdout.is_empty());
}
