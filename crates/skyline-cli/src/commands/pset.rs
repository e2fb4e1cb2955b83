//! `\pset`: how results are printed.

use clap::ValueEnum;

use super::first_word;
use crate::arguments::{Presentation, row_limit};
use crate::failure::Failure;
use crate::output::{self, Format};

pub(super) fn run(presentation: &mut Presentation, setting: &str) -> Result<(), Failure> {
    let name_of = |format: &Format| {
        format
            .to_possible_value()
            .map(|value| value.get_name().to_owned())
            .unwrap_or_default()
    };
    let outcome = match first_word(setting) {
        ("format" | "maxrows" | "", "") => {
            let rows = if presentation.max_rows == usize::MAX {
                "inf".to_owned()
            } else {
                presentation.max_rows.to_string()
            };
            return output::write(&format!(
                "format {}\nmaxrows {rows}\n",
                name_of(&presentation.format)
            ));
        }
        ("format", value) => {
            let names = Vec::from_iter(Format::value_variants().iter().map(name_of));
            Format::from_str(value, true)
                .map(|format| presentation.format = format)
                .map_err(|_| format!("expected one of {}", names.join(", ")))
        }
        ("maxrows", value) => row_limit(value)
            .map(|rows| presentation.max_rows = rows)
            .map_err(str::to_owned),
        _ => Err("expected format or maxrows".to_owned()),
    };
    outcome.map_err(|expected| Failure::Error(format!("\\pset {setting}: {expected}")))
}
