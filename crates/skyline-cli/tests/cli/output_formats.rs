//! The output formats of `--format`.

use crate::harness::{Outcome, Sandbox};

const ROWS: &str = "SELECT * FROM (VALUES (1, 'a,\"b\"'), (20, NULL)) t(n, s)";

fn print(format: &str, sql: &str) -> Outcome {
    Sandbox::new().run(&["--format", format, "-c", sql])
}

#[test]
fn every_format_prints_rows() {
    let first = r#"{"n":1,"s":"a,\"b\""}"#;
    let second = r#"{"n":20,"s":null}"#;
    print("csv", ROWS).prints("n,s\n1,\"a,\"\"b\"\"\"\n20,\n");
    print("tsv", ROWS).prints("n\ts\n1\t\"a,\"\"b\"\"\"\n20\t\n");
    print("json", ROWS).prints(&format!("[{first},{second}]\n"));
    print("ndjson", ROWS).prints(&format!("{first}\n{second}\n"));
    print("markdown", ROWS).prints("| n | s |\n| ---: | --- |\n| 1 | a,\"b\" |\n| 20 | NULL |\n\n");
    print("table", ROWS).prints(concat!(
        "+--------+-------+\n",
        "|      n | s     |\n",
        "| bigint | text  |\n",
        "+--------+-------+\n",
        "|      1 | a,\"b\" |\n",
        "|     20 | NULL  |\n",
        "+--------+-------+\n",
    ));
}

#[test]
fn a_result_without_rows_keeps_its_frame() {
    let nothing = "SELECT 1 n WHERE false";
    print("csv", nothing).prints("n\n");
    print("json", nothing).prints("[]\n");
    print("ndjson", nothing).prints("");
    assert!(print("table", nothing).stdout.contains(" n |"));
}

#[test]
fn csv_holds_lists_and_a_lone_null() {
    print("csv", "SELECT [1, 2] l; SELECT NULL n").prints("l\n\"[1, 2]\"\nn\n\"\"\n");
}

#[test]
fn only_a_table_is_shortened_and_it_says_so() {
    let sandbox = Sandbox::new();
    let run = |flag| sandbox.run(&["-q", flag, "-c", "SELECT * FROM range(100)"]);
    let short = run("--maxrows=2");
    assert_eq!(short.stdout.lines().count(), 2 + 6);
    assert!(short.stderr.contains("showing 2 of 100 rows"));
    assert_eq!(run("--maxrows=inf").stdout.lines().count(), 100 + 5);
    assert_eq!(run("--format=csv").stdout.lines().count(), 100 + 1);
}

#[test]
fn a_table_holds_a_very_wide_cell() {
    let outcome = print("table", "SELECT repeat('z', 100000) s");
    assert_eq!(
        outcome.stdout.matches('z').count(),
        100_000,
        "{}",
        outcome.stderr
    );
}

#[test]
fn control_characters_are_spelled_out_for_people_and_kept_for_programs() {
    let sql = "SELECT '\x1b[2J' \"\x07\"";
    let table = print("table", sql).stdout;
    assert!(table.contains(r"\u001b[2J") && table.contains(r"\u0007"));
    print("csv", sql).prints("\x07\n\x1b[2J\n");
}

#[test]
fn data_stays_text_in_markdown() {
    let outcome = print("markdown", "SELECT '<b>|[a](b)\n*' s");
    outcome.prints("| s |\n| --- |\n| \\<b\\>\\|\\[a\\](b)<br>\\* |\n\n");
}

#[test]
fn json_keeps_both_columns_of_one_name() {
    let sql = "SELECT * FROM (SELECT 1 AS x) a, (SELECT 2 AS x) b";
    Sandbox::new()
        .run(&["--format", "ndjson", "-c", sql])
        .prints("{\"x\":1,\"x_2\":2}\n");
}
