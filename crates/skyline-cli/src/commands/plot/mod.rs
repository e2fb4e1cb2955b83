//! `\plot`: the last skyline over a grey sample of the rows that competed.
//!
//! `scene` gathers the points, and `picture` or `sketch` draws them.

mod picture;
mod scene;
mod sketch;

use std::fs;
use std::path::Path;

use datafusion::logical_expr::Expr;
use datafusion_skyline::internal::Draft;

use self::scene::Scene;
use super::{Inquiry, unquoted};
use crate::failure::Failure;
use crate::output;

const MAX_LEGEND_ROWS: usize = 20;
const USAGE: &str =
    "expected \\plot [X Y] [FILE.svg | FILE.png]; put an expression with spaces in parentheses";

pub(super) async fn run(inquiry: &Inquiry<'_>, arguments: &str) -> Result<(), Failure> {
    let mut words = words(arguments);
    let file = if words.len() % 2 == 1 {
        words.pop().map(unquoted).map(Path::new)
    } else {
        None
    };
    let is_png = match file.map(|file| file.extension().unwrap_or_default().to_ascii_lowercase()) {
        Some(extension) if extension != "svg" && extension != "png" => {
            return Err(Failure::Error(USAGE.to_owned()));
        }
        extension => extension.is_some_and(|extension| extension == "png"),
    };
    let measures = inquiry.contest.measures();
    let ranked: Vec<_> = measures
        .iter()
        .filter(|measure| measure.is_maximized.is_some())
        .collect();
    let axes =
        match (&words[..], &ranked[..]) {
            ([x, y], _) => [
                (unquoted(x), inquiry.expr(x).await?),
                (unquoted(y), inquiry.expr(y).await?),
            ],
            ([], [x, y, ..]) => {
                [x, y].map(|measure| (&*measure.label, Expr::Column(measure.column.clone())))
            }
            ([], _) => return Err(Failure::Error(
                "\\plot needs two axes, and the last skyline has one dimension; write \\plot X Y"
                    .to_owned(),
            )),
            _ => return Err(Failure::Error(USAGE.to_owned())),
        };
    let progress = inquiry.session.progress();
    let scene = Scene::of(inquiry, axes).await?;
    drop(progress);
    match file {
        None => output::write(&sketch::draw(&scene))?,
        Some(file) => {
            let svg = picture::svg(&scene)?;
            let content = if is_png {
                picture::png(&svg)?
            } else {
                svg.into_bytes()
            };
            save(file, &content).map_err(|error| Failure::Error(error.to_string()))?;
            inquiry.remark(&format!("Wrote '{}'.", file.display()));
        }
    }
    if scene.left_out > 0 {
        inquiry.remark(&format!(
            "notice: {} of the skyline's rows are not drawn, for want of a finite value",
            scene.left_out
        ));
    }
    Ok(())
}

/// An existing file stays as it was unless the new one is whole.
fn save(file: &Path, content: &[u8]) -> std::io::Result<()> {
    let draft = Draft::of(file)?;
    fs::write(draft.path(), content)?;
    draft.commit()
}

/// Cuts at blanks outside quotes and parentheses.
fn words(text: &str) -> Vec<&str> {
    let (mut depth, mut quote) = (0, None);
    let is_gap = |character: char| {
        match (quote, character) {
            (Some(open), _) => quote = quote.filter(|_| character != open),
            (None, '\'' | '"') => quote = Some(character),
            (None, '(') => depth += 1,
            (None, ')') => depth -= 1,
            (None, _) => return depth == 0 && (character.is_whitespace() || character == ','),
        }
        false
    };
    text.split(is_gap).filter(|word| !word.is_empty()).collect()
}
