//! Suggests the column, table, keyword or file that the user may have meant.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::ops::Range;
use std::path::Path;

use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::any_case::missing_column;
use crate::lexer::for_each_lexeme;
use crate::vocabulary::{as_identifier, closest, is_keyword, keywords};

/// Lines to add to an error that lies at `place` in `sql`.
pub(super) fn advice(
    error: &DataFusionError,
    sql: &str,
    place: Option<Range<usize>>,
    tables: &[String],
) -> Vec<String> {
    if let Some((missing, columns)) = missing_column(error) {
        let mut seen = HashSet::new();
        let names = columns.iter().map(|column| column.name.clone());
        let names = Vec::from_iter(names.filter(|name| seen.insert(name.clone())));
        return alternatives("columns", &missing.name, &names);
    }
    match (error.find_root(), place) {
        (DataFusionError::Plan(message), Some(place))
            if message.starts_with("table '") && message.ends_with("not found") =>
        {
            let written = sql[place].split([' ', '\n']).next().unwrap_or_default();
            alternatives("tables", written, tables)
        }
        (DataFusionError::SQL(..), Some(place)) => {
            Vec::from_iter(misspelled_keyword(sql, place.start).map(did_you_mean))
        }
        _ => Vec::new(),
    }
}

fn did_you_mean(name: String) -> String {
    format!("help: did you mean {name}?")
}

/// Lines that suggest the one of `names` that is closest to `written`, and list them.
fn alternatives(plural: &str, written: &str, names: &[String]) -> Vec<String> {
    const MAX_NAMES: usize = 30;
    // `false`: a name with capitals is quoted, which suits both tables and columns.
    let spelled = |name: &String| as_identifier(name, false);
    let mut lines = Vec::from_iter(closest(written, names).map(spelled).map(did_you_mean));
    if !names.is_empty() {
        let listed = Vec::from_iter(names.iter().take(MAX_NAMES).map(spelled)).join(", ");
        let more = if names.len() > MAX_NAMES { ", …" } else { "" };
        lines.push(format!("note: the {plural} are {listed}{more}"));
    }
    lines
}

/// The parser takes a misspelled keyword for an alias, and stops a word or two later.
fn misspelled_keyword(sql: &str, at: usize) -> Option<String> {
    // Tokenizing megabytes would hold the error up.
    if at > 1 << 20 {
        return None;
    }
    let mut last_two = [Token::EOF, Token::EOF];
    for_each_lexeme(sql, |lexeme| {
        let is_before = lexeme.bytes.start <= at;
        if is_before && !matches!(lexeme.token, Token::Whitespace(_)) {
            last_two.swap(0, 1);
            last_two[0] = lexeme.token;
        }
        is_before
    });
    last_two.iter().find_map(|token| match token {
        Token::Word(word) if word.quote_style.is_none() && !is_keyword(&word.value) => {
            closest(&word.value, keywords()).map(str::to_owned)
        }
        _ => None,
    })
}

/// For a path that is not there, a neighbour with nearly its name.
pub(crate) fn similar_file(path: &str) -> Option<String> {
    let path = Some(Path::new(path)).filter(|path| !path.exists())?;
    let entries = Path::new(".").join(path.parent()?).read_dir().ok()?;
    let names = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    let stem = path.file_stem()?.to_str()?;
    let has_similar_stem = |name: &String| {
        closest(stem, Path::new(name).file_stem().and_then(OsStr::to_str)).is_some()
    };
    let near = closest(path.file_name()?.to_str()?, names.filter(has_similar_stem))?;
    Some(path.with_file_name(near).display().to_string())
}
