//! A text table that is read while it is being written. It is in UTF-8.
//!
//! `is_whole` says that the input has ended, so that no more bytes follow those given.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::SchemaRef;

use crate::column::Column;
use crate::encoding::UTF_8;
use crate::inference::check_width;
use crate::layout::Layout;
use crate::profile::Profile;
use crate::records::{Dialect, ParseStep, Records};
use crate::{Error, Options, Result};

const SAMPLE_ROWS: usize = 1000;

/// The format of a live input, as inferred from its first rows.
#[derive(Debug)]
pub struct Feed {
    name: String,
    dialect: Dialect,
    width: usize,
    columns: Vec<Column>,
    schema: SchemaRef,
    nulls: Option<Vec<String>>,
}

/// The whole rows at the start of some bytes, up to the first that is malformed.
#[derive(Debug)]
pub struct Portion {
    /// The rows.
    pub rows: RecordBatch,
    /// How many bytes they took.
    pub bytes: usize,
    /// What is wrong with the next row.
    pub flaw: Option<String>,
}

/// The text at the start of `bytes`, and whether a byte that is no text follows it.
fn text_of(bytes: &[u8], is_whole: bool) -> (&str, bool) {
    match str::from_utf8(bytes) {
        Ok(text) => (text, false),
        Err(error) => {
            let text = str::from_utf8(&bytes[..error.valid_up_to()]).unwrap_or_default();
            (text, is_whole || error.error_len().is_some())
        }
    }
}

impl Feed {
    /// The feed that starts with `head`, and where its first row does. `None` until there is one.
    pub fn open(
        name: &str,
        head: &[u8],
        is_whole: bool,
        options: &Options,
    ) -> Result<Option<(Self, usize)>> {
        let (text, is_broken) = text_of(head, is_whole);
        let layout = Layout::detect(text, is_whole && !is_broken, options);
        if options.encoding.is_some_and(|encoding| encoding != UTF_8)
            || (is_broken && layout.is_none())
        {
            return Err(Error::in_file(name, "a live input must be text in UTF-8"));
        }
        let Some(layout) = layout else {
            return if is_whole {
                Err(Error::in_file(name, "it is empty"))
            } else {
                Ok(None)
            };
        };
        let mut records = Records::new(&text[layout.start..], layout.dialect, is_whole);
        let mut rows = Vec::new();
        while rows.len() < SAMPLE_ROWS && records.next() == ParseStep::Record {
            rows.extend((!records.is_blank()).then(|| records.fields.clone()));
        }
        if rows.is_empty() && !is_whole && !is_broken {
            return Ok(None);
        }
        let cells = |column: usize| {
            rows.iter()
                .filter_map(move |row| Some(row.get(column)?.value()))
        };
        let profiles: Vec<_> = (0..layout.names.len())
            .map(|column| profile(cells(column), options.nulls.as_deref()))
            .collect();
        let columns = Column::all(name, &layout, &profiles, options)?;
        let feed = Self {
            name: name.to_owned(),
            dialect: layout.dialect,
            width: layout.names.len(),
            schema: Column::schema(&columns),
            nulls: options.nulls.clone(),
            columns,
        };
        Ok(Some((feed, layout.start)))
    }

    /// Its columns.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// The given columns of the rows in `bytes`, which start with one.
    pub fn read(&self, bytes: &[u8], is_whole: bool, columns: &[usize]) -> Result<Portion> {
        let wanted = Vec::from_iter(columns.iter().map(|&column| &self.columns[column]));
        for column in &wanted {
            column.check(&self.name)?;
        }
        let (text, is_broken) = text_of(bytes, is_whole);
        let mut records = Records::new(text, self.dialect, is_whole && !is_broken);
        let mut cells = vec![Vec::new(); columns.len()];
        let mut starts = Vec::new();
        let mut flaw = loop {
            match records.next() {
                ParseStep::Record if records.is_blank() => {}
                ParseStep::Record => {
                    if let Err(cause) = check_width(&records.fields, self.width) {
                        break Some(cause);
                    }
                    starts.push(records.start);
                    for (cells, &column) in cells.iter_mut().zip(columns) {
                        cells.push(records.fields[column]);
                    }
                }
                ParseStep::UnclosedQuote => break Some("a quote is never closed".to_owned()),
                ParseStep::End | ParseStep::Incomplete => {
                    break is_broken.then(|| "a byte is not UTF-8".to_owned());
                }
            }
        };
        let mut end = records.start;
        let mut arrays = Vec::<ArrayRef>::new();
        // A cell that does not parse ends the portion before its row, and all columns start again.
        while let Some((column, cells)) = wanted.iter().zip(&cells).nth(arrays.len()) {
            match column.array(&cells[..starts.len()], self.nulls.as_deref()) {
                Ok(array) => arrays.push(array),
                Err(row) => {
                    flaw = Some(format!(
                        "{}; if the first rows misled, give types to read_csv",
                        column.mismatch(cells[row])
                    ));
                    end = starts[row];
                    starts.truncate(row);
                    arrays.clear();
                }
            }
        }
        let count = RecordBatchOptions::new().with_row_count(Some(starts.len()));
        let rows = self
            .schema
            .project(columns)
            .and_then(|schema| RecordBatch::try_new_with_options(Arc::new(schema), arrays, &count));
        Ok(Portion {
            rows: rows.map_err(|error| Error::in_file(&self.name, error))?,
            bytes: end,
            flaw,
        })
    }
}

/// Finds the types that a column's cells allow, as for a file. But a cell that fits no type of
/// those before it counts as malformed, unless most cells are such: whether it is among the first
/// rows depends on the writer's pace, which should not decide the type.
fn profile<'a>(cells: impl Iterator<Item = &'a str>, nulls: Option<&[String]>) -> Profile {
    let mut all = Profile::default();
    let mut fitting = Profile::default();
    let mut majority = 0;
    for cell in cells {
        all.add_unless_null(cell, nulls);
        let mut with_it = fitting.clone();
        with_it.add_unless_null(cell, nulls);
        if fitting.interpretation().is_some() && with_it.interpretation().is_none() {
            majority -= 1;
        } else {
            (fitting, majority) = (with_it, majority + 1);
        }
    }
    if majority >= 0 { fitting } else { all }
}
