//! Model values as Arrow arrays.

use std::sync::Arc;

use arrow_array::types::*;
use arrow_array::*;
use arrow_buffer::{ArrowNativeType, NullBuffer, OffsetBuffer, i256};
use arrow_schema::{DataType, IntervalUnit, TimeUnit};

use crate::model::Value;
use crate::values::Half;

/// Applies `$read` to the values that match `$pattern`. The others become NULL.
macro_rules! collect {
    ($array:ty, $values:expr, $pattern:pat => $read:expr) => {
        <$array>::from_iter($values.iter().map(|value| match value {
            $pattern => Some($read),
            _ => None,
        }))
    };
}

pub(crate) fn build(data_type: &DataType, values: &[&Value]) -> ArrayRef {
    use DataType::*;
    let text = |bytes: &Vec<u8>| String::from_utf8(bytes.clone()).unwrap();
    let validity = || {
        Some(NullBuffer::from_iter(
            values.iter().map(|value| !value.is_null()),
        ))
    };
    match data_type {
        Null => Arc::new(NullArray::new(values.len())),
        Boolean => Arc::new(collect!(BooleanArray, values, Value::Int(v) => *v == 1)),
        Int8 => integers::<Int8Type>(data_type, values),
        Int16 => integers::<Int16Type>(data_type, values),
        Int32 => integers::<Int32Type>(data_type, values),
        Int64 => integers::<Int64Type>(data_type, values),
        UInt8 => integers::<UInt8Type>(data_type, values),
        UInt16 => integers::<UInt16Type>(data_type, values),
        UInt32 => integers::<UInt32Type>(data_type, values),
        UInt64 => integers::<UInt64Type>(data_type, values),
        Date32 => integers::<Date32Type>(data_type, values),
        Date64 => integers::<Date64Type>(data_type, values),
        Time32(TimeUnit::Second) => integers::<Time32SecondType>(data_type, values),
        Timestamp(TimeUnit::Nanosecond, _) => {
            integers::<TimestampNanosecondType>(data_type, values)
        }
        Duration(TimeUnit::Second) => integers::<DurationSecondType>(data_type, values),
        Interval(IntervalUnit::YearMonth) => integers::<IntervalYearMonthType>(data_type, values),
        Decimal32(..) => integers::<Decimal32Type>(data_type, values),
        Decimal64(..) => integers::<Decimal64Type>(data_type, values),
        Decimal128(..) => integers::<Decimal128Type>(data_type, values),
        Decimal256(..) => {
            let array = collect!(Decimal256Array, values, Value::Wide(high, low) => i256::from_parts(*low, *high));
            Arc::new(array.with_data_type(data_type.clone()))
        }
        Float16 => Arc::new(collect!(Float16Array, values, Value::Float(v) => Half::from_f64(*v))),
        Float32 => Arc::new(collect!(Float32Array, values, Value::Float(v) => *v as f32)),
        Float64 => Arc::new(collect!(Float64Array, values, Value::Float(v) => *v)),
        Utf8 => Arc::new(collect!(StringArray, values, Value::Bytes(v) => text(v))),
        LargeUtf8 => Arc::new(collect!(LargeStringArray, values, Value::Bytes(v) => text(v))),
        Utf8View => Arc::new(collect!(StringViewArray, values, Value::Bytes(v) => text(v))),
        Binary => Arc::new(collect!(BinaryArray, values, Value::Bytes(v) => v)),
        BinaryView => Arc::new(collect!(BinaryViewArray, values, Value::Bytes(v) => v)),
        Dictionary(keys, inner) if **keys == Int8 => dictionary::<Int8Type>(inner, values),
        Dictionary(keys, inner) if **keys == Int32 => dictionary::<Int32Type>(inner, values),
        RunEndEncoded(ends, inner) => match ends.data_type() {
            Int16 => runs::<Int16Type>(inner.data_type(), values),
            Int32 => runs::<Int32Type>(inner.data_type(), values),
            _ => runs::<Int64Type>(inner.data_type(), values),
        },
        List(element) => {
            let offsets = OffsetBuffer::from_lengths(values.iter().map(|v| members(v).len()));
            let elements: Vec<_> = values.iter().flat_map(|value| members(value)).collect();
            let elements = build(element.data_type(), &elements);
            Arc::new(ListArray::new(
                Arc::clone(element),
                offsets,
                elements,
                validity(),
            ))
        }
        Struct(fields) => {
            let children = fields.iter().enumerate().map(|(at, field)| {
                let column = values
                    .iter()
                    .map(|v| members(v).get(at).unwrap_or(&Value::Null));
                build(field.data_type(), &column.collect::<Vec<_>>())
            });
            Arc::new(StructArray::new(
                fields.clone(),
                children.collect(),
                validity(),
            ))
        }
        _ => unimplemented!("arrays of {data_type}"),
    }
}

fn members(value: &Value) -> &[Value] {
    match value {
        Value::Nested(members) => members,
        _ => &[],
    }
}

fn integers<T>(data_type: &DataType, values: &[&Value]) -> ArrayRef
where
    T: ArrowPrimitiveType<Native: TryFrom<i128>>,
{
    let native = |value: i128| T::Native::try_from(value).ok().unwrap();
    let natives = values.iter().map(|value| match value {
        Value::Int(value) => native(*value),
        _ => native(1),
    });
    let validity = values.iter().map(|value| !value.is_null()).collect();
    Arc::new(
        PrimitiveArray::<T>::new(natives.collect(), Some(validity))
            .with_data_type(data_type.clone()),
    )
}

/// Entries are unsorted and repeated, and a NULL is by turns a NULL key and a NULL entry.
fn dictionary<K: ArrowDictionaryKeyType>(data_type: &DataType, values: &[&Value]) -> ArrayRef {
    let mut entries = Vec::new();
    let keys = values.iter().enumerate().map(|(row, &value)| {
        (!value.is_null() || row % 2 == 1).then(|| {
            entries.push(value);
            K::Native::from_usize(entries.len() - 1).unwrap()
        })
    });
    let keys: PrimitiveArray<K> = keys.collect();
    Arc::new(DictionaryArray::new(keys, build(data_type, &entries)))
}

fn runs<R: RunEndIndexType>(data_type: &DataType, values: &[&Value]) -> ArrayRef {
    let mut ends = Vec::new();
    let mut entries = Vec::new();
    let mut end = 0;
    for run in values.chunk_by(|a, b| a.order(b).is_eq()) {
        end += run.len();
        ends.push(R::Native::from_usize(end).unwrap());
        entries.push(run[0]);
    }
    let ends = PrimitiveArray::<R>::from_iter_values(ends);
    Arc::new(RunArray::try_new(&ends, &build(data_type, &entries)).unwrap())
}
