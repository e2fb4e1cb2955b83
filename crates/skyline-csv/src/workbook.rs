//! A sheet of an Excel workbook, written out as CSV. From there it is read like any other text.

use std::fs::File;
use std::io;
use std::io::{BufReader, Write};
use std::path::Path;

use calamine::{Cell, DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};
use skyline_kernels::Workers;

use crate::Options;
use crate::cell::DecimalSeparator;

/// An open xlsx file.
type Workbook = Xlsx<BufReader<File>>;

/// Writes the sheet that `options` name, or else the first visible one that has a cell. Returns its
/// name, and then those of the other visible sheets.
pub(crate) fn write_sheet(
    path: &Path,
    options: &Options,
    out: &mut impl Write,
    workers: &Workers,
) -> io::Result<Vec<String>> {
    let wanted = options.sheet.as_deref();
    let decimal = options.decimal.unwrap_or(DecimalSeparator::Point);
    let mut workbook = Workbook::new(BufReader::new(File::open(path)?)).map_err(|error| {
        io::Error::other(format!(
            "it is a zip archive, but no xlsx workbook: {error}"
        ))
    })?;
    let sheets = workbook
        .sheets_metadata()
        .iter()
        .filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let mut names: Vec<_> = sheets
        .filter(|sheet| wanted.is_some() || sheet.visible == SheetVisible::Visible)
        .map(|sheet| sheet.name.clone())
        .collect();
    for (position, name) in names.iter().enumerate() {
        if wanted.is_some_and(|wanted| wanted.to_lowercase() != name.to_lowercase()) {
            continue;
        }
        let (mut first, mut last) = (u32::MAX, 0);
        for_each_cell(&mut workbook, name, decimal, workers, |(_, column), _| {
            (first, last) = (first.min(column), last.max(column));
            Ok(())
        })?;
        if first > last {
            continue;
        }
        // Lines keep the numbers of their rows.
        let mut at = (0, first);
        let mut is_fresh = true;
        let write_cell = |(row, column), text: &str| {
            if (row, column) < at || ((row, column) == at && !is_fresh) {
                return Err(io::Error::other("its cells are out of order"));
            }
            if row > at.0 {
                let padding = ",".repeat((last - at.1) as usize);
                write!(out, "{padding}{}", "\n".repeat((row - at.0) as usize))?;
                at.1 = first;
            }
            let padding = ",".repeat((column - at.1) as usize);
            write!(out, "{padding}\"{}\"", text.replace('"', "\"\""))?;
            at = (row, column);
            is_fresh = false;
            Ok(())
        };
        for_each_cell(&mut workbook, name, decimal, workers, write_cell)?;
        writeln!(out, "{}", ",".repeat((last - at.1) as usize))?;
        names[..=position].rotate_right(1);
        return Ok(names);
    }
    Err(io::Error::other(match wanted {
        Some(wanted) => format!(
            "it has no sheet {wanted} with a cell; its sheets are {}",
            names.join(", ")
        ),
        None => "it is empty".to_owned(),
    }))
}

/// Visits each cell that is not empty. The sheet is streamed, since as a grid it can take any
/// amount of memory.
fn for_each_cell(
    workbook: &mut Workbook,
    sheet: &str,
    decimal: DecimalSeparator,
    workers: &Workers,
    mut visit: impl FnMut((u32, u32), &str) -> io::Result<()>,
) -> io::Result<()> {
    // The numbers of rows and of columns that an Excel sheet can have.
    const LAST_CELL: (u32, u32) = (1 << 20, 1 << 14);
    let mut cells = workbook
        .worksheet_cells_reader(sheet)
        .map_err(io::Error::other)?;
    while let Some(cell) = cells.next_cell().map_err(io::Error::other)? {
        let (row, column) = cell.get_position();
        let text = text_of(&cell, decimal);
        if workers.check().is_err() {
            return Err(io::ErrorKind::Interrupted.into());
        } else if row >= LAST_CELL.0 || column >= LAST_CELL.1 {
            return Err(io::Error::other("a cell lies outside the sheet"));
        } else if !text.is_empty() {
            visit((row, column), &text)?;
        }
    }
    Ok(())
}

/// Numbers are written with the `decimal` that they will be read with.
fn text_of(cell: &Cell<DataRef>, decimal: DecimalSeparator) -> String {
    match cell.get_value() {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => text_of_number(*number, decimal),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::DateTime(datetime) => text_of_datetime(datetime, decimal),
        DataRef::Error(error) => error.to_string(),
    }
}

fn text_of_number(number: f64, decimal: DecimalSeparator) -> String {
    // With an exponent, a number near or beyond the range of an `i64` is read back as a float.
    let text = match number.abs() >= 1e18 {
        true => format!("{number:e}"),
        false => number.to_string(),
    };
    text.replace('.', decimal.name())
}

/// A workbook counts days, for dates, times of day and durations alike.
fn text_of_datetime(datetime: &ExcelDateTime, decimal: DecimalSeparator) -> String {
    const END_OF_9999: f64 = 2_958_466.0;
    let days = datetime.as_f64();
    match (datetime.is_datetime() && (0.0..END_OF_9999).contains(&days))
        .then(|| datetime.as_datetime())
        .flatten()
    {
        None => text_of_number(days, decimal),
        Some(datetime) if days < 1.0 => datetime.time().to_string(),
        Some(datetime) if days.fract() == 0.0 => datetime.date().to_string(),
        Some(datetime) => datetime.to_string(),
    }
}
