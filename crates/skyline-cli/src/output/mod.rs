//! Prints results on standard output.
//!
//! `stream` feeds the rows of a query to a `Printer`, which picks an encoder: `table` for an
//! aligned table, `unbounded_table` for one without an end, `live_view` for the redrawn answer of
//! `EMIT CHANGES`, `delimited` for CSV and TSV, `json` or `markdown`.

mod delimited;
mod json;
mod live_view;
mod markdown;
mod stream;
mod table;
mod unbounded_table;

use std::io;
use std::io::{IsTerminal, Write};

use clap::ValueEnum;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::writer::{JsonArray, LineDelimited};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use skyline_session::printable;

use self::delimited::Delimited;
use self::json::Json;
use self::live_view::LiveView;
use self::markdown::Markdown;
pub(crate) use self::stream::print;
use self::table::AlignedTable;
use self::unbounded_table::UnboundedTable;
use crate::arguments::Presentation;
use crate::failure::Failure;
use crate::terminal;

/// The formats that a result can be printed in.
#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Format {
    Table,
    Csv,
    Tsv,
    Json,
    Ndjson,
    Markdown,
}

/// Whether a result ends, and whether it is a log of changes.
#[derive(Clone, Default)]
pub(crate) struct ResultKind {
    pub(crate) is_unbounded: bool,
    /// Under `EMIT CHANGES`, each row adds a row to an answer or takes one away. This then holds
    /// the columns that the answer is sorted by.
    pub(crate) changes: Option<Vec<(usize, SortOptions)>>,
}

/// Turns one result into text, appending to `out`.
trait Encoder {
    fn begin(&mut self, _schema: &Schema, _out: &mut String) {}

    fn rows(&mut self, batch: &RecordBatch, out: &mut String) -> Result<(), ArrowError>;

    /// No further rows are ready.
    fn pause(&mut self, _out: &mut String) -> Result<(), ArrowError> {
        Ok(())
    }

    fn end(&mut self, _out: &mut String) -> Result<(), ArrowError> {
        Ok(())
    }

    /// What the reader must be told about the finished text.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

/// Prints one result, batch by batch.
pub(crate) struct Printer {
    encoder: Box<dyn Encoder>,
    /// The header waits here for the first batch, so a query that fails at once prints nothing.
    pending: String,
    to_terminal: bool,
    waits_for_the_end: bool,
    /// For a live view, how many lines were drawn last, which the next drawing replaces.
    replaces: Option<usize>,
}

impl Printer {
    pub(crate) fn new(schema: &Schema, presentation: &Presentation, kind: &ResultKind) -> Self {
        let Presentation {
            format, max_rows, ..
        } = *presentation;
        let to_terminal = io::stdout().is_terminal();
        let is_table = matches!(format, Format::Table);
        let live_view = kind
            .changes
            .as_ref()
            .filter(|_| is_table && kind.is_unbounded && to_terminal);
        let mut encoder: Box<dyn Encoder> = match format {
            _ if let Some(order) = live_view => Box::new(LiveView::new(order.clone(), max_rows)),
            Format::Table if kind.is_unbounded => Box::new(UnboundedTable::default()),
            Format::Table => Box::new(AlignedTable::new(max_rows, terminal::width())),
            Format::Csv => Box::new(Delimited::new(',')),
            Format::Tsv => Box::new(Delimited::new('\t')),
            Format::Json => Box::new(Json::<JsonArray>::new("\n")),
            Format::Ndjson => Box::new(Json::<LineDelimited>::new("")),
            Format::Markdown => Box::new(Markdown),
        };
        let mut pending = String::new();
        encoder.begin(schema, &mut pending);
        Self {
            encoder,
            pending,
            to_terminal,
            waits_for_the_end: is_table && !kind.is_unbounded,
            replaces: live_view.map(|_| 0),
        }
    }

    /// Whether rows appear on a terminal as they are printed.
    pub(crate) fn streams_to_terminal(&self) -> bool {
        self.to_terminal && !self.waits_for_the_end
    }

    pub(crate) fn print(&mut self, batch: &RecordBatch) -> Result<(), Failure> {
        self.encoder.rows(batch, &mut self.pending)?;
        self.flush()
    }

    pub(crate) fn pause(&mut self) -> Result<(), Failure> {
        self.encoder.pause(&mut self.pending)?;
        self.flush()
    }

    pub(crate) fn finish(mut self) -> Result<(), Failure> {
        self.encoder.end(&mut self.pending)?;
        self.flush()?;
        for warning in self.encoder.warnings() {
            terminal::eprint_line(&format!("warning: {warning}"));
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Failure> {
        // A file or a pipe gets the data exactly; only a terminal needs protecting from it.
        let text = match self.to_terminal {
            true => printable(&self.pending, &['\n', '\t']),
            false => self.pending.as_str().into(),
        };
        let written = match self.replaces.as_mut().filter(|_| !text.is_empty()) {
            // Up over the last text, and clear from there down.
            Some(lines) => write(&format!(
                "{}\r\x1b[J{text}",
                "\x1b[A".repeat(std::mem::replace(lines, text.lines().count()))
            )),
            None => write(&text),
        };
        self.pending.clear();
        written
    }
}

/// Writes to standard output as it is.
pub(crate) fn write(text: &str) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    let written = stdout
        .write_all(text.as_bytes())
        .and_then(|()| stdout.flush());
    written.map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::Quit,
        _ => Failure::Error(format!("cannot write the result: {error}")),
    })
}

/// A formatter for each column. `null` is the text of a NULL.
fn formatters<'a>(
    batch: &'a RecordBatch,
    null: &'a str,
) -> Result<Vec<ArrayFormatter<'a>>, ArrowError> {
    // By default, a value that cannot be formatted is replaced by the error's text.
    let options = FormatOptions::new()
        .with_null(null)
        .with_display_error(false);
    let columns = batch.columns().iter();
    columns
        .map(|column| ArrayFormatter::try_new(column, &options))
        .collect()
}
