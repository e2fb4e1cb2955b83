//! Runs the SQL and the commands of the manual. A table right after an example is its output.
//!
//! A page's examples share a session, in which each CSV file of `docs/examples` is a table.

use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::Sandbox;

const DIVIDER: &str = "SELECT 'example' AS next;";

/// A block of SQL in the manual, and the output shown after it.
struct Example<'a> {
    sql: &'a str,
    output: Option<&'a str>,
}

fn examples(page: &str) -> Vec<Example<'_>> {
    let blocks = page.split("```sql\n").skip(1);
    let examples = blocks.map(|block| {
        let (sql, rest) = block.split_once("```\n").unwrap();
        let output = rest.trim_start().split("\n\n").next();
        Example {
            sql,
            output: output.filter(|text| text.contains("\n| ---")),
        }
    });
    examples.collect()
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.extension() == Some(extension.as_ref()))
        .collect()
}

#[test]
fn every_example_runs_and_prints_what_its_page_shows() {
    let root = root();
    let mut compared = 0;
    for path in files(&root.join("docs"), "md")
        .into_iter()
        .chain([root.join("README.md")])
    {
        let page = fs::read_to_string(&path).unwrap();
        let mut sandbox = Sandbox::new();
        let mut tables = Vec::new();
        for table in files(&root.join("docs/examples"), "csv") {
            let name = table.file_name().unwrap().to_str().unwrap().to_owned();
            sandbox = sandbox.with(&name, &fs::read_to_string(table).unwrap());
            tables.push(name);
        }
        let examples = examples(&page);
        let mut arguments = vec!["--format", "markdown", "-c", DIVIDER];
        arguments.extend(tables.iter().map(String::as_str));
        let divider = sandbox.run(&arguments).stdout;
        arguments.extend(
            examples
                .iter()
                .flat_map(|example| ["-c", example.sql, "-c", DIVIDER]),
        );
        let outcome = sandbox.run(&arguments);
        assert_eq!(outcome.status, Some(0), "{path:?}: {}", outcome.stderr);
        for (example, printed) in examples.iter().zip(outcome.stdout.split(&divider).skip(1)) {
            if let Some(shown) = example.output {
                assert_eq!(printed.trim(), shown.trim(), "{path:?}:\n{}", example.sql);
                compared += 1;
            }
        }
    }
    assert!(compared > 0);
}

/// The `sh` blocks of a page, joined.
pub(crate) fn commands(page: &str) -> String {
    let text = fs::read_to_string(root().join(page)).unwrap();
    let blocks = text.split("```sh\n").skip(1);
    String::from_iter(blocks.map(|block| block.split_once("```").unwrap().0))
}

/// A folder with the files that the manual's commands name.
#[cfg(unix)]
pub(crate) fn sandbox_with_examples() -> Sandbox {
    let mut sandbox = Sandbox::new().with("report.sql", "SELECT * FROM hotels;");
    for file in files(&root().join("docs/examples"), "csv") {
        let name = file.file_name().unwrap().to_str().unwrap();
        let content = fs::read_to_string(&file).unwrap();
        sandbox = sandbox
            .with(name, &content)
            .with(&format!("docs/examples/{name}"), &content);
    }
    sandbox
}

/// A page that gains commands needs a test that runs them.
#[test]
fn the_pages_with_commands_are_those_that_are_run() {
    let pages = files(&root().join("docs"), "md");
    let names = pages.iter().map(|page| page.file_name().unwrap());
    let mut names = Vec::from_iter(names.map(|name| name.to_str().unwrap()));
    names.retain(|name| !commands(&format!("docs/{name}")).is_empty());
    names.sort_unstable();
    // `.ci/run` has python.md, the cluster's tests have cluster.md, and `readme.rs` has the README.
    assert_eq!(names, ["cluster.md", "python.md", "shell.md", "streams.md"]);
}

#[cfg(unix)]
#[test]
fn the_commands_of_the_shells_page_run_as_printed() {
    let sandbox = sandbox_with_examples();
    let output = sandbox.script(&commands("docs/shell.md")).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert!(!output.stdout.is_empty());
    assert!(sandbox.path("work/best.csv").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn the_command_that_follows_a_file_runs_as_printed() {
    use std::io::{BufRead, BufReader};

    let sandbox = sandbox_with_examples();
    let mut job = sandbox.start(&commands("docs/streams.md"));
    let mut lines = BufReader::new(job.shell.stdout.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().contains("Cedar")));
}

#[test]
fn every_clause_in_the_tables_of_other_tools_runs() {
    let page = fs::read_to_string(root().join("docs/migrating.md")).unwrap();
    let last_cells = page
        .lines()
        .filter_map(|line| line.strip_suffix('|')?.rsplit_once('|'));
    let clauses =
        last_cells.filter_map(|(_, cell)| Some(cell.strip_prefix(" `")?.split_once('`')?.0));
    let queries = Vec::from_iter(clauses.map(|clause| {
        let clause = if clause == "g DIFF" {
            "…, g DIFF"
        } else {
            clause
        };
        let clause = clause.replace('…', "a MIN").replace(" k", " 2");
        format!("SELECT a FROM (VALUES (1, 2, 3, 4)) t (a, b, c, g) SKYLINE OF {clause};")
    }));
    assert!(queries.len() > 10);
    Sandbox::new()
        .query(&[], &queries.concat())
        .prints(&"a\n1\n".repeat(queries.len()));
}
