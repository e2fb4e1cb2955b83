//! One Arrow array, read as keys.
//!
//! A *key* is a value as a 64-bit number in which smaller is better. The extremes are reserved:
//! `MISSING` < `BEST` < `FLOOR` <= any value's key <= `CEILING` < `WORST`. `MISSING`, `BEST` and
//! `WORST` stand for NULL, and a value beyond `FLOOR` or `CEILING` is *clamped* to it. Keys are
//! *exact* if they compare just as their values do, which clamped ones may not.
//!
//! `plain` unpacks a dictionary or a run-length encoding into an ordinary array.

use arrow_array::cast::AsArray;
use arrow_array::types::Float16Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::{ArrowNativeType, NullBuffer, ScalarBuffer};
use arrow_schema::{DataType, IntervalUnit, SortOptions};

use super::canonical::plain;
use super::ranks::Ranks;
use super::{BEST, CEILING, FLOOR, Key, MISSING, WORST, is_clamped};
use crate::{Criterion, Error, Nulls, Result, Workers};

/// The mapping from one dimension's values to keys.
///
/// It is exact among the values that it was fitted to, and between any of those and any other.
#[derive(Debug)]
pub(crate) struct Encoder {
    criterion: Criterion,
    ranks: Option<Ranks>,
}

impl Encoder {
    /// Fits an encoder to `arrays`, and reads them with it.
    pub(crate) fn fit(
        criterion: Criterion,
        arrays: &[&ArrayRef],
        workers: &Workers,
    ) -> Result<(Self, Vec<KeyColumn>)> {
        let arrays: Vec<_> = arrays.iter().copied().map(plain).collect::<Result<_>>()?;
        let exact = |array| KeyColumn::direct(array, criterion).filter(KeyColumn::is_exact);
        // If any array has no exact keys of its own, the values of all are replaced by ranks.
        let (ranks, columns) = match arrays.iter().map(exact).collect() {
            Some(columns) => (None, columns),
            None => {
                let (ranks, keys) = Ranks::fit(&arrays, workers)?;
                let column = |(keys, array): (Vec<Key>, _)| {
                    KeyColumn::new(ValueBuffer::I64(keys.into()), array, criterion)
                };
                let columns = keys.into_iter().zip(&arrays).map(column);
                (Some(ranks), columns.collect())
            }
        };
        Ok((Self { criterion, ranks }, columns))
    }

    pub(crate) fn read(&self, array: &ArrayRef) -> Result<KeyColumn> {
        let array = plain(array)?;
        let Some(ranks) = &self.ranks else {
            return KeyColumn::direct(&array, self.criterion)
                .ok_or_else(|| Error::invalid("a dimension changed its type"));
        };
        let keys = ValueBuffer::I64(ranks.keys(&array)?.into());
        Ok(KeyColumn::new(keys, &array, self.criterion))
    }
}

/// An array's values, without a copy, by the type of its elements.
#[derive(Debug)]
enum ValueBuffer {
    I8(ScalarBuffer<i8>),
    I16(ScalarBuffer<i16>),
    I32(ScalarBuffer<i32>),
    I64(ScalarBuffer<i64>),
    I128(ScalarBuffer<i128>),
    U8(ScalarBuffer<u8>),
    U16(ScalarBuffer<u16>),
    U32(ScalarBuffer<u32>),
    U64(ScalarBuffer<u64>),
    F32(ScalarBuffer<f32>),
    F64(ScalarBuffer<f64>),
    /// Floats in the total order of a sort, where the zeros differ and NaN has a sign.
    SortedF32(ScalarBuffer<f32>),
    SortedF64(ScalarBuffer<f64>),
}

/// A view of an array that yields its keys a few at a time, so that they stay in the cache.
#[derive(Debug)]
pub(crate) struct KeyColumn {
    values: ValueBuffer,
    nulls: Option<NullBuffer>,
    criterion: Criterion,
}

impl KeyColumn {
    fn new(values: ValueBuffer, array: &ArrayRef, criterion: Criterion) -> Self {
        Self {
            values,
            nulls: array.logical_nulls().filter(|nulls| nulls.null_count() > 0),
            criterion,
        }
    }

    /// The keys of an array whose type maps to them without ranking, or else `None`.
    fn direct(array: &ArrayRef, criterion: Criterion) -> Option<Self> {
        use DataType::*;
        let values = match array.data_type() {
            Null => ValueBuffer::U8(vec![0; array.len()].into()),
            Boolean => ValueBuffer::U8(array.as_boolean().values().iter().map(u8::from).collect()),
            Int8 => ValueBuffer::I8(buffer(array)),
            Int16 => ValueBuffer::I16(buffer(array)),
            Int32 | Date32 | Time32(_) | Decimal32(..) | Interval(IntervalUnit::YearMonth) => {
                ValueBuffer::I32(buffer(array))
            }
            Int64 | Date64 | Time64(_) | Decimal64(..) | Timestamp(..) | Duration(_) => {
                ValueBuffer::I64(buffer(array))
            }
            Decimal128(..) => ValueBuffer::I128(buffer(array)),
            UInt8 => ValueBuffer::U8(buffer(array)),
            UInt16 => ValueBuffer::U16(buffer(array)),
            UInt32 => ValueBuffer::U32(buffer(array)),
            UInt64 => ValueBuffer::U64(buffer(array)),
            Float16 => {
                let halves = array.as_primitive::<Float16Type>().values();
                ValueBuffer::F32(halves.iter().map(|half| half.to_f32()).collect())
            }
            Float32 => ValueBuffer::F32(buffer(array)),
            Float64 => ValueBuffer::F64(buffer(array)),
            _ => return None,
        };
        Some(Self::new(values, array, criterion))
    }

    /// Abbreviated keys, which never contradict a sort of `array` but may tie where values differ.
    /// The flag tells whether equal keys, unless clamped, mean equal values.
    pub(crate) fn abbreviated(array: &ArrayRef, options: SortOptions) -> Result<(Self, bool)> {
        let nulls = match options.nulls_first {
            true => Nulls::First,
            false => Nulls::Last,
        };
        let maximize = options.descending;
        let criterion = Criterion { maximize, nulls };
        let array = plain(array)?;
        let Some(mut column) = Self::direct(&array, criterion) else {
            let starts = ValueBuffer::I64(first_bytes(&array).into());
            return Ok((Self::new(starts, &array, criterion), false));
        };
        column.values = match column.values {
            ValueBuffer::F32(floats) => ValueBuffer::SortedF32(floats),
            ValueBuffer::F64(floats) => ValueBuffer::SortedF64(floats),
            other => other,
        };
        Ok((column, true))
    }

    /// Keys that never contradict `criterion`, and need no fitting, so that those of different
    /// arrays compare. They only summarise the values: equal keys do not prove equal values.
    pub(crate) fn summary(array: &ArrayRef, criterion: Criterion) -> Result<Self> {
        let array = plain(array)?;
        let starts = || {
            Self::new(
                ValueBuffer::I64(first_bytes(&array).into()),
                &array,
                criterion,
            )
        };
        Ok(Self::direct(&array, criterion).unwrap_or_else(starts))
    }

    /// The same key for each of `len` rows, for a sort that has no columns.
    pub(crate) fn constant(len: usize) -> Self {
        Self {
            values: ValueBuffer::U8(vec![0; len].into()),
            nulls: None,
            criterion: Criterion::MIN,
        }
    }

    /// Whether no value was clamped.
    fn is_exact(&self) -> bool {
        let len = match &self.values {
            ValueBuffer::I64(values) => values.len(),
            ValueBuffer::U64(values) => values.len(),
            ValueBuffer::I128(values) => values.len(),
            _ => return true,
        };
        // Only the three types above can have values beyond the range of keys.
        let mut keys = [0; 512];
        (0..len).step_by(keys.len()).all(|start| {
            let keys = &mut keys[..(len - start).min(512)];
            self.fill(start, keys);
            keys.iter()
                .fold(true, |exact, &key| exact & !is_clamped(key))
        })
    }

    /// The validity mask, if the column has NULLs that are left out of comparisons.
    pub(crate) fn missing(&self) -> Option<&NullBuffer> {
        let ignored = self.criterion.nulls == Nulls::Ignore;
        self.nulls.as_ref().filter(|_| ignored)
    }

    /// The keys of all its `len` rows.
    #[inline(always)]
    pub(crate) fn to_vec(&self, len: usize) -> Vec<Key> {
        let mut keys = vec![0; len];
        self.fill(0, &mut keys);
        keys
    }

    /// Writes the keys of the rows from `start` on.
    #[inline(always)]
    pub(crate) fn fill(&self, start: usize, keys: &mut [Key]) {
        // `!x` reverses the order of integers and, unlike `-x`, cannot overflow.
        let flip = -Key::from(self.criterion.maximize);
        let clamped = |key: Key| (key ^ flip).clamp(FLOOR, CEILING);
        macro_rules! fill {
            ($values:expr, $key:expr) => {
                for (key, &value) in keys.iter_mut().zip(&$values[start..]) {
                    *key = $key(value);
                }
            };
        }
        match &self.values {
            ValueBuffer::I8(values) => fill!(values, |v| Key::from(v) ^ flip),
            ValueBuffer::I16(values) => fill!(values, |v| Key::from(v) ^ flip),
            ValueBuffer::I32(values) => fill!(values, |v| Key::from(v) ^ flip),
            ValueBuffer::I64(values) => fill!(values, clamped),
            ValueBuffer::I128(values) => fill!(values, |v| clamped(saturate(v))),
            ValueBuffer::U8(values) => fill!(values, |v| Key::from(v) ^ flip),
            ValueBuffer::U16(values) => fill!(values, |v| Key::from(v) ^ flip),
            ValueBuffer::U32(values) => fill!(values, |v| Key::from(v) ^ flip),
            ValueBuffer::U64(values) => {
                fill!(values, |v| clamped(Key::try_from(v).unwrap_or(Key::MAX)))
            }
            ValueBuffer::F32(values) => fill!(values, |v| float_key(f64::from(v), flip)),
            ValueBuffer::F64(values) => fill!(values, |v| float_key(v, flip)),
            ValueBuffer::SortedF32(values) => {
                fill!(values, |v: f32| total_key((v.to_bits() as i32).into())
                    ^ flip)
            }
            ValueBuffer::SortedF64(values) => {
                fill!(values, |v: f64| clamped(total_key(v.to_bits() as Key)))
            }
        }
        if let Some(nulls) = &self.nulls {
            self.fill_nulls(nulls, start, keys);
        }
    }

    fn fill_nulls(&self, nulls: &NullBuffer, start: usize, keys: &mut [Key]) {
        let null_key = match self.criterion.nulls {
            Nulls::Ignore => MISSING,
            Nulls::First => BEST,
            Nulls::Last => WORST,
        };
        for row in (!&nulls.inner().slice(start, keys.len())).set_indices() {
            keys[row] = null_key;
        }
    }
}

/// The first eight bytes of each text as a number, or zero for any other type.
fn first_bytes(array: &ArrayRef) -> Vec<Key> {
    let key = |text: Option<&str>| {
        let bytes = text.unwrap_or_default().as_bytes();
        let padded = || std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0));
        let start = bytes.first_chunk().copied().unwrap_or_else(padded);
        // Flipping the top bit makes signed numbers order as the unsigned bytes do.
        Key::from_be_bytes(start) ^ Key::MIN
    };
    match array.data_type() {
        DataType::Utf8 => array.as_string::<i32>().iter().map(key).collect(),
        DataType::LargeUtf8 => array.as_string::<i64>().iter().map(key).collect(),
        DataType::Utf8View => array.as_string_view().iter().map(key).collect(),
        _ => vec![0; array.len()],
    }
}

/// Orders the bits of floats as IEEE 754's total order does.
#[inline(always)]
fn total_key(bits: Key) -> Key {
    bits ^ ((bits >> 63) as u64 >> 1) as Key
}

fn buffer<T: ArrowNativeType>(array: &ArrayRef) -> ScalarBuffer<T> {
    let data = array.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// `value`, or the nearest `Key` if it does not fit.
#[inline(always)]
fn saturate(value: i128) -> Key {
    let end = (value >> 127) as Key ^ Key::MAX;
    Key::try_from(value).unwrap_or(end)
}

/// Orders floats as numbers, with the two zeros equal and NaN worst in either direction. `flip` is
/// all ones if larger is better, and else zero.
#[inline(always)]
fn float_key(value: f64, flip: Key) -> Key {
    const NAN: Key = f64::INFINITY.to_bits() as Key + 1;
    let bits = value.to_bits() as Key;
    let magnitude = bits & Key::MAX;
    // All ones where the key is to be negative. Negating the magnitude merges the zeros.
    let negative = (bits ^ flip) >> 63;
    match value.is_nan() {
        true => NAN,
        false => (magnitude ^ negative) - negative,
    }
}
