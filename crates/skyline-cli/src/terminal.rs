//! The terminal: its size, its colours, and messages on standard error.

use std::io::{IsTerminal, Write};
use std::{env, io};

use skyline_session::printable;

/// Writes a line to standard error. If that fails, there is nowhere left to say so.
pub(crate) fn eprint_line(line: &str) {
    let mut line = format!("{}\n", printable(line, &['\n', '\t']));
    for (label, style) in [("error:", Style::Error), ("warning:", Style::Warning)] {
        if let Some(rest) = line.strip_prefix(label) {
            line = style.paint(label, has_colour(&io::stderr())) + rest;
        }
    }
    let _ = io::stderr().write_all(line.as_bytes());
}

/// The columns of the terminal that standard output goes to, if it goes to one.
pub(crate) fn width() -> Option<usize> {
    comfy_table::Table::new()
        .width()
        .map(usize::from)
        .filter(|&columns| columns > 0)
}

/// The lines of the terminal that standard output goes to.
pub(crate) fn height() -> usize {
    console::Term::stdout().size().0.into()
}

pub(crate) fn has_colour(stream: &impl IsTerminal) -> bool {
    let is_refused = env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    stream.is_terminal() && !is_refused && env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// How a piece of text is coloured.
#[derive(Clone, Copy)]
pub(crate) enum Style {
    Keyword,
    Literal,
    Faint,
    Error,
    Warning,
    Colour((u8, u8, u8)),
}

impl Style {
    pub(crate) fn paint(self, text: &str, in_colour: bool) -> String {
        let code = match self {
            _ if !in_colour => return text.to_owned(),
            Self::Keyword => "1;34".to_owned(),
            Self::Literal => "32".to_owned(),
            Self::Faint => "90".to_owned(),
            Self::Error => "1;31".to_owned(),
            Self::Warning => "1;33".to_owned(),
            // The nearest of 6 × 6 × 6 colours, which more terminals have than the full range.
            Self::Colour((red, green, blue)) => {
                // 43 is 256 / 6, rounded up. These colours are numbered from 16.
                let [red, green, blue] = [red, green, blue].map(|level| level / 43);
                format!("38;5;{}", 16 + 36 * red + 6 * green + blue)
            }
        };
        format!("\x1b[{code}m{text}\x1b[0m")
    }
}
