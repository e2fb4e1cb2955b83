//! The current answer of a live query, put together from its changes.
//!
//! A live query is one with `EMIT CHANGES`. Each change adds a row (`+`) or takes one away.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use datafusion::arrow::array::{AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{SortOptions, take_record_batch};
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::row::{OwnedRow, RowConverter, SortField};
use datafusion::arrow::util::display::array_value_to_string;

use super::Encoder;
use super::table::AlignedTable;
use crate::terminal;

/// How often the answer is drawn while changes keep coming.
const REDRAW_INTERVAL: Duration = Duration::from_millis(50);
/// The lines around the rows.
const MARGIN_LINES: usize = 8;

/// The encoder that redraws a live query's answer on a terminal.
///
/// A change is a row of the answer and two more columns: its sign, and its event time.
pub(super) struct LiveView {
    order: Vec<(usize, SortOptions)>,
    max_rows: usize,
    schema: Schema,
    /// Each row, in the query's order, and how many times it is there.
    rows: BTreeMap<OwnedRow, (RecordBatch, usize)>,
    /// The event time of the last change, until that is drawn.
    undrawn: Option<String>,
    drawn: Instant,
}

impl LiveView {
    pub(super) fn new(order: Vec<(usize, SortOptions)>, max_rows: usize) -> Self {
        Self {
            order,
            max_rows,
            schema: Schema::empty(),
            rows: BTreeMap::new(),
            undrawn: None,
            drawn: Instant::now(),
        }
    }
}

impl Encoder for LiveView {
    fn begin(&mut self, schema: &Schema, _: &mut String) {
        // The last two columns are the sign and the event time.
        self.schema = Schema::new(schema.fields()[..schema.fields().len() - 2].to_vec());
        // All columns follow the sort keys, so that only equal rows have equal keys.
        self.order
            .extend((0..self.schema.fields().len()).map(|column| (column, SortOptions::default())));
    }

    fn rows(&mut self, batch: &RecordBatch, out: &mut String) -> Result<(), ArrowError> {
        let width = self.schema.fields().len();
        let key = |&(column, options): &(usize, SortOptions)| {
            (
                SortField::new_with_options(batch.column(column).data_type().clone(), options),
                batch.column(column).clone(),
            )
        };
        let (fields, columns): (_, Vec<_>) = self.order.iter().map(key).unzip();
        let keys = RowConverter::new(fields)?.convert_columns(&columns)?;
        let answer = batch.project(&Vec::from_iter(0..width))?;
        for ((row, key), sign) in (0..).zip(&keys).zip(batch.column(width).as_string::<i32>()) {
            let (values, count) = match self.rows.remove(&key.owned()) {
                Some(known) => known,
                None => (
                    take_record_batch(&answer, &UInt32Array::from(vec![row]))?,
                    0,
                ),
            };
            let count = if sign == Some("+") {
                count + 1
            } else {
                count.saturating_sub(1)
            };
            self.rows
                .extend((count > 0).then(|| (key.owned(), (values, count))));
        }
        if let Some(last) = batch.num_rows().checked_sub(1) {
            self.undrawn = Some(array_value_to_string(batch.column(width + 1), last)?);
        }
        if self.drawn.elapsed() >= REDRAW_INTERVAL {
            self.pause(out)
        } else {
            Ok(())
        }
    }

    /// Draws the answer, if it has changed since it was last drawn.
    fn pause(&mut self, out: &mut String) -> Result<(), ArrowError> {
        let Some(instant) = self.undrawn.take() else {
            return Ok(());
        };
        let fitting = terminal::height().saturating_sub(MARGIN_LINES).max(1);
        let shown = self.max_rows.min(fitting);
        let total: usize = self.rows.values().map(|(_, count)| count).sum();
        let mut table = AlignedTable::new(shown, terminal::width());
        table.begin(&self.schema, out);
        let rows = self.rows.values();
        let rows = rows.flat_map(|(row, count)| std::iter::repeat_n(row, *count));
        // One row too many makes the table end in an ellipsis.
        for row in rows.take(shown + 1) {
            table.rows(row, out)?;
        }
        table.end(out)?;
        out.push_str(&format!(
            "{total} {} since {instant}\n",
            if total == 1 { "row" } else { "rows" }
        ));
        self.drawn = Instant::now();
        Ok(())
    }

    fn end(&mut self, out: &mut String) -> Result<(), ArrowError> {
        self.pause(out)
    }
}
