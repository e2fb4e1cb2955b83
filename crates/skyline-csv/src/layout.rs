//! Where the table stands in a text, and how its fields are separated.

use std::collections::HashSet;

use crate::Options;
use crate::cell::{self, DecimalSeparator, Number};
use crate::profile::{Interpretation, Profile};
use crate::records::{Dialect, ParseStep, Records};

/// In order of preference: a comma can be part of a number, where the others seldom occur by
/// chance.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];
const SAMPLE_ROWS: usize = 200;

/// Where the table stands in a text, and how its fields are separated.
#[derive(Debug, Clone)]
pub(crate) struct Layout {
    pub(crate) dialect: Dialect,
    /// The number of lines above the table.
    pub(crate) skipped: usize,
    /// Whether a skipped line has letters or digits, and the user did not ask to skip it.
    pub(crate) has_title: bool,
    pub(crate) has_header: bool,
    /// The column names as written. Without a header they are empty.
    pub(crate) names: Vec<String>,
    /// The offset of the first row.
    pub(crate) start: usize,
}

/// One of the first rows, with its offsets in the text.
#[derive(Debug)]
struct SampleRow {
    start: usize,
    end: usize,
    cells: Vec<String>,
}

impl SampleRow {
    /// How many cells are not empty.
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

impl Layout {
    /// Works the layout out from `head`, the start of the text, or all of it if `is_whole`. `None`
    /// if `head` has no row.
    pub(crate) fn detect(head: &str, is_whole: bool, options: &Options) -> Option<Self> {
        let mut start = head.len() - head.trim_start_matches('\u{FEFF}').len();
        let mut delimiter = options.delimiter;
        let first_line = head[start..].split(['\r', '\n']).next().unwrap_or_default();
        // Excel's way to name the delimiter: a first line such as `sep=;`.
        if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', declared] =
            first_line.trim_matches('"').as_bytes()
        {
            delimiter = delimiter.or(Some(*declared));
            start += first_line.len();
        }
        let body = start;
        if let Some(lines) = options.skip {
            start = past_lines(head, lines).max(start);
        }

        let quote = options.quote.unwrap_or(Some(b'"'));
        let sample = |delimiter| rows(head, start, Dialect { delimiter, quote }, is_whole);
        let delimiter = delimiter.unwrap_or_else(|| {
            if options.decimal == Some(DecimalSeparator::Comma)
                && has_only_decimal_commas(&sample(b';'))
            {
                return b';';
            }
            let fitting = DELIMITERS
                .into_iter()
                .rev()
                .map(|delimiter| (usual_width(&sample(delimiter)), delimiter));
            let best = fitting
                .filter(|&((width, _), _)| width > 1)
                .max_by_key(|&((_, rows), _)| rows);
            best.map_or(b',', |(_, delimiter)| delimiter)
        });
        let mut rows = sample(delimiter);
        let (width, _) = usual_width(&rows);
        if options.skip.is_none() {
            rows.drain(..first_of_table(&rows, width, options));
        }
        rows.retain(|row| row.filled() > 0);

        let (first, others) = rows.split_first()?;
        let has_header = options
            .header
            .unwrap_or_else(|| !looks_like_data(first, others, options));
        let mut names = if has_header {
            first.cells.clone()
        } else {
            vec![String::new(); width]
        };
        // R leaves out the name of the column that holds the names of the rows.
        if names.len() + 1 == width
            && others.iter().all(|row| row.cells.len() == width)
            && others.iter().any(|row| !row.cells[width - 1].is_empty())
        {
            names.insert(0, String::new());
        }
        Some(Self {
            dialect: Dialect { delimiter, quote },
            skipped: line_ends(&head[..first.start]).count(),
            has_title: options.skip.is_none()
                && head[body..first.start].contains(char::is_alphanumeric),
            has_header,
            names,
            start: if has_header { first.end } else { first.start },
        })
    }
}

/// The offset after each line break.
fn line_ends(text: &str) -> impl Iterator<Item = usize> {
    let bytes = text.as_bytes();
    let ends_a_line = |&at: &usize| {
        bytes[at] == b'\n' || (bytes[at] == b'\r' && bytes.get(at + 1) != Some(&b'\n'))
    };
    (0..bytes.len()).filter(ends_a_line).map(|at| at + 1)
}

/// The offset after the first `count` lines.
fn past_lines(text: &str, count: usize) -> usize {
    count
        .checked_sub(1)
        .map_or(0, |last| line_ends(text).nth(last).unwrap_or(text.len()))
}

/// Whether there are commas, and each is part of a number.
fn has_only_decimal_commas(rows: &[SampleRow]) -> bool {
    let mut cells = rows
        .iter()
        .flat_map(|row| &row.cells)
        .filter(|cell| cell.contains(','))
        .peekable();
    cells.peek().is_some()
        && cells.all(|cell| Number::read(cell, DecimalSeparator::Comma).is_some())
}

fn rows(head: &str, start: usize, dialect: Dialect, is_whole: bool) -> Vec<SampleRow> {
    let mut records = Records::new(&head[start..], dialect, is_whole);
    let mut rows = Vec::new();
    while rows.len() < SAMPLE_ROWS && records.next() == ParseStep::Record {
        let cells = records
            .fields
            .iter()
            .map(|field| field.text().trim().to_owned())
            .collect();
        rows.push(SampleRow {
            start: start + records.start,
            end: start + records.position,
            cells,
        });
    }
    rows
}

/// The most common number of fields, and how many rows have it.
fn usual_width(rows: &[SampleRow]) -> (usize, usize) {
    let widths: Vec<usize> = rows
        .iter()
        .filter(|row| row.filled() > 0)
        .map(|row| row.cells.len())
        .collect();
    let count = |width: usize| widths.iter().filter(|&&other| other == width).count();
    // Of equally common ones the first, unless that is a title's.
    let counted = widths.iter().rev().map(|&width| (width, count(width)));
    let usual = counted.max_by_key(|&(width, rows)| (rows, width > 1));
    usual.unwrap_or((0, 0))
}

/// How many rows stand above the table: a title, notes on the export, names for groups of columns.
fn first_of_table(rows: &[SampleRow], width: usize, options: &Options) -> usize {
    const MAX_ABOVE: usize = 30;
    let is_as_wide = |row: &SampleRow| {
        row.cells.len() >= width || (row.cells.len() + 1 == width && row.filled() > 1)
    };
    let first = rows
        .iter()
        .position(|row| row.filled() > 0 && is_as_wide(row))
        .unwrap_or(0);
    // A row as wide as the table is given up only for a row below that is clearly a header.
    let in_use = (0..width)
        .filter(|&column| {
            rows.iter()
                .any(|row| row.cells.get(column).is_some_and(|cell| !cell.is_empty()))
        })
        .count();
    let heads_the_rest = |&at: &usize| {
        let is_set_apart = rows[at - 1].filled() == 0
            || rows[first..at].iter().all(|row| 2 * row.filled() <= in_use);
        let types_below = votes(&rows[at], &rows[at + 1..], options);
        let first_is_no_header = rows[first].filled() < in_use
            || votes(&rows[first], &rows[at + 1..], options).for_header == 0;
        is_set_apart
            && first_is_no_header
            && rows[at].filled() == in_use
            && types_below.for_header > 0
            && types_below.for_data == 0
    };
    (first + 1..rows.len().min(MAX_ABOVE))
        .find(heads_the_rest)
        .unwrap_or(first)
}

/// How many columns take a row for a header, and how many for data.
#[derive(Debug, Default)]
struct Votes {
    for_header: usize,
    for_data: usize,
    /// Those for data that are years, which often name columns.
    years: usize,
}

/// Each column whose cells in `others` share a type votes: for data if its cell in `first` has that
/// type too, and else for a header.
fn votes(first: &SampleRow, others: &[SampleRow], options: &Options) -> Votes {
    let mut votes = Votes::default();
    let nulls = options.nulls.as_deref();
    let is_null = |cell: &String| {
        cell.is_empty() || cell::is_missing(cell) || nulls.is_some_and(|nulls| nulls.contains(cell))
    };
    let cells = first.cells.iter().enumerate();
    for (column, cell) in cells.filter(|(_, cell)| !is_null(cell)) {
        let mut profile = Profile::default();
        let below = others
            .iter()
            .filter_map(|row| row.cells.get(column))
            .filter(|cell| !is_null(cell));
        below.for_each(|cell| profile.add_unless_null(cell, None));
        if profile.interpretation().is_none() && !others.is_empty() {
            continue;
        }
        profile.add_unless_null(cell, None);
        match profile.interpretation() {
            Some(interpretation) => {
                votes.for_data += 1;
                let is_number = matches!(interpretation, Interpretation::Number(_));
                let is_year = matches!(cell.parse::<u16>(), Ok(1900..2100));
                votes.years += usize::from(is_number && is_year);
            }
            None => votes.for_header += 1,
        }
    }
    votes
}

/// Whether `first` is a row like `others`, and not their header.
fn looks_like_data(first: &SampleRow, others: &[SampleRow], options: &Options) -> bool {
    let votes = votes(first, others, options);
    let are_years = votes.years == votes.for_data && votes.years > 1;
    votes.for_data > 0 && !are_years && (votes.for_header == 0 || others.is_empty())
}

/// A distinct name for each column: `column3` for a third without one, `price_2` for a second
/// `price`.
pub fn distinct_names(written: &[String]) -> Vec<String> {
    let mut taken: HashSet<String> = written.iter().cloned().collect();
    let mut seen = HashSet::new();
    let name = |(position, name): (usize, &String)| {
        if !name.is_empty() && seen.insert(name.clone()) {
            return name.clone();
        }
        let stem = if name.is_empty() {
            format!("column{}", position + 1)
        } else {
            name.clone()
        };
        let mut candidates = [stem.clone()]
            .into_iter()
            .chain((2..).map(|number| format!("{stem}_{number}")));
        candidates
            .find(|candidate| taken.insert(candidate.clone()))
            .unwrap_or(stem.clone())
    };
    written.iter().enumerate().map(name).collect()
}
