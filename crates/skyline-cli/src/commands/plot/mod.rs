//! `\plot`: draws the last skyline into a file, or as a `sketch` on the terminal.

mod sketch;

use std::path::Path;

use skyline_session::SkylineExplainer;
use skyline_session::plot::ImageFormat;

use super::explain::parse_expr;
use super::unquoted;
use crate::failure::Failure;
use crate::output;
use crate::shell::Shell;

const USAGE: &str =
    "expected \\plot [X Y] [FILE.svg | FILE.png]; put an expression with spaces in parentheses";
const ONE_DIMENSION: &str =
    "\\plot needs two axes, and the last skyline has one dimension; write \\plot X Y";

pub(super) async fn run(
    shell: &Shell,
    explainer: &SkylineExplainer<'_>,
    arguments: &str,
) -> Result<(), Failure> {
    let failure = |message: &str| Failure::Error(message.to_owned());
    let mut words = words(arguments);
    let mut target = None;
    // Axes come as a pair, so an odd word at the end is the file.
    if words.len() % 2 == 1 {
        let file = Path::new(unquoted(words.remove(words.len() - 1)));
        target = Some((file, image_format(file).ok_or_else(|| failure(USAGE))?));
    }
    let axes = match words[..] {
        [x, y] => [
            (unquoted(x), parse_expr(explainer, x).await?),
            (unquoted(y), parse_expr(explainer, y).await?),
        ],
        [] => explainer.default_axes().ok_or(failure(ONE_DIMENSION))?,
        _ => return Err(failure(USAGE)),
    };
    let progress = shell.progress();
    let scene = explainer.scene(axes).await?;
    drop(progress);
    match target {
        None => output::write(&sketch::draw(&scene))?,
        Some((file, format)) => {
            scene.save(file, format)?;
            shell.remark(&format!("Wrote '{}'.", file.display()));
        }
    }
    if scene.undrawable_rows > 0 {
        shell.remark(&format!(
            "notice: {} of the skyline's rows are not drawn, for want of a finite value",
            scene.undrawable_rows
        ));
    }
    Ok(())
}

fn image_format(file: &Path) -> Option<ImageFormat> {
    match file.extension()?.to_ascii_lowercase().to_str()? {
        "svg" => Some(ImageFormat::Svg),
        "png" => Some(ImageFormat::Png),
        _ => None,
    }
}

/// Cuts `text` at commas and blanks outside quotes and parentheses.
fn words(text: &str) -> Vec<&str> {
    let mut depth = 0;
    let mut quote = None;
    let is_separator = |character: char| {
        match (quote, character) {
            (Some(open), _) => quote = quote.filter(|_| character != open),
            (None, '\'' | '"') => quote = Some(character),
            (None, '(') => depth += 1,
            (None, ')') => depth -= 1,
            (None, _) => return depth == 0 && (character.is_whitespace() || character == ','),
        }
        false
    };
    text.split(is_separator)
        .filter(|word| !word.is_empty())
        .collect()
}
