//! One JSON object a row, in an array or on a line each.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::writer::{JsonFormat, Writer, WriterBuilder};
use skyline_csv::distinct_names;

use super::Encoder;

/// The encoder of JSON. `ending` follows the last row.
pub(super) struct Json<Layout: JsonFormat> {
    writer: Writer<Vec<u8>, Layout>,
    ending: &'static str,
}

impl<Layout: JsonFormat> Json<Layout> {
    pub(super) fn new(ending: &'static str) -> Self {
        let builder = WriterBuilder::new().with_explicit_nulls(true);
        Self {
            writer: builder.build(Vec::new()),
            ending,
        }
    }

    fn drain(&mut self, out: &mut String) {
        let written = self.writer.get_mut();
        out.push_str(&String::from_utf8_lossy(written));
        written.clear();
    }
}

impl<Layout: JsonFormat> Encoder for Json<Layout> {
    fn rows(&mut self, batch: &RecordBatch, out: &mut String) -> Result<(), ArrowError> {
        // Repeated column names are made distinct: of two equal keys, a parser would keep one.
        let fields = batch.schema_ref().fields();
        let names = Vec::from_iter(fields.iter().map(|field| field.name().clone()));
        let columns = distinct_names(&names)
            .into_iter()
            .zip(batch.columns().iter().cloned());
        self.writer.write(&RecordBatch::try_from_iter(columns)?)?;
        self.drain(out);
        Ok(())
    }

    fn end(&mut self, out: &mut String) -> Result<(), ArrowError> {
        self.writer.finish()?;
        self.drain(out);
        out.push_str(self.ending);
        Ok(())
    }
}
