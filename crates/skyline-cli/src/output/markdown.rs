//! A GitHub-flavoured Markdown table. Columns are not padded, so rows can stream.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::error::ArrowError;
use skyline_session::printable;

use super::{Encoder, formatters};

/// The characters that end a cell or start markup, HTML or mathematics inside one.
const MARKUP: &str = r"\|`*_~[]<>&$";

/// The encoder of Markdown.
pub(super) struct Markdown;

impl Encoder for Markdown {
    fn begin(&mut self, schema: &Schema, out: &mut String) {
        for field in schema.fields() {
            cell(field.name(), out);
        }
        out.push_str("|\n");
        for field in schema.fields() {
            let is_number = field.data_type().is_numeric();
            out.push_str(if is_number { "| ---: " } else { "| --- " });
        }
        out.push_str("|\n");
    }

    fn rows(&mut self, batch: &RecordBatch, out: &mut String) -> Result<(), ArrowError> {
        let formatters = formatters(batch, "NULL")?;
        for row in 0..batch.num_rows() {
            for formatter in &formatters {
                cell(&formatter.value(row).try_to_string()?, out);
            }
            out.push_str("|\n");
        }
        Ok(())
    }

    /// Without a blank line, the next result would continue this table.
    fn end(&mut self, out: &mut String) -> Result<(), ArrowError> {
        out.push('\n');
        Ok(())
    }
}

fn cell(text: &str, out: &mut String) {
    out.push_str("| ");
    for character in printable(text, &['\n']).chars() {
        match character {
            '\n' => out.push_str("<br>"),
            _ if MARKUP.contains(character) => out.extend(['\\', character]),
            _ => out.push(character),
        }
    }
    out.push(' ');
}
