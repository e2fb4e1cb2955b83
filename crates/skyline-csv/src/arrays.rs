//! From a column's cells to an Arrow array.

use std::sync::Arc;

use arrow_array::builder::StringViewBuilder;
use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int64Array,
    Time64MicrosecondArray, TimestampMicrosecondArray,
};
use arrow_schema::DataType;
use chrono::Timelike;

use crate::cell::{self, DateTime, Number};
use crate::column::Column;
use crate::records::Field;

impl Column {
    /// Parses `fields`. `nulls` are the user's spellings of NULL, if any. An error is the position
    /// of a cell that is not of the column's type.
    pub(crate) fn array(
        &self,
        fields: &[Field],
        nulls: Option<&[String]>,
    ) -> Result<ArrayRef, usize> {
        let is_null = |text: &str| {
            text.is_empty() || nulls.is_some_and(|nulls| nulls.iter().any(|null| null == text))
        };
        let cells = CellParser {
            fields,
            is_null: &is_null,
            has_markers: nulls.is_none(),
        };
        let number = |text| Number::read(text, self.decimal).map(|number| number.plain);
        let datetime = |text| DateTime::read(text, self.dates);
        Ok(match &self.data_type {
            DataType::Int64 => {
                Arc::new(cells.read::<_, Int64Array>(|text| number(text)?.parse::<i64>().ok())?)
            }
            DataType::Float64 => {
                Arc::new(cells.read::<_, Float64Array>(|text| number(text)?.parse::<f64>().ok())?)
            }
            DataType::Decimal128(..) => {
                let numbers: Decimal128Array =
                    cells.read(|text| number(text)?.parse::<i128>().ok())?;
                Arc::new(numbers.with_data_type(self.data_type.clone()))
            }
            DataType::Boolean => Arc::new(cells.read::<_, BooleanArray>(cell::boolean)?),
            DataType::Date32 => {
                Arc::new(cells.read::<_, Date32Array>(|text| datetime(text).map(DateTime::days))?)
            }
            DataType::Timestamp(..) => {
                let datetimes: TimestampMicrosecondArray =
                    cells.read(|text| datetime(text).map(DateTime::microseconds))?;
                Arc::new(datetimes.with_data_type(self.data_type.clone()))
            }
            DataType::Time64(_) => Arc::new(cells.read::<_, Time64MicrosecondArray>(|text| {
                cell::time_of_day(text).map(|time| {
                    i64::from(time.num_seconds_from_midnight()) * 1_000_000
                        + i64::from(time.nanosecond() / 1000)
                })
            })?),
            _ => {
                let mut texts = StringViewBuilder::with_capacity(fields.len());
                fields.iter().for_each(|field| {
                    texts.append_option((!is_null(field.value())).then(|| field.text()))
                });
                Arc::new(texts.finish())
            }
        })
    }
}

/// A column's cells, and the rule for which of them are NULL.
struct CellParser<'a, F> {
    fields: &'a [Field<'a>],
    is_null: &'a F,
    /// Whether the usual marks of a missing value, such as `N/A`, count as NULL.
    has_markers: bool,
}

impl<'a, F: Fn(&str) -> bool> CellParser<'a, F> {
    fn read<T, A: FromIterator<Option<T>>>(
        &self,
        parse: impl Fn(&'a str) -> Option<T>,
    ) -> Result<A, usize> {
        let mut bad = None;
        let values = self.fields.iter().enumerate().map(|(position, field)| {
            let text = Some(field.value()).filter(|text| !(self.is_null)(text))?;
            let value = parse(text);
            if value.is_none() && !(self.has_markers && cell::is_missing(text)) {
                bad.get_or_insert(position);
            }
            value
        });
        let array = values.collect();
        bad.map_or(Ok(array), Err)
    }
}
