//! Column types, and awkward values of each.

use arrow_array::types::{ArrowPrimitiveType, Float16Type};
use arrow_schema::{DataType, Field, IntervalUnit, TimeUnit};
use rand::prelude::*;

use crate::model::Value;

/// A 16-bit float.
pub(crate) type Half = <Float16Type as ArrowPrimitiveType>::Native;

pub(crate) fn dictionary(keys: DataType, values: DataType) -> DataType {
    DataType::Dictionary(Box::new(keys), Box::new(values))
}

pub(crate) fn run_ends(ends: DataType, values: DataType) -> DataType {
    let ends = Field::new("run_ends", ends, false);
    DataType::RunEndEncoded(ends.into(), Field::new("values", values, true).into())
}

pub(crate) fn list(elements: DataType) -> DataType {
    DataType::new_list(elements, true)
}

pub(crate) fn pair(first: DataType, second: DataType) -> DataType {
    DataType::Struct(vec![Field::new("a", first, true), Field::new("b", second, true)].into())
}

/// A value of this type, often one at or near an edge.
pub(crate) fn draw(rng: &mut StdRng, data_type: &DataType) -> Value {
    use DataType::*;
    match data_type {
        Null => Value::Null,
        Boolean => Value::Int(rng.random_range(0..2)),
        Int8
        | Int16
        | Int32
        | Int64
        | Date32
        | Date64
        | Timestamp(..)
        | Duration(_)
        | Time32(TimeUnit::Second)
        | Interval(IntervalUnit::YearMonth) => {
            let half = 1 << (8 * data_type.primitive_width().unwrap() - 1);
            integer(rng, -half, half - 1)
        }
        UInt8 | UInt16 | UInt32 | UInt64 => integer(
            rng,
            0,
            (1 << (8 * data_type.primitive_width().unwrap())) - 1,
        ),
        Decimal32(digits, _) | Decimal64(digits, _) | Decimal128(digits, _) => {
            let largest = 10i128.pow(u32::from(*digits)) - 1;
            integer(rng, -largest, largest)
        }
        Decimal256(..) => {
            let low = [0, 1, 1 << 127, u128::MAX, rng.random()];
            Value::Wide(
                rng.random_range(-2..2) << (100 * rng.random_range(0..2)),
                *low.choose(rng).unwrap(),
            )
        }
        Float16 => Value::Float(Half::from_f64(float(rng)).to_f64()),
        Float32 => Value::Float(f64::from(float(rng) as f32)),
        Float64 => Value::Float(float(rng)),
        Utf8 | LargeUtf8 | Utf8View => text(rng, &["", "\0", "a", "b", "é"].map(str::as_bytes)),
        Binary | BinaryView => text(rng, &[&[], &[0], &[1], &[0x80], &[0xFF]]),
        Dictionary(_, values) => draw(rng, values),
        RunEndEncoded(_, values) => draw(rng, values.data_type()),
        List(element) => {
            let len = rng.random_range(0..4);
            Value::Nested((0..len).map(|_| member(rng, element)).collect())
        }
        Struct(fields) => Value::Nested(fields.iter().map(|field| member(rng, field)).collect()),
        _ => unimplemented!("values of {data_type}"),
    }
}

fn member(rng: &mut StdRng, field: &Field) -> Value {
    match rng.random_bool(0.15) {
        true => Value::Null,
        false => draw(rng, field.data_type()),
    }
}

fn integer(rng: &mut StdRng, low: i128, high: i128) -> Value {
    let edges = [
        low,
        high,
        0,
        1 << 53,
        i64::MIN.into(),
        i64::MAX.into(),
        u64::MAX.into(),
    ];
    let near_edge = edges.choose(rng).unwrap() + rng.random_range(-4..=4);
    Value::Int(
        match rng.random_bool(0.6) && (low..=high).contains(&near_edge) {
            true => near_edge,
            false => rng.random_range(low..=high),
        },
    )
}

fn float(rng: &mut StdRng) -> f64 {
    let other_nan = f64::from_bits(f64::NAN.to_bits() | 1 << 50);
    let edges = [
        0.0,
        5e-324,
        1.0,
        1.0 + f64::EPSILON,
        f64::MAX,
        f64::INFINITY,
        f64::NAN,
        other_nan,
    ];
    let magnitude = match rng.random() {
        true => *edges.choose(rng).unwrap(),
        false => rng.random_range(0.0..100.0),
    };
    if rng.random() { magnitude } else { -magnitude }
}

/// Often with a long common prefix, so that only the last bytes decide.
fn text(rng: &mut StdRng, letters: &[&[u8]]) -> Value {
    let mut bytes = vec![b'a'; *[0, 0, 11, 14, 40].choose(rng).unwrap()];
    for _ in 0..3 {
        bytes.extend(*letters.choose(rng).unwrap());
    }
    Value::Bytes(bytes)
}
