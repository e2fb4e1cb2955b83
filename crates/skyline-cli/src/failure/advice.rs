//! "Did you mean".

use std::ops::Range;
use std::path::Path;

use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::tokenizer::Token;
use datafusion_skyline::internal::{pieces, spelling::missing_column};

use crate::vocabulary::{as_identifier, closest, is_keyword, keywords};

/// Lines to add to an error that lies at `place` in `sql`.
pub(super) fn advice(
    error: &DataFusionError,
    sql: &str,
    place: Option<Range<usize>>,
    tables: &[String],
) -> Vec<String> {
    let did_you_mean = |name: String| format!("help: did you mean {name}?");
    let listed = |what: &str, names: &[String]| {
        const MAX_NAMES: usize = 30;
        let more = if names.len() > MAX_NAMES { ", …" } else { "" };
        (!names.is_empty()).then(|| {
            format!(
                "note: the {what} are {}{more}",
                names[..names.len().min(MAX_NAMES)].join(", ")
            )
        })
    };
    let among = |what: &str, written: &str, names: Vec<&str>| {
        let spelled = |name: &str| as_identifier(name, false);
        let all: Vec<_> = names.iter().map(|name| spelled(name)).collect();
        closest(written, names)
            .map(spelled)
            .map(did_you_mean)
            .into_iter()
            .chain(listed(what, &all))
            .collect()
    };
    if let Some((missing, columns)) = missing_column(error) {
        let mut names = Vec::new();
        for column in columns {
            if !names.contains(&column.name.as_str()) {
                names.push(column.name.as_str());
            }
        }
        return among("columns", &missing.name, names);
    }
    match (error.find_root(), place) {
        (DataFusionError::Plan(message), Some(place))
            if message.starts_with("table '") && message.ends_with("not found") =>
        {
            let written = sql[place].split([' ', '\n']).next().unwrap_or_default();
            among(
                "tables",
                written,
                tables.iter().map(String::as_str).collect(),
            )
        }
        (DataFusionError::SQL(..), Some(place)) => misspelled_keyword(sql, place.start)
            .map(did_you_mean)
            .into_iter()
            .collect(),
        _ => Vec::new(),
    }
}

/// The parser takes a misspelled keyword for an alias, and stops a word or two later.
fn misspelled_keyword(sql: &str, at: usize) -> Option<String> {
    // Tokenizing megabytes would hold the error up.
    if at > 1 << 20 {
        return None;
    }
    let mut last_two = [Token::EOF, Token::EOF];
    pieces::for_each(sql, |piece| {
        let is_before = piece.bytes.start <= at;
        if is_before && !matches!(piece.token, Token::Whitespace(_)) {
            last_two.swap(0, 1);
            last_two[0] = piece.token;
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
    let (name, stem) = (path.file_name()?.to_str()?, path.file_stem()?.to_str()?);
    let near = closest(
        name,
        names.filter(|own| {
            closest(
                stem,
                Path::new(own).file_stem().and_then(|own| own.to_str()),
            )
            .is_some()
        }),
    )?;
    Some(path.with_file_name(near).display().to_string())
}
