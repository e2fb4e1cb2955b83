//! The tolerance of `WITHIN`, in the unit of the values that it applies to.
//!
//! The *tolerance* is the distance by which a row that stays may be worse than one that goes.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, ScalarValue, exec_err};

/// A second, in nanoseconds.
const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND;

/// `tolerance` in the unit of `values`. A plain number counts days between dates, and seconds
/// between timestamps.
pub(super) fn in_unit_of(
    values: &DataType,
    tolerance: &ScalarValue,
    label: &str,
) -> Result<ArrayRef> {
    use ScalarValue::*;
    // A timestamp's unit, in nanoseconds.
    let tick = match values {
        DataType::List(item) => return in_unit_of(item.data_type(), tolerance, label),
        DataType::Dictionary(_, values) => return in_unit_of(values, tolerance, label),
        DataType::Timestamp(unit, _) => Some(nanoseconds_in(*unit)),
        _ => None,
    };
    let nanoseconds = match (tolerance, tolerance.data_type()) {
        (IntervalMonthDayNano(Some(interval)), _) if interval.months == 0 => {
            Some(i128::from(interval.days) * DAY + i128::from(interval.nanoseconds))
        }
        (IntervalDayTime(Some(interval)), _) => Some(
            i128::from(interval.days) * DAY + i128::from(interval.milliseconds) * SECOND / 1000,
        ),
        (IntervalMonthDayNano(Some(_)) | IntervalYearMonth(Some(_)), _) => {
            return exec_err!(
                "SKYLINE OF {label} WITHIN: months differ in length; give the tolerance in days"
            );
        }
        (
            DurationSecond(count)
            | DurationMillisecond(count)
            | DurationMicrosecond(count)
            | DurationNanosecond(count),
            DataType::Duration(unit),
        ) => count.map(|count| i128::from(count) * nanoseconds_in(unit)),
        (_, number)
            if number.is_numeric()
                && matches!(tolerance.cast_to(&DataType::Float64)?, Float64(Some(0.0..))) =>
        {
            // Seconds with nine decimals are stored as a whole number of nanoseconds.
            match (tick, tolerance.cast_to(&DataType::Decimal128(38, 9))) {
                (None, _) => return tolerance.to_array(),
                (_, Ok(Decimal128(nanoseconds, ..))) => nanoseconds,
                _ => Some(i128::MAX),
            }
        }
        _ => None,
    };
    let Some(nanoseconds @ 0..) = nanoseconds else {
        return exec_err!(
            "SKYLINE OF {label} WITHIN: expected a tolerance of 0 or more, found {tolerance}"
        );
    };
    match (tick, values) {
        (Some(tick), _) => Decimal128(Some(nanoseconds / tick), 38, 0),
        // Dates, and the distances between them that `NEAR` gives.
        (None, DataType::Date32 | DataType::Date64 | DataType::UInt64) => {
            Decimal128(Some(nanoseconds / DAY), 38, 0)
        }
        (None, _) => Decimal128(Some(nanoseconds), 38, 9),
    }
    .to_array()
}

fn nanoseconds_in(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1,
    }
}
