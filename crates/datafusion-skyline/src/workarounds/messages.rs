//! Words DataFusion's errors for a person.

use datafusion::arrow::error::ArrowError;
use datafusion::common::{DataFusionError, SchemaError};
use datafusion::sql::sqlparser::parser::ParserError;

/// The root cause of `error`, worded for a person: without the names of the layers and optimizer
/// rules that it passed through. The wording may change between releases.
pub fn plain_message(error: &DataFusionError) -> String {
    let root = error.find_root();
    match root {
        DataFusionError::SchemaError(error, _) => match error.as_ref() {
            SchemaError::FieldNotFound { field, .. } => {
                format!("no column named {}", field.quoted_flat_name())
            }
            _ => root.message().into_owned(),
        },
        DataFusionError::SQL(error, _) => match error.as_ref() {
            ParserError::ParserError(message) | ParserError::TokenizerError(message) => {
                message.clone()
            }
            ParserError::RecursionLimitExceeded => "the statement is nested too deeply".to_owned(),
        },
        DataFusionError::ArrowError(error, _) => match error.as_ref() {
            ArrowError::CastError(message)
            | ArrowError::CsvError(message)
            | ArrowError::JsonError(message)
            | ArrowError::ParseError(message) => message.clone(),
            other => other.to_string(),
        },
        DataFusionError::NotImplemented(what) => format!("not implemented: {what}"),
        DataFusionError::ResourcesExhausted(what) => format!("resources exhausted: {what}"),
        DataFusionError::Execution(report) => {
            cause_in_a_task(report).unwrap_or_else(|| report.clone())
        }
        _ => root.message().into_owned(),
    }
}

/// The cause in the report of a failed task on a cluster. Ballista gives the error as Rust debugs
/// it: `…DataFusionError(Execution("the cause"))`.
fn cause_in_a_task(report: &str) -> Option<String> {
    let (_, error) = report.split_once("Task failed due to runtime execution error: ")?;
    let quoted = error.get(error.find('"')?..=error.rfind('"')?)?;
    serde_json::from_str(quoted).ok()
}
