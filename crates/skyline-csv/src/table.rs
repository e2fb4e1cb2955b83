//! Files with the same columns, surveyed and ready to read.

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, SchemaRef};
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use skyline_kernels::Workers;

use crate::column::{Column, type_name};
use crate::layout::Layout;
use crate::profile::Profile;
use crate::records::{Records, Step};
use crate::survey::{Flaw, Piece, Survey, Surveyor, valid_prefix};
use crate::text::Text;
use crate::{Error, Options, Result};

const HEAD_BYTES: u64 = 1 << 20;

/// A table of one or more text files.
#[derive(Debug)]
pub struct Table {
    files: Vec<(Text, Layout)>,
    /// Each with its file.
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
        let (mut opened, mut pieces, mut profiles, mut warnings) = (
            Vec::<(Text, Layout)>::new(),
            Vec::new(),
            Vec::new(),
            Vec::new(),
        );
        for (name, path) in files {
            let mut text = Text::open(name, path, options, workers)?;
            let mut outcome = inspect(&text, options, workers);
            if let (Err(Flaw::Encoding(offset)), None) = (&outcome, options.encoding) {
                let encoding = Some(text.guess_code_page(*offset)?);
                text = Text::open(
                    name,
                    path,
                    &Options {
                        encoding,
                        ..options.clone()
                    },
                    workers,
                )?;
                outcome = inspect(&text, options, workers);
            }
            let (layout, survey) = outcome.map_err(|flaw| match flaw {
                Flaw::Encoding(offset) => text.error_at(offset, "a byte is not UTF-8"),
                Flaw::Row(offset, cause) => text.error_at(offset, cause),
                Flaw::Other(error) => error,
            })?;
            match opened.first() {
                Some((first, own)) if !same_columns(&own.names, &layout.names) => {
                    return Err(Error::in_file(
                        name,
                        format!("its columns are not those of '{}'", first.name),
                    ));
                }
                Some(_) => (profiles.iter_mut().zip(survey.profiles))
                    .for_each(|(all, own): (&mut Profile, _)| all.merge(own)),
                None => profiles = survey.profiles,
            }
            warnings.extend(
                cautions(&text, &layout, &survey.last_label, options)
                    .map(|caution| format!("'{name}': {caution}")),
            );
            pieces.extend(survey.pieces.into_iter().map(|piece| (opened.len(), piece)));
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
        let mut records = Records::new(
            str::from_utf8(&bytes).map_err(|_| changed())?,
            layout.dialect,
            true,
        );
        let (mut cells, mut starts) = (
            vec![Vec::with_capacity(piece.rows); columns.len()],
            Vec::with_capacity(piece.rows),
        );
        while records.next() == Step::Record {
            if !records.is_blank() {
                starts.push(records.start);
                for (cells, &column) in cells.iter_mut().zip(columns) {
                    cells.push(*records.fields.get(column).ok_or_else(changed)?);
                }
            }
        }
        let array = |(cells, &column): (&Vec<_>, &usize)| {
            let column: &Column = &self.columns[column];
            column
                .array(cells, self.options.nulls.as_deref())
                .map_err(|row| {
                    text.error_at(
                        piece.bytes.start + starts[row] as u64,
                        column.misfit(cells[row]),
                    )
                })
        };
        let arrays = cells
            .iter()
            .zip(columns)
            .map(array)
            .collect::<Result<_>>()?;
        let rows = RecordBatchOptions::new().with_row_count(Some(piece.rows));
        let schema = self.schema.project(columns).map_err(|_| changed())?;
        RecordBatch::try_new_with_options(Arc::new(schema), arrays, &rows).map_err(|_| changed())
    }

    /// All that was worked out of the first file and the columns. An open question has the value `?`.
    pub fn guesses(&self) -> Vec<Guess> {
        let (text, layout) = &self.files[0];
        let character = |byte: u8| {
            if byte == b'\t' {
                "\\t".to_owned()
            } else {
                char::from(byte).to_string()
            }
        };
        let of_file = [
            ("encoding", text.encoding.name().to_owned()),
            ("delimiter", character(layout.dialect.delimiter)),
            (
                "quote",
                layout.dialect.quote.map(character).unwrap_or_default(),
            ),
            ("skip", layout.skipped.to_string()),
            ("header", layout.has_header.to_string()),
        ];
        let mut guesses = Vec::from(of_file.map(|(option, value)| Guess {
            column: None,
            option,
            value,
        }));
        guesses.extend(text.sheets.first().map(|sheet| Guess {
            column: None,
            option: "sheet",
            value: sheet.clone(),
        }));
        for column in &self.columns {
            let mut add = |option, value: &str| {
                guesses.push(Guess {
                    column: Some(column.name.clone()),
                    option,
                    value: value.to_owned(),
                })
            };
            let or_open = |value| if column.doubt.is_some() { "?" } else { value };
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

fn inspect(text: &Text, options: &Options, workers: &Workers) -> Result<(Layout, Survey), Flaw> {
    let (bytes, is_whole) = (
        text.read(0..HEAD_BYTES).map_err(Flaw::Other)?,
        text.len <= HEAD_BYTES,
    );
    let head = valid_prefix(&bytes, is_whole).map_err(|at| Flaw::Encoding(at as u64))?;
    let cause = match options.skip {
        Some(1..) if is_whole => "it has no row after the lines to skip",
        Some(1..) => "the table must start within the first megabyte, and skip reaches beyond",
        _ if head.contains('"') => "it has no complete row; a quote may not be closed",
        _ => "it is empty",
    };
    let layout = Layout::of(head, is_whole, &options.for_text(text))
        .ok_or_else(|| Flaw::Other(Error::in_file(&text.name, cause)))?;
    let survey = Surveyor {
        text,
        layout: &layout,
        options,
        workers,
    }
    .survey()?;
    Ok((layout, survey))
}

fn same_columns(a: &[String], b: &[String]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.eq_ignore_ascii_case(b))
}

/// The guesses that lose or garble something if they are wrong.
fn cautions(
    text: &Text,
    layout: &Layout,
    last_label: &str,
    options: &Options,
) -> impl Iterator<Item = String> {
    let is_guessed_code_page =
        options.encoding.is_none() && ![UTF_8, UTF_16LE, UTF_16BE].contains(&text.encoding);
    let is_total = ["total", "totals", "sum", "grand total"]
        .contains(&last_label.trim_end_matches(':').to_lowercase().as_str());
    let has_other_sheets = options.sheet.is_none() && text.sheets.len() > 1;
    let cautions = [
        has_other_sheets.then(|| format!("read the sheet {}; for {}, give sheet to read_csv", text.sheets[0], text.sheets[1..].join(" or "))),
        is_guessed_code_page.then(|| format!("read as {}; if letters look wrong, give the encoding to read_csv", text.encoding.name())),
        layout.has_title.then(|| format!("the table starts on line {}; to choose another, give skip to read_csv", layout.skipped + 1)),
        (!layout.has_header && options.header.is_none()).then(|| "the first row looks like data; if it is a header, give read_csv header => true".to_owned()),
        is_total.then(|| format!("the last row is labelled {last_label}, and counts as data unless WHERE leaves it out")),
    ];
    cautions.into_iter().flatten()
}
