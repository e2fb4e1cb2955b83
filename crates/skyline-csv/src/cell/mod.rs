//! The interpretations of one cell's text.
//!
//! `number` reads numbers and `datetime` dates and times, each as people write them.

mod datetime;
mod number;

pub(crate) use datetime::{DateOrder, DateTime, time_of_day};
pub(crate) use number::{DecimalSeparator, Number};

pub(crate) fn boolean(text: &str) -> Option<bool> {
    [true, false]
        .into_iter()
        .find(|&value| text.eq_ignore_ascii_case(if value { "true" } else { "false" }))
}

/// Whether `text` is a usual way to write "no value". In a column of text it stays text: NA is
/// Namibia.
pub(crate) fn is_missing(text: &str) -> bool {
    const MARKERS: [&str; 19] = [
        "NA", "N/A", "N.A.", "NULL", "NONE", "NIL", "\\N", "<NA>", "-", "--", "–", "—", "?", ".",
        "#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!",
    ];
    MARKERS
        .iter()
        .any(|marker| marker.eq_ignore_ascii_case(text))
}
