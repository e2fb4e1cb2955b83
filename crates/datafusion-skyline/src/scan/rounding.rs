//! How far one step of arithmetic can be from its exact result, for each numeric type.
//!
//! Blocks (row groups) and rows are skipped by bounds on computed values, so an error that is too
//! small here loses rows. One that is too large only costs reads. The bounds are doubles for every
//! type.
//!
//! - A double is rounded by at most 2^-53 of its size, and a single by 2^-24. Library functions
//!   such as `ln`, and a power up to the 16th, lose a few times that. The errors below allow for 90
//!   and for 16 such roundings, which also covers those of computing the bound itself.
//! - Near zero, floats underflow, and lose less than their least normal value.
//! - Integers and decimals are exact, but their bounds are doubles, and so take a double's error.
//!   A division or a cast also drops up to one unit of their last digit.
//! - Outside its range an integer wraps around, a decimal fails and a float becomes infinite.
//!   No bound holds there.

use datafusion::arrow::datatypes::DataType;

const DOUBLE_ERROR: f64 = 1e-14;
const SINGLE_ERROR: f64 = 1e-6;

/// The rounding error and the range of a numeric type.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rounding {
    /// The error of any step, as a share of its result.
    pub(crate) relative: f64,
    /// The absolute error: a float's underflow, or one unit of the last digit of another type.
    pub(crate) unit: f64,
    /// Results strictly between `least` and `most` do not overflow.
    pub(crate) least: f64,
    pub(crate) most: f64,
}

impl Rounding {
    /// `None` for a type whose arithmetic is not bounded here.
    pub(crate) fn for_type(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        let bits = 8 * data_type.primitive_width()? as i32;
        let (relative, unit, most) = match *data_type {
            Float64 => (DOUBLE_ERROR, f64::MIN_POSITIVE, f64::MAX),
            Float32 => (SINGLE_ERROR, f32::MIN_POSITIVE.into(), f32::MAX.into()),
            Decimal32(digits, scale) | Decimal64(digits, scale) | Decimal128(digits, scale) => {
                let most = 10_f64.powi(i32::from(digits) - i32::from(scale));
                (DOUBLE_ERROR, 10_f64.powi(-i32::from(scale)), most)
            }
            Int8 | Int16 | Int32 | Int64 => (DOUBLE_ERROR, 1.0, 2_f64.powi(bits - 1)),
            UInt8 | UInt16 | UInt32 | UInt64 => (DOUBLE_ERROR, 1.0, 2_f64.powi(bits)),
            _ => return None,
        };
        let is_unsigned = data_type.is_unsigned_integer();
        // The limit is exclusive, so -1 lets an unsigned type reach 0.
        let least = if is_unsigned { -1.0 } else { -most };
        Some(Self {
            relative,
            unit,
            least,
            most,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use DataType::*;
    use datafusion::common::ScalarValue;

    #[test]
    fn a_cast_within_the_range_loses_no_more_than_the_error() {
        let exact_types = [
            Int8,
            Int64,
            UInt8,
            UInt64,
            Decimal32(5, 2),
            Decimal128(30, -2),
        ];
        for data_type in exact_types.into_iter().chain([Float32, Float64]) {
            let rounding = Rounding::for_type(&data_type).unwrap();
            let sizes = (-700..700).map(|power| 1.17_f64.powi(power));
            for exact in sizes.flat_map(|size| [size, -size]) {
                let error = rounding.relative * exact.abs() + rounding.unit;
                if rounding.least < exact - error && exact + error < rounding.most {
                    let stored = ScalarValue::from(exact).cast_to(&data_type).unwrap();
                    let stored = f64::try_from(stored.cast_to(&Float64).unwrap()).unwrap();
                    assert!((stored - exact).abs() <= error, "{exact} as {data_type}");
                }
            }
        }
    }

    #[test]
    fn a_range_ends_no_later_than_its_type() {
        let range = |data_type| Rounding::for_type(&data_type).map(|it| (it.least, it.most));
        assert_eq!(range(Int8), Some((-128.0, 128.0)));
        assert_eq!(range(UInt8), Some((-1.0, 256.0)));
        assert_eq!(range(Decimal32(5, 2)), Some((-1000.0, 1000.0)));
        assert_eq!([Float16, Decimal256(50, 0), Date32].map(range), [None; 3]);
    }
}
