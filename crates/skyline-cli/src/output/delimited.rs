//! CSV and TSV, quoted as in RFC 4180. Arrow's own writer refuses lists and structs.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::error::ArrowError;

use super::{Encoder, formatters};

/// The encoder of CSV and TSV.
pub(super) struct Delimited {
    delimiter: char,
}

impl Delimited {
    pub(super) fn new(delimiter: char) -> Self {
        Self { delimiter }
    }

    fn field(&self, text: &str, column: usize, columns: usize, out: &mut String) {
        // Readers skip blank lines, so a row of one empty field needs quotes to survive.
        let blank_line = columns == 1 && text.is_empty();
        if blank_line || text.contains([self.delimiter, '"', '\n', '\r']) {
            out.extend(["\"", &text.replace('"', "\"\""), "\""]);
        } else {
            out.push_str(text);
        }
        let is_last = column + 1 == columns;
        out.push(if is_last { '\n' } else { self.delimiter });
    }
}

impl Encoder for Delimited {
    fn begin(&mut self, schema: &Schema, out: &mut String) {
        for (column, field) in schema.fields().iter().enumerate() {
            self.field(field.name(), column, schema.fields().len(), out);
        }
    }

    fn rows(&mut self, batch: &RecordBatch, out: &mut String) -> Result<(), ArrowError> {
        let formatters = formatters(batch, "")?;
        let mut text = String::new();
        for row in 0..batch.num_rows() {
            for (column, formatter) in formatters.iter().enumerate() {
                text.clear();
                formatter.value(row).write(&mut text)?;
                self.field(&text, column, formatters.len(), out);
            }
        }
        Ok(())
    }
}
