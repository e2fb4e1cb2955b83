//! Cells of any type, in the few forms that the oracle compares.

use std::cmp::Ordering;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type};

/// A cell, as the oracle compares it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value {
    Null,
    Integer(i128),
    Float(f64),
    Text(String),
}

impl Value {
    pub(crate) fn is_nan(&self) -> bool {
        matches!(self, Self::Float(float) if float.is_nan())
    }

    /// The order of ORDER BY, between two values that are not NULL.
    pub(crate) fn sort_order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => a.cmp(b),
            (Self::Float(a), Self::Float(b)) => a.total_cmp(b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            _ => panic!("{self:?} and {other:?} have no order"),
        }
    }

    /// Whether GROUP BY would put the two together.
    pub(crate) fn groups_with(&self, other: &Self) -> bool {
        self == other || (self.is_nan() && other.is_nan())
    }
}

pub(crate) fn column(array: &ArrayRef) -> Vec<Value> {
    fn values<T>(cells: impl Iterator<Item = Option<T>>, value: fn(T) -> Value) -> Vec<Value> {
        cells.map(|cell| cell.map_or(Value::Null, value)).collect()
    }
    let to = |data_type| cast(array, &data_type).unwrap();
    match array.data_type() {
        DataType::Decimal128(..) => values(
            array.as_primitive::<Decimal128Type>().iter(),
            Value::Integer,
        ),
        float if float.is_floating() => values(
            to(DataType::Float64).as_primitive::<Float64Type>().iter(),
            Value::Float,
        ),
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View | DataType::Dictionary(..) => {
            values(to(DataType::Utf8).as_string::<i32>().iter(), |text| {
                Value::Text(text.to_owned())
            })
        }
        _ => values(
            to(DataType::Int64).as_primitive::<Int64Type>().iter(),
            |n| Value::Integer(n.into()),
        ),
    }
}

/// Each row as a line of text.
pub(crate) fn texts(batches: &[RecordBatch]) -> Vec<String> {
    let of_batch = |batch: &RecordBatch| {
        let columns: Vec<_> = batch.columns().iter().map(column).collect();
        (0..batch.num_rows()).map(move |row| {
            let cells = columns.iter().map(|column| match &column[row] {
                Value::Null => "NULL".to_owned(),
                Value::Integer(integer) => integer.to_string(),
                Value::Float(float) => float.to_string(),
                Value::Text(text) => text.clone(),
            });
            cells.collect::<Vec<_>>().join(" ")
        })
    };
    batches.iter().flat_map(of_batch).collect()
}
