//! A line of a script with carets under a part of it.
//!
//! ```text
//!  --> report.sql:7:8
//!   |
//! 7 | SELECT prize FROM hotels;
//!   |        ^^^^^
//! ```

use std::fmt;
use std::ops::Range;

use skyline_session::printable;
use unicode_width::UnicodeWidthStr;

use crate::script::Script;

/// How many characters to show before, under and after the carets; generated SQL has long lines.
const MAX_CHARACTERS: usize = 60;

/// One line of a script, in three parts. The carets go under `marked`.
pub(super) struct Excerpt<'a> {
    file: Option<&'a str>,
    line_number: usize,
    before: &'a str,
    marked: &'a str,
    after: &'a str,
}

impl<'a> Excerpt<'a> {
    /// Marks the part of the byte range `place` that lies on its first line.
    pub(super) fn new(script: &'a Script, place: Range<usize>) -> Self {
        let (head, tail) = script.text.split_at(place.start);
        let rest_of_line = tail.lines().next().unwrap_or_default();
        let (marked, after) = rest_of_line.split_at(place.len().min(rest_of_line.len()));
        Self {
            file: script.name.as_deref(),
            line_number: 1 + head.matches('\n').count(),
            before: head.rsplit('\n').next().unwrap_or_default(),
            marked,
            after,
        }
    }
}

impl fmt::Display for Excerpt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line_number = self.line_number.to_string();
        let margin = " ".repeat(line_number.len());
        if let Some(file) = self.file {
            let column = 1 + self.before.chars().count();
            writeln!(f, "{margin}--> {file}:{line_number}:{column}")?;
        }
        let before = as_shown(&last_characters(self.before));
        let marked = as_shown(&first_characters(self.marked));
        let after = as_shown(&first_characters(self.after));
        let indent = " ".repeat(before.width());
        let carets = "^".repeat(marked.width().max(1));
        writeln!(f, "{margin} |")?;
        writeln!(f, "{line_number} | {before}{marked}{after}")?;
        write!(f, "{margin} | {indent}{carets}")
    }
}

/// Text must be measured as it will appear, or the carets drift.
fn as_shown(text: &str) -> String {
    printable(&text.replace('\t', "    "), &[]).into_owned()
}

fn first_characters(text: &str) -> String {
    match text.char_indices().nth(MAX_CHARACTERS) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text.to_owned(),
    }
}

fn last_characters(text: &str) -> String {
    match text.char_indices().nth_back(MAX_CHARACTERS) {
        Some((cut, _)) if cut > 0 => format!("…{}", &text[cut..]),
        _ => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn excerpt(text: &str, word: &str) -> String {
        let start = text.find(word).unwrap();
        Excerpt::new(&Script::unnamed(text), start..start + word.len()).to_string()
    }

    #[test]
    fn carets_allow_for_tabs_and_wide_characters() {
        let expected = "  |\n2 |     '語' bad\n  |          ^^^";
        assert_eq!(excerpt("first\r\n\t'語' bad\r\nlast", "bad"), expected);
    }

    #[test]
    fn carets_stop_at_the_end_of_the_line() {
        assert_eq!(excerpt("a bc\nd", "bc\nd"), "  |\n1 | a bc\n  |   ^^");
    }

    #[test]
    fn a_long_line_is_cut_around_the_carets() {
        let shown = excerpt(&format!("{0} bad {0}", "é".repeat(9000)), "bad");
        assert!(shown.contains("é bad é") && shown.chars().count() < 250);
    }
}
