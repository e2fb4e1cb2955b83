//! An aligned table for reading. Its rows wait for the column widths, so their number is capped.

use comfy_table::{CellAlignment, ContentArrangement};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::arrow::error::ArrowError;
use skyline_session::printable;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::{Encoder, formatters};

/// The borders that DataFusion draws, in `comfy_table`'s notation.
const BORDERS: &str = "||--+-++|    ++++++";
/// A border and the padding on either side of a cell.
const CELL_OVERHEAD: usize = 3;
/// Text is cut to no less than this before a column is left out.
const MIN_TEXT_WIDTH: usize = 16;
const ELLIPSIS: &str = "…";

/// The encoder of the table format.
pub(super) struct AlignedTable {
    columns: Vec<TextColumn>,
    max_rows: usize,
    total_rows: usize,
    max_width: Option<usize>,
    hidden_columns: usize,
    has_cut_values: bool,
}

/// One column of an [`AlignedTable`], as text.
#[derive(Clone)]
struct TextColumn {
    /// The name over the type, and then the values.
    cells: Vec<String>,
    is_number: bool,
    /// False for numbers and dates: half of one is worse than none.
    can_be_cut: bool,
}

impl TextColumn {
    fn width_of(cells: &[String]) -> usize {
        cells
            .iter()
            .flat_map(|cell| cell.lines())
            .map(str::width)
            .max()
            .unwrap_or(0)
    }

    /// Its width when text is cut at `cap`.
    fn width(&self, cap: usize) -> usize {
        let uncut = if self.can_be_cut {
            0
        } else {
            Self::width_of(&self.cells[1..])
        };
        Self::width_of(&self.cells).min(cap).max(uncut)
    }
}

impl AlignedTable {
    pub(super) fn new(max_rows: usize, max_width: Option<usize>) -> Self {
        Self {
            columns: Vec::new(),
            max_rows,
            total_rows: 0,
            max_width,
            hidden_columns: 0,
            has_cut_values: false,
        }
    }

    /// Leaves out columns from the middle, and cuts text, as far as `max_width` demands.
    fn fit(&mut self, max_width: usize) {
        let width = |columns: &[TextColumn], cap: usize| {
            1 + columns
                .iter()
                .map(|column| column.width(cap) + CELL_OVERHEAD)
                .sum::<usize>()
        };
        let mut needed = width(&self.columns, MIN_TEXT_WIDTH);
        if needed > max_width {
            needed += ELLIPSIS.width() + CELL_OVERHEAD;
            while needed > max_width && self.columns.len() > 1 {
                let hidden = self.columns.remove(self.columns.len() / 2);
                needed -= hidden.width(MIN_TEXT_WIDTH) + CELL_OVERHEAD;
                self.hidden_columns += 1;
            }
            let ellipses = TextColumn {
                cells: vec![ELLIPSIS.to_owned(); self.columns[0].cells.len()],
                is_number: false,
                can_be_cut: false,
            };
            self.columns
                .insert(self.columns.len().div_ceil(2), ellipses);
        }
        // The widest cut of text at which the table still fits.
        let caps: Vec<_> = (MIN_TEXT_WIDTH + 1..max_width).collect();
        let cap =
            MIN_TEXT_WIDTH + caps.partition_point(|&cap| width(&self.columns, cap) <= max_width);
        for column in &mut self.columns {
            let width = column.width(cap);
            let is_too_wide = |cell: &&mut String| cell.lines().any(|line| line.width() > width);
            for cell in column.cells.iter_mut().filter(is_too_wide) {
                *cell = Vec::from_iter(cell.lines().map(|line| cut(line, width))).join("\n");
                self.has_cut_values = true;
            }
        }
    }
}

impl Encoder for AlignedTable {
    fn begin(&mut self, schema: &Schema, _out: &mut String) {
        self.columns
            .extend(schema.fields().iter().map(|field| TextColumn {
                cells: vec![format!(
                    "{}\n{}",
                    printable(field.name(), &[]),
                    printable(&type_name(field.data_type()), &[])
                )],
                is_number: field.data_type().is_numeric(),
                can_be_cut: !field.data_type().is_primitive(),
            }));
    }

    fn rows(&mut self, batch: &RecordBatch, _out: &mut String) -> Result<(), ArrowError> {
        let remaining = self.max_rows.saturating_sub(self.total_rows);
        self.total_rows += batch.num_rows();
        for (column, formatter) in self.columns.iter_mut().zip(formatters(batch, "NULL")?) {
            for row in 0..batch.num_rows().min(remaining) {
                // Line breaks stay, because plans are printed as cells.
                column
                    .cells
                    .push(printable(&formatter.value(row).try_to_string()?, &['\n']).into_owned());
            }
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) -> Result<(), ArrowError> {
        // The warning goes to standard error; this row shows the cut in a saved copy too.
        if self.total_rows > self.max_rows {
            self.columns
                .iter_mut()
                .for_each(|column| column.cells.push(ELLIPSIS.to_owned()));
        }
        let mut grid = comfy_table::Table::new();
        grid.load_preset(BORDERS).force_no_tty();
        match self.max_width {
            // A plan or a lone value is there to be read whole, so it wraps.
            Some(width) if self.columns.len() <= 2 => {
                grid.set_content_arrangement(ContentArrangement::Dynamic)
                    .set_width(width as u16);
            }
            Some(width) => self.fit(width),
            None => {}
        }
        let row = |row: usize| self.columns.iter().map(move |column| &column.cells[row]);
        grid.set_header(row(0))
            .add_rows((1..self.columns[0].cells.len()).map(row));
        for (drawn, _) in grid
            .column_iter_mut()
            .zip(&self.columns)
            .filter(|(_, column)| column.is_number)
        {
            drawn.set_cell_alignment(CellAlignment::Right);
        }
        out.extend([&grid.to_string(), "\n"]);
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        let shown = self.max_rows;
        let total = self.total_rows;
        let hidden = self.hidden_columns;
        let rows = (total > shown).then(|| format!("showing {shown} of {total} rows; `--maxrows inf` or `\\pset maxrows inf` shows them all"));
        // If columns are hidden, one of `self.columns` is the ellipsis that stands for them.
        let loss = match hidden {
            0 => self
                .has_cut_values
                .then(|| "some values are cut to fit".to_owned()),
            _ => Some(format!(
                "showing {} of {} columns",
                self.columns.len() - 1,
                self.columns.len() - 1 + hidden
            )),
        };
        rows.into_iter()
            .chain(loss.map(|loss| format!("{loss}; select fewer columns, or use another format")))
            .collect()
    }
}

/// `line`, shortened with an ellipsis if it is wider than `width`.
fn cut(line: &str, width: usize) -> String {
    if line.width() <= width {
        return line.to_owned();
    }
    let mut used = ELLIPSIS.width();
    let fits = |character: &char| {
        used += character.width().unwrap_or(0);
        used <= width
    };
    line.chars()
        .take_while(fits)
        .chain(ELLIPSIS.chars())
        .collect()
}

/// The name in SQL, where there is a short one.
fn type_name(data_type: &DataType) -> String {
    use DataType::*;
    let name = match data_type {
        Utf8 | LargeUtf8 | Utf8View => "text",
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => "bytea",
        Int8 => "tinyint",
        Int16 => "smallint",
        Int32 => "int",
        Int64 => "bigint",
        Float32 => "real",
        Float64 => "double",
        Date32 | Date64 => "date",
        Time32(_) | Time64(_) => "time",
        Timestamp(_, None) => "timestamp",
        Timestamp(_, Some(_)) => "timestamptz",
        Interval(_) | Duration(_) => "interval",
        Struct(_) => "struct",
        Map(..) => "map",
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => return format!("decimal({precision},{scale})"),
        List(item) | LargeList(item) | FixedSizeList(item, _) => {
            return type_name(item.data_type()) + "[]";
        }
        Dictionary(_, values) => return type_name(values),
        other => return other.to_string().to_lowercase(),
    };
    name.to_owned()
}
