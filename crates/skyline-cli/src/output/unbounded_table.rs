//! Aligned rows for a result without an end. A column widens when a value needs it.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::error::ArrowError;
use skyline_session::printable;
use unicode_width::UnicodeWidthStr;

use super::{Encoder, formatters};

const MIN_WIDTH: usize = 8;

/// The encoder of the table format for rows that cannot wait for the end.
#[derive(Default)]
pub(super) struct UnboundedTable {
    widths: Vec<usize>,
}

impl UnboundedTable {
    fn line(&mut self, cells: &[String], out: &mut String) {
        self.widths.resize(cells.len(), MIN_WIDTH);
        for (cell, width) in cells.iter().zip(&mut self.widths) {
            let cell = printable(cell, &[]);
            *width = cell.width().max(*width);
            out.extend(["| ", &cell, &" ".repeat(*width - cell.width() + 1)]);
        }
        out.push_str("|\n");
    }
}

impl Encoder for UnboundedTable {
    fn begin(&mut self, schema: &Schema, out: &mut String) {
        self.line(
            &Vec::from_iter(schema.fields().iter().map(|field| field.name().clone())),
            out,
        );
    }

    fn rows(&mut self, batch: &RecordBatch, out: &mut String) -> Result<(), ArrowError> {
        let formatters = formatters(batch, "NULL")?;
        for row in 0..batch.num_rows() {
            let cells = formatters
                .iter()
                .map(|formatter| formatter.value(row).try_to_string());
            self.line(&cells.collect::<Result<Vec<_>, _>>()?, out);
        }
        Ok(())
    }
}
