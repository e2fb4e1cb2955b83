//! Error messages, and what an error stops.

use crate::harness::{CARS, Sandbox};

#[test]
fn the_first_error_stops_the_run() {
    let outcome = Sandbox::new().query(&[], "SELECT 1 a; SELECT 1 / 0; SELECT 3");
    outcome.fails_with("error: Divide by zero");
    assert_eq!(outcome.stdout, "a\n1\n");
}

#[test]
fn an_open_quote_does_not_stop_the_statements_before_it() {
    let outcome = Sandbox::new().query(&[], "SELECT 1 a; SELECT 'oops");
    outcome.fails_with("Unterminated string");
    assert_eq!(outcome.stdout, "a\n1\n");
    assert!(!outcome.stderr.contains("TokenizerError"));
}

#[test]
fn a_caret_shows_the_place_in_the_script() {
    let script = "SELECT 1;\n\nSELECT 'é'; SELECT * FROM boats;\n";
    let outcome = Sandbox::new().with("a.sql", script).run(&["-f", "a.sql"]);
    outcome.fails_with(concat!(
        " --> a.sql:3:27\n",
        "  |\n",
        "3 | SELECT 'é'; SELECT * FROM boats;\n",
        "  |                           ^^^^^\n",
    ));
}

#[test]
fn a_syntax_error_has_no_wrapper_and_one_position() {
    let sandbox = Sandbox::new().with("cars.csv", CARS);
    let outcome = sandbox.query(&["cars.csv"], "SELECT * FROM cars\nWHERE price > )");
    outcome.fails_with("2 | WHERE price > )\n  |               ^\n");
    assert!(!outcome.stderr.contains("ParserError") && !outcome.stderr.contains("Line:"));
}

#[test]
fn error_text_cannot_drive_the_terminal() {
    let outcome = Sandbox::new().query(&[], "SELECT * FROM \"\x1b[2J\"");
    outcome.fails_with(r"\u001b[2J");
    assert!(!outcome.stderr.contains('\x1b'));
}

#[test]
fn a_missing_script_is_named() {
    let outcome = Sandbox::new().run(&["-f", "gone.sql"]);
    outcome.fails_with("cannot read 'gone.sql'");
}
