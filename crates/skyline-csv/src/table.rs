//! Text files with the same columns, inspected once and then read as batches.
//!
//! A *piece* is a range of a file that holds whole rows, and becomes one batch. A column's
//! *profile* says which types and formats all of its cells allow.

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, SchemaRef};
use skyline_kernels::Workers;

use crate::column::{Column, type_name};
use crate::encoding::{UTF_8, UTF_16BE, UTF_16LE};
use crate::inference::{Inference, InferenceError, Inferrer, Piece, valid_prefix};
use crate::layout::Layout;
use crate::profile::Profile;
use crate::records::{ParseStep, Records};
use crate::text::Utf8File;
use crate::{Error, Options, Result};

/// How much of a file's start its delimiter and header are worked out from.
const HEAD_BYTES: u64 = 1 << 20;

/// A table of one or more text files.
#[derive(Debug)]
pub struct Table {
    files: Vec<(Utf8File, Layout)>,
    /// The pieces, each with the position of its file.
    pieces: Vec<(usize, Piece)>,
    columns: Vec<Column>,
    schema: SchemaRef,
    options: Options,
    warnings: Vec<String>,
}

/// Something that was worked out, under the name of the option that overrides it.
#[derive(Debug, Clone, PartialEq)]
pub struct Guess {
    /// The column that it is about, if it is about one.
    pub column: Option<String>,
    /// The option.
    pub option: &'static str,
    /// The value that the option would need to say the same.
    pub value: String,
}

impl Table {
    /// Reads each file once, in parallel. A file is a name for messages, and a path.
    pub fn open(files: &[(String, PathBuf)], options: &Options, workers: &Workers) -> Result<Self> {
        let mut opened = Vec::<(Utf8File, Layout)>::new();
        let mut pieces = Vec::new();
        let mut profiles = Vec::new();
        let mut warnings = Vec::new();
        for (name, path) in files {
            let mut text = Utf8File::open(name, path, options, workers)?;
            let mut outcome = inspect(&text, options, workers);
            if let (Err(InferenceError::Encoding(offset)), None) = (&outcome, options.encoding) {
                let encoding = Some(text.guess_code_page(*offset)?);
                let recoded = Options {
                    encoding,
                    ..options.clone()
                };
                text = Utf8File::open(name, path, &recoded, workers)?;
                outcome = inspect(&text, options, workers);
            }
            let (layout, inference) = outcome.map_err(|error| match error {
                InferenceError::Encoding(offset) => text.error_at(offset, "a byte is not UTF-8"),
                InferenceError::Row(offset, cause) => text.error_at(offset, cause),
                InferenceError::Other(error) => error,
            })?;
            match opened.first() {
                Some((first, expected)) if !same_columns(&expected.names, &layout.names) => {
                    let cause = format!("its columns are not those of '{}'", first.name);
                    return Err(Error::in_file(name, cause));
                }
                Some(_) => (profiles.iter_mut().zip(inference.profiles))
                    .for_each(|(all, profile): (&mut Profile, _)| all.merge(profile)),
                None => profiles = inference.profiles,
            }
            let risky = risky_guesses(&text, &layout, &inference.last_label, options);
            warnings.extend(risky.map(|warning| format!("'{name}': {warning}")));
            pieces.extend(
                inference
                    .pieces
                    .into_iter()
                    .map(|piece| (opened.len(), piece)),
            );
            opened.push((text, layout));
        }

        let Some((text, layout)) = opened.first() else {
            return Err(Error("there is no file to read".to_owned()));
        };
        let options = &*options.for_text(text);
        let columns = Column::all(&text.name, layout, &profiles, options)?;
        Ok(Self {
            schema: Column::schema(&columns),
            files: opened,
            pieces,
            columns,
            options: options.clone(),
            warnings,
        })
    }

    /// Its columns.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// For each piece, its file and its number of rows.
    pub fn pieces(&self) -> impl ExactSizeIterator<Item = (usize, usize)> {
        self.pieces.iter().map(|(file, piece)| (*file, piece.rows))
    }

    /// Whether no file has changed since it was opened.
    pub fn is_current(&self) -> bool {
        self.files.iter().all(|(text, _)| text.is_current())
    }

    /// What the user should know of the guesses.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// An error if one of `columns` can be read in two ways.
    pub fn check(&self, columns: &[usize]) -> Result<()> {
        let file = &self.files[0].0.name;
        columns
            .iter()
            .try_for_each(|&column| self.columns[column].check(file))
    }

    /// The given columns of one piece.
    pub fn read(&self, piece: usize, columns: &[usize]) -> Result<RecordBatch> {
        self.check(columns)?;
        let (file, piece) = &self.pieces[piece];
        let (text, layout) = &self.files[*file];
        let bytes = if columns.is_empty() {
            Vec::new()
        } else {
            text.read(piece.bytes.clone())?
        };
        let changed = || Error::in_file(&text.name, "it changed while it was being read");
        let content = str::from_utf8(&bytes).map_err(|_| changed())?;
        // `true`: a piece ends with a row, so no more text follows.
        let mut records = Records::new(content, layout.dialect, true);
        let mut cells = vec![Vec::with_capacity(piece.rows); columns.len()];
        let mut starts = Vec::with_capacity(piece.rows);
        while records.next() == ParseStep::Record {
            if !records.is_blank() {
                starts.push(records.start);
                for (cells, &column) in cells.iter_mut().zip(columns) {
                    cells.push(*records.fields.get(column).ok_or_else(changed)?);
                }
            }
        }
        let array = |(cells, &column): (&Vec<_>, &usize)| {
            let column: &Column = &self.columns[column];
            let array = column.array(cells, self.options.nulls.as_deref());
            array.map_err(|row| {
                let offset = piece.bytes.start + starts[row] as u64;
                text.error_at(offset, column.mismatch(cells[row]))
            })
        };
        let arrays = cells.iter().zip(columns).map(array);
        let arrays = arrays.collect::<Result<_>>()?;
        let rows = RecordBatchOptions::new().with_row_count(Some(piece.rows));
        let schema = self.schema.project(columns).map_err(|_| changed())?;
        RecordBatch::try_new_with_options(Arc::new(schema), arrays, &rows).map_err(|_| changed())
    }

    /// All that was worked out of the first file and the columns. An open question has the value
    /// `?`.
    pub fn guesses(&self) -> Vec<Guess> {
        let (text, layout) = &self.files[0];
        let character = |byte: u8| match byte {
            b'\t' => "\\t".to_owned(),
            _ => char::from(byte).to_string(),
        };
        let quote = layout.dialect.quote.map(character).unwrap_or_default();
        let of_file = [
            ("encoding", text.encoding.name().to_owned()),
            ("delimiter", character(layout.dialect.delimiter)),
            ("quote", quote),
            ("skip", layout.skipped.to_string()),
            ("header", layout.has_header.to_string()),
        ];
        let sheet = text.sheets.first().map(|sheet| ("sheet", sheet.clone()));
        let guess = |(option, value)| Guess {
            column: None,
            option,
            value,
        };
        let mut guesses = Vec::from_iter(of_file.into_iter().chain(sheet).map(guess));
        for column in &self.columns {
            let mut add = |option, value: &str| {
                guesses.push(Guess {
                    column: Some(column.name.clone()),
                    option,
                    value: value.to_owned(),
                })
            };
            let or_open = |value| {
                if column.ambiguity.is_some() {
                    "?"
                } else {
                    value
                }
            };
            add("types", type_name(&column.data_type));
            match column.data_type {
                DataType::Date32 | DataType::Timestamp(..) => {
                    add("dates", or_open(column.dates.name()))
                }
                _ if column.data_type.is_numeric() => {
                    add("decimal", or_open(column.decimal.name()))
                }
                _ => {}
            }
        }
        guesses
    }
}

/// Works out a file's layout, and then checks and profiles all its rows.
fn inspect(
    text: &Utf8File,
    options: &Options,
    workers: &Workers,
) -> Result<(Layout, Inference), InferenceError> {
    let bytes = text.read(0..HEAD_BYTES).map_err(InferenceError::Other)?;
    let is_whole = text.len <= HEAD_BYTES;
    let head = valid_prefix(&bytes, is_whole).map_err(|at| InferenceError::Encoding(at as u64))?;
    let cause = match options.skip {
        Some(1..) if is_whole => "it has no row after the lines to skip",
        Some(1..) => "the table must start within the first megabyte, and skip reaches beyond",
        _ if head.contains('"') => "it has no complete row; a quote may not be closed",
        _ => "it is empty",
    };
    let layout = Layout::detect(head, is_whole, &options.for_text(text))
        .ok_or_else(|| InferenceError::Other(Error::in_file(&text.name, cause)))?;
    let inference = Inferrer {
        text,
        layout: &layout,
        options,
        workers,
    }
    .infer()?;
    Ok((layout, inference))
}

fn same_columns(a: &[String], b: &[String]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.eq_ignore_ascii_case(b))
}

/// The guesses that lose or garble something if they are wrong.
fn risky_guesses(
    text: &Utf8File,
    layout: &Layout,
    last_label: &str,
    options: &Options,
) -> impl Iterator<Item = String> {
    let is_guessed_code_page =
        options.encoding.is_none() && ![UTF_8, UTF_16LE, UTF_16BE].contains(&text.encoding);
    let is_total = ["total", "totals", "sum", "grand total"]
        .contains(&last_label.trim_end_matches(':').to_lowercase().as_str());
    let has_other_sheets = options.sheet.is_none() && text.sheets.len() > 1;
    let risky_guesses = [
        has_other_sheets.then(|| format!("read the sheet {}; for {}, give sheet to read_csv", text.sheets[0], text.sheets[1..].join(" or "))),
        is_guessed_code_page.then(|| format!("read as {}; if letters look wrong, give the encoding to read_csv", text.encoding.name())),
        layout.has_title.then(|| format!("the table starts on line {}; to choose another, give skip to read_csv", layout.skipped + 1)),
        (!layout.has_header && options.header.is_none()).then(|| "the first row looks like data; if it is a header, give read_csv header => true".to_owned()),
        is_total.then(|| format!("the last row is labelled {last_label}, and counts as data unless WHERE leaves it out")),
    ];
    risky_guesses.into_iter().flatten()
}
