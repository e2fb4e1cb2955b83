//! Files as tables.

use std::fs;
use std::io::Write;

use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};

use crate::harness::{CARS, Outcome, Sandbox};

#[test]
fn each_format_is_a_table_named_after_its_stem() {
    let sandbox = Sandbox::new()
        .with("Cars.CSV", CARS)
        .with("tabs.tsv", "x\ty\na,b\t2\n")
        .with("lines.jsonl", "{\"z\": 7}\n");
    let copy = sandbox.query(&[], "COPY (SELECT 9 w) TO 'stored.parquet'");
    copy.prints("count\n1\n");
    let files = ["Cars.CSV", "tabs.tsv", "lines.jsonl", "stored.parquet"];
    let sql = "SELECT name, x, z, w FROM CARS, tabs, lines, stored WHERE price = 10; \
               SELECT count(*) n FROM \"Cars\"";
    let outcome = sandbox.query(&files, sql);
    outcome.prints("name,x,z,w\nant,\"a,b\",7,9\nn\n3\n");
}

#[test]
fn parquet_statistics_answer_a_count_without_a_scan() {
    let sql = "COPY (SELECT * FROM range(77)) TO 't.parquet'; \
               EXPLAIN SELECT count(*) FROM 't.parquet'";
    let plan = Sandbox::new().query(&[], sql).stdout;
    assert!(
        plan.contains("77 as count") && !plan.contains("DataSourceExec"),
        "{plan}"
    );
}

#[cfg(unix)]
#[test]
fn names_with_pattern_or_url_characters_open_as_themselves() {
    for name in [
        "a[1].csv",
        "a*.csv",
        "a%31.csv",
        "a#1.csv",
        "a?.csv",
        "a: é.csv",
    ] {
        let sandbox = Sandbox::new().with(name, "x\n1\n").with("a1.csv", "x\n2\n");
        let stem = name.trim_end_matches(".csv");
        let sql = format!("SELECT * FROM \"{stem}\"; SELECT * FROM '../work/{name}'");
        sandbox.query(&[name], &sql).prints("x\n1\nx\n1\n");
    }
}

#[test]
fn a_folder_or_a_pattern_is_one_table() {
    let sandbox = Sandbox::new()
        .with("parts/a.csv", "x\n1\n")
        .with("parts/b.csv", "x\n2.5\n")
        .with("parts/_SUCCESS", "done");
    for path in ["parts", "parts/", "parts/*.csv", "p*/?.csv"] {
        let sql =
            format!("CREATE TABLE parts AS SELECT * FROM '{path}'; SELECT sum(x) s FROM parts");
        sandbox.query(&[], &sql).prints("s\n3.5\n");
    }
}

#[test]
fn a_partitioned_folder_gains_its_keys_and_its_new_files() {
    let sql = "COPY (SELECT 1 x) TO 't/k=a/1.parquet'; SELECT * FROM 't/'; \
               COPY (SELECT 2 x) TO 't/k=b/1.parquet'; SELECT * FROM 't/' ORDER BY x";
    let outcome = Sandbox::new().query(&[], sql);
    outcome.prints("count\n1\nx,k\n1,a\ncount\n1\nx,k\n1,a\n2,b\n");
}

#[test]
fn late_values_and_quoted_line_breaks_are_read() {
    let late = format!("x,y\n{}1.5,\"a\nb\"\n", "1,\n".repeat(5000));
    let sandbox = Sandbox::new().with("late.csv", &late);
    let outcome = sandbox.query(&[], "SELECT * FROM 'late.csv' WHERE y IS NOT NULL");
    outcome.prints("x,y\n1.5,\"a\nb\"\n");
}

#[test]
fn what_cannot_be_read_is_refused() {
    let sandbox = Sandbox::new()
        .with("empty.csv", "")
        .with("ragged.csv", "x,y\n1,2\n3\n")
        .with("fake.parquet", CARS)
        .with("swapped/a.csv", "x,y\n1,2\n")
        .with("swapped/b.csv", "y,x\n2,1\n")
        .with("mixed/a.csv", "x\n1\n")
        .with("mixed/a.tsv", "x\n1\n");
    for (path, reason) in [
        ("gone.csv", "no such file"),
        ("empty.csv", "it is empty"),
        ("ragged.csv", "line 3"),
        ("fake.parquet", "Invalid Parquet file"),
        ("swapped", "its columns are not those of"),
        ("mixed", "a mix of .csv and .tsv"),
        ("*.ndjson", "found no file"),
        ("ftp://localhost/a.csv", "expected a path"),
    ] {
        let as_argument = sandbox.query(&[path], "SELECT 1");
        let in_query = sandbox.query(&[], &format!("SELECT * FROM '{path}'"));
        for outcome in [as_argument, in_query] {
            outcome.fails_with(&format!("'{path}"));
            outcome.fails_with(reason);
        }
    }
}

#[test]
fn two_files_with_one_stem_are_refused() {
    let sandbox = Sandbox::new().with("a.csv", CARS).with("old/A.csv", CARS);
    let outcome = sandbox.query(&["a.csv", "old/A.csv"], "SELECT 1");
    outcome.fails_with("would both be the table `a`");
}

#[test]
fn json_arrow_and_compressed_files_are_tables_also_through_a_pipe() {
    let sandbox = Sandbox::new()
        .with("list.json", " [{\"x\": 1},\n {\"x\": 2}]")
        .with("plain", "x\n1\n2\n");
    for (name, how) in [
        ("a.arrow", ""),
        ("b.parquet", ""),
        ("c.json", ""),
        (
            "d.ndjson.gz",
            "STORED AS JSON OPTIONS ('compression' 'gzip')",
        ),
        ("e.csv.zst", "STORED AS CSV OPTIONS ('compression' 'zstd')"),
    ] {
        sandbox
            .query(
                &[],
                &format!("COPY (SELECT * FROM 'plain') TO '{name}' {how}"),
            )
            .prints("count\n2\n");
        sandbox
            .query(&[name], &format!("SELECT * FROM {}", &name[..1]))
            .prints("x\n1\n2\n");
    }
    for name in [
        "list.json",
        "plain",
        "a.arrow",
        "b.parquet",
        "c.json",
        "e.csv.zst",
    ] {
        let mut child = sandbox.spawn(&["--format=csv", "-c", "SELECT sum(x) s FROM stdin"]);
        child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(&fs::read(sandbox.path("work").join(name)).unwrap())
            .unwrap();
        Outcome::wait_for(child).prints("s\n3\n");
    }
    sandbox
        .pipe(
            "1;2\n",
            &[
                "--format=csv",
                "-c",
                "SELECT * FROM read_csv('/dev/stdin', header => true)",
            ],
        )
        .prints("1,2\n");
}

#[test]
fn a_workbook_is_read_like_text() {
    let sandbox = Sandbox::new();
    let mut workbook = Workbook::new();
    workbook.add_worksheet().set_name("Empty").unwrap();
    let sheet = workbook.add_worksheet().set_name("Offers").unwrap();
    sheet
        .write(0, 1, "Spring offers")
        .unwrap()
        .write_row(2, 1, ["Zip", "Price", "Day", "Note"])
        .unwrap();
    let day = ExcelDateTime::from_ymd(2024, 3, 4).unwrap();
    sheet
        .write(3, 1, "01234")
        .unwrap()
        .write(3, 2, 1.234)
        .unwrap()
        .write_with_format(3, 3, &day, &Format::new().set_num_format("dd/mm/yy"))
        .unwrap();
    sheet
        .write_row(4, 1, ["20000", "n/a", "", "\"a\";\nb"])
        .unwrap();
    workbook
        .add_worksheet()
        .set_name("Far")
        .unwrap()
        .write(0, 0, "x")
        .unwrap()
        .write(1_000_000, 0, 7)
        .unwrap();
    workbook.save(sandbox.path("work/book.xlsx")).unwrap();

    let outcome = sandbox.query(
        &["book.xlsx"],
        "SELECT * FROM book; SELECT * FROM read_csv('book.xlsx', sheet => 'far')",
    );
    outcome
        .prints("Zip,Price,Day,Note\n01234,1.234,2024-03-04,\n20000,,,\"\"\"a\"\";\nb\"\nx\n7\n");
    assert!(
        outcome.stderr.contains("read the sheet Offers")
            && outcome.stderr.contains("starts on line 3"),
        "{outcome:?}"
    );
    sandbox
        .query(
            &[],
            "SELECT max(price) AS p FROM read_csv('book.xlsx', decimal => ',')",
        )
        .prints("p\n1.234\n");
    sandbox
        .query(&[], "FROM read_csv('book.xlsx', sheet => 'May')")
        .fails_with("its sheets are Empty, Offers, Far");
}

#[test]
fn quiet_keeps_warnings_and_drops_notices() {
    let sandbox = Sandbox::new().with("t.csv", "a,b\n1,\n2,1\nx,1\n");
    let said = |flag| {
        sandbox
            .run(&[flag, "-c", "SELECT * FROM 't.csv' SKYLINE OF a MIN, b MIN"])
            .stderr
    };
    assert_eq!(
        (
            said("-q").matches("warning: a is mostly numbers").count(),
            said("-q").matches("notice:").count()
        ),
        (1, 0)
    );
    assert!(said("--format=csv").contains("notice: rows with NULL in b"));
}

#[test]
fn calls_of_read_csv_in_different_views_are_different_tables() {
    let sandbox = Sandbox::new()
        .with("a.csv", "x\n1\n")
        .with("b.csv", "x\n2\n");
    let view = |name| {
        format!(
            "CREATE VIEW {name} AS SELECT (SELECT max(x) FROM read_csv('{name}.csv')) AS {name};"
        )
    };
    let sql = view("a") + &view("b") + "SELECT * FROM a, b";
    sandbox.query(&[], &sql).prints("a,b\n1,2\n");
}

#[test]
fn every_folder_must_have_the_same_keys() {
    let add = |sandbox: Sandbox, day| sandbox.with(&format!("t/day={day}/a.ndjson"), "{\"x\": 1}");
    let sandbox = (0..40)
        .fold(Sandbox::new(), add)
        .with("t/Day=41/a.ndjson", "{\"x\": 1}");
    sandbox
        .query(&[], "SELECT count(*) FROM 't'")
        .fails_with("not all under the same key=value folders");
}

#[test]
fn the_default_folder_of_hive_is_null_for_text_too() {
    let sandbox = Sandbox::new()
        .with("t/k=__HIVE_DEFAULT_PARTITION__/a.csv", "x\n1\n")
        .with("t/k=a/a.csv", "x\n2\n");
    sandbox
        .query(&[], "SELECT x FROM 't' WHERE k IS NULL")
        .prints("x\n1\n");
}
