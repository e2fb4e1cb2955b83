//! A session with the default options, as a program such as the Python package has it. The shell's
//! tests cover the others.

use std::fs;

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::ScalarValue;
use skyline_session::{Parameters, Session, SessionOptions, plain_message};
use tempfile::TempDir;

/// A session, a folder, and the path of a table in that folder.
fn with_hotels() -> (Session, TempDir, String) {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("hotels.csv");
    fs::write(&file, "Name,Price,Rating\na,80,3\nb,150,4\nc,120,5\n").unwrap();
    let session = Session::try_new(&SessionOptions::default()).unwrap();
    (session, folder, file.display().to_string())
}

/// The values of the first column, or the error.
async fn answer(session: &Session, sql: &str, parameters: Parameters) -> String {
    let batches = match session.collect(sql, parameters).await {
        Ok((_, batches)) => batches,
        Err(error) => return plain_message(&error),
    };
    let mut values = Vec::new();
    for column in batches.iter().map(|batch| batch.column(0)) {
        values.extend((0..column.len()).map(|row| array_value_to_string(column, row).unwrap()));
    }
    values.join(" ")
}

#[tokio::test]
async fn a_query_takes_a_path_parameters_and_names_in_any_case() {
    let (session, _folder, path) = with_hotels();
    let sql = format!(
        "SELECT name FROM '{path}' WHERE price > $low SKYLINE OF price MIN, RATING MAX ORDER BY 1"
    );
    let parameters = Parameters::from([("low".to_owned(), ScalarValue::Int64(Some(100)))]);
    assert_eq!(answer(&session, &sql, parameters).await, "c");
}

#[tokio::test]
async fn exactly_the_names_in_single_quotes_are_paths() {
    let (session, _folder, path) = with_hotels();
    let run = async |sql: &str| answer(&session, sql, Parameters::new()).await;
    let unquoted = run(&format!("SELECT * FROM \"{path}\"")).await;
    assert!(unquoted.ends_with("not found"), "{unquoted}");
    let missing = run("SELECT * FROM 'nowhere'").await;
    assert_eq!(missing, "cannot read 'nowhere': there is no such file");
}

#[tokio::test]
async fn a_registered_table_is_found_with_quotes_or_without() {
    let (session, _folder, path) = with_hotels();
    session.register_files(&[path]).await.unwrap();
    let table = session.context().table_provider("hotels").await.unwrap();
    session.register_table("Inns".to_owned(), table).unwrap();
    for name in ["Inns", "\"Inns\""] {
        let sql = format!("SELECT count(*) FROM {name}");
        assert_eq!(answer(&session, &sql, Parameters::new()).await, "3");
    }
}

#[tokio::test]
async fn a_file_is_written_whole_or_not_at_all() {
    let (session, _folder, path) = with_hotels();
    let copy = async |query: &str, to: &str| {
        let sql = format!("COPY ({query}) TO '{to}'");
        answer(&session, &sql, Parameters::new()).await
    };
    let before = fs::read(&path).unwrap();
    copy("SELECT 1 / (value - 9000) FROM range(10000)", &path).await;
    assert_eq!(fs::read(&path).unwrap(), before);
    let refused = copy("SELECT 1", &format!("{path}/under.csv")).await;
    assert!(refused.starts_with("cannot write"), "{refused}");
    assert_eq!(copy("SELECT 7 AS a", &path).await, "1");
    assert_eq!(fs::read_to_string(&path).unwrap(), "a\n7\n");
}
