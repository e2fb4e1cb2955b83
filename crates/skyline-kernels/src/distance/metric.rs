//! Distances between numbers, dates and timestamps: without overflow, and exact except among
//! floats.
//!
//! A *target* is the value that distances are measured from. An *exact* metric holds each value as
//! a whole number of its smallest decimal place. A *scaled* value is one on a metric's common
//! scale; only in `scaled_distances` does the word mean "perhaps halved".

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal256Type, Float64Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, Decimal128Array, Decimal256Array, Float64Array,
    Int64Array, PrimitiveArray, UInt64Array,
};
use arrow_buffer::{NullBuffer, ScalarBuffer, i256};
use arrow_cast::cast;
use arrow_schema::{DataType, TimeUnit};

use super::scaled::{Scaled, ScaledValues, with_scaled};
use crate::{Error, Result};

const SECONDS_PER_DAY: i128 = 86_400;
/// Where exact values meet a target that is a float, the scale has this many more decimal places
/// than the values. `scale_float` deals with a target that is finer still.
const PLACES_FOR_A_FLOAT: i32 = 9;

/// A common scale for the values of two types. Between dates it counts days, and else time in
/// seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DistanceMetric {
    representation: Representation,
    /// The scale's decimal digits before the point.
    digits: i32,
    /// The scale's decimal digits after the point.
    places: i32,
    counts_seconds: bool,
}

/// The type of number in which a metric holds values: `i64`, `i256` or `f64`.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Representation {
    Narrow,
    Wide,
    Float,
}

/// The digits before and after the point of a type that is exact.
fn precision(data_type: &DataType) -> Option<(i32, i32)> {
    use DataType::*;
    Some(match data_type {
        // Dates and timestamps are read as `i64`, which has up to 19 digits. A `u64` has 20.
        Null | Date32 => (19, 0),
        integer if integer.is_integer() => (20, 0),
        Timestamp(TimeUnit::Second, _) => (19, 0),
        Timestamp(TimeUnit::Millisecond, _) => (19, 3),
        Timestamp(TimeUnit::Microsecond, _) => (19, 6),
        Timestamp(TimeUnit::Nanosecond, _) => (19, 9),
        Decimal32(all, places)
        | Decimal64(all, places)
        | Decimal128(all, places)
        | Decimal256(all, places) => (i32::from(*all) - i32::from(*places), i32::from(*places)),
        _ => return None,
    })
}

/// The type as which a column is measured: without any dictionary, and with all dates in days.
pub(super) fn values_of(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => values_of(values),
        DataType::Date64 => &DataType::Date32,
        other => other,
    }
}

/// The exponent is clamped to between 0 and 76, the most digits of a `Decimal256`.
fn power_of_ten(exponent: i32) -> i256 {
    i256::from(10).wrapping_pow(exponent.clamp(0, 76) as u32)
}

impl DistanceMetric {
    /// What [`Self::sides`] gives for a value below the target.
    pub const BELOW: i64 = 1;
    /// What [`Self::sides`] gives for a value above the target.
    pub const ABOVE: i64 = 3;

    /// `None` unless both types are numbers, or both are dates or timestamps.
    pub fn between(values: &DataType, targets: &DataType) -> Option<Self> {
        let [values, targets] = match [values, targets].map(values_of) {
            [DataType::Null, known] | [known, DataType::Null] => [known, known],
            both => both,
        };
        let is_measurable =
            |data_type: &DataType| data_type.is_floating() || precision(data_type).is_some();
        if !is_measurable(values)
            || !is_measurable(targets)
            || values.is_temporal() != targets.is_temporal()
        {
            return None;
        }
        let Some((digits, places)) = precision(values) else {
            return Some(Self {
                representation: Representation::Float,
                digits: 0,
                places: 0,
                counts_seconds: false,
            });
        };
        let (target_digits, target_places) =
            precision(targets).unwrap_or((digits, places + PLACES_FOR_A_FLOAT));
        let counts_seconds = values.is_temporal() && [values, targets] != [&DataType::Date32; 2];
        let is_narrow = |data_type: &DataType| {
            (data_type.is_integer() && *data_type != DataType::UInt64)
                || data_type.is_null()
                || (data_type.is_temporal() && !(counts_seconds && *data_type == DataType::Date32))
        };
        let fits_narrow = is_narrow(values) && is_narrow(targets) && places == target_places;
        let metric = Self {
            representation: match fits_narrow {
                true => Representation::Narrow,
                false => Representation::Wide,
            },
            // Two spare digits. One lets a float target be ten times what the values' type holds
            // (`scale_float` clamps a larger one), and one holds the distance to such a target.
            digits: digits.max(target_digits).max(0) + 2,
            places: places.max(target_places).max(0),
            counts_seconds,
        };
        // A `Decimal256` holds 76 digits, and a `Decimal128` 38.
        (metric.digits + metric.places <= 76).then_some(metric)
    }

    /// [`Self::between`], with an error if there is no metric.
    pub(super) fn try_between(values: &DataType, targets: &DataType) -> Result<Self> {
        let metric = Self::between(values, targets);
        metric.ok_or_else(|| Error::invalid(format!("{values} has no distances")))
    }

    /// The type of [`Self::distances`].
    pub fn distance_type(&self) -> DataType {
        let all = (self.digits + self.places) as u8;
        let places = self.places as i8;
        match self.representation {
            Representation::Float => DataType::Float64,
            Representation::Narrow if !self.counts_seconds => DataType::UInt64,
            _ if all <= 38 => DataType::Decimal128(all, places),
            _ => DataType::Decimal256(all, places),
        }
    }

    /// How far each value is from its target. One target may stand for all.
    pub fn distances(&self, values: &ArrayRef, targets: &ArrayRef) -> Result<ArrayRef> {
        let nulls = either_null(values, targets);
        let data_type = self.distance_type();
        let decimals = |distances: ScalarBuffer<i128>| {
            Arc::new(
                Decimal128Array::new(distances, nulls.clone()).with_data_type(data_type.clone()),
            )
        };
        let both = (self.read(values)?, self.read(targets)?);
        use ScaledValues::{Float, Narrow, Wide};
        Ok(match (both, &data_type) {
            ((Float(a), Float(b)), _) => {
                Arc::new(Float64Array::new(zip(&a, &b, Scaled::distance), nulls))
            }
            ((Narrow(a), Narrow(b)), DataType::UInt64) => {
                Arc::new(UInt64Array::new(zip(&a, &b, Scaled::distance), nulls))
            }
            ((Narrow(a), Narrow(b)), _) => decimals(zip(&a, &b, |a, b| a.distance(b).into())),
            ((Wide(a), Wide(b)), DataType::Decimal128(..)) => {
                decimals(zip(&a, &b, |a, b| a.distance(b).as_i128()))
            }
            ((Wide(a), Wide(b)), _) => {
                let distances = Decimal256Array::new(zip(&a, &b, Scaled::distance), nulls);
                Arc::new(distances.with_data_type(data_type))
            }
            _ => unreachable!("one metric gives one representation"),
        })
    }

    /// [`Self::distances`] from one target, all halved if that keeps one from overflowing.
    pub fn scaled_distances(&self, values: &ArrayRef, target: &ArrayRef) -> Result<ArrayRef> {
        match self.read(target)? {
            // A difference of finite floats overflows only if both are beyond about 1e292, half of
            // the step between the largest floats. So a target up to 1e290 is safe.
            ScaledValues::Float(far) if far[0].abs() > 1e290 => {
                map_floats(values, |value| (value / 2.0).distance(far[0] / 2.0))
            }
            _ => self.distances(values, target),
        }
    }

    /// Stand-ins for the distances from `target`, which order the values on one side of it without
    /// rounding. A float below `target` is negated (*folded* over), and one above stays as it is,
    /// so the two sides do not compare. An exact metric gives the distances themselves.
    pub fn folded(&self, values: &ArrayRef, target: &ArrayRef) -> Result<ArrayRef> {
        match self.read(target)? {
            ScaledValues::Float(origin) => {
                map_floats(values, |v| if v < origin[0] { -v } else { v })
            }
            _ => self.distances(values, target),
        }
    }

    /// 0 for a NULL, and 1, 2 or 3 for a value below, at or above `target`.
    pub fn sides(&self, values: &ArrayRef, target: &ArrayRef) -> Result<ArrayRef> {
        let nulls = values.logical_nulls();
        // `with_scaled!` rebinds the named arrays to their values on this metric's scale.
        let sides = with_scaled!(self, |values, target| zip(&values, &target, side));
        Ok(Arc::new(match nulls {
            Some(nulls) => {
                let side_or_zero = |(side, is_known): (&i64, bool)| side * i64::from(is_known);
                Int64Array::from_iter_values(sides.iter().zip(&nulls).map(side_or_zero))
            }
            None => Int64Array::new(sides, None),
        }))
    }

    /// Whether no value is NaN or an infinity.
    pub fn are_finite(values: &ArrayRef) -> Result<bool> {
        if !values_of(values.data_type()).is_floating() {
            return Ok(true);
        }
        let floats = cast_to::<Float64Type>(values)?;
        // The quick test includes the slots of NULLs, which may hold anything.
        let slots = floats.values().iter();
        let all_slots_finite = slots.fold(true, |all, float| all & float.is_finite());
        Ok(all_slots_finite || floats.iter().flatten().all(f64::is_finite))
    }

    /// The same metric with `i256` in place of `i64`, so that it holds any tolerance: the distance
    /// within which `WITHIN` takes two values to match.
    pub(super) fn widened(self) -> Self {
        let representation = match self.representation {
            Representation::Float => Representation::Float,
            _ => Representation::Wide,
        };
        Self {
            representation,
            ..self
        }
    }

    /// The values of `array` on this metric's scale.
    pub(super) fn read(&self, array: &ArrayRef) -> Result<ScaledValues> {
        let data_type = values_of(array.data_type());
        let array = &cast(array, data_type)?;
        let floats = || cast_to::<Float64Type>(array).map(|array| array.values().clone());
        let integers = || cast_to::<Int64Type>(array).map(|array| array.values().clone());
        let (mut scaled_values, places): (Vec<i256>, _) =
            match (self.representation, precision(data_type)) {
                (Representation::Float, _) => return floats().map(ScaledValues::Float),
                (Representation::Narrow, _) => return integers().map(ScaledValues::Narrow),
                (Representation::Wide, None) if data_type.is_floating() => {
                    let scale = |&float: &f64| self.scale_float(float);
                    return Ok(ScaledValues::Wide(floats()?.iter().map(scale).collect()));
                }
                (Representation::Wide, None) => {
                    return Err(Error::invalid(format!("{data_type} has no distances")));
                }
                (Representation::Wide, Some((_, places)))
                    if data_type.is_temporal()
                        || data_type.is_null()
                        || data_type.is_signed_integer() =>
                {
                    let is_in_days = self.counts_seconds && *data_type == DataType::Date32;
                    let unit = if is_in_days { SECONDS_PER_DAY } else { 1 };
                    let scale = |&tick: &i64| i256::from_i128(i128::from(tick) * unit);
                    (integers()?.iter().map(scale).collect(), places)
                }
                (Representation::Wide, Some((_, places))) => {
                    let decimals = cast(array, &DataType::Decimal256(76, places as i8))?;
                    let decimals = decimals.as_primitive::<Decimal256Type>();
                    (decimals.values().to_vec(), places)
                }
            };
        if places < self.places {
            let factor = power_of_ten(self.places - places);
            scaled_values
                .iter_mut()
                .for_each(|scaled| *scaled = scaled.wrapping_mul(factor));
        }
        Ok(ScaledValues::Wide(scaled_values))
    }

    /// A float counts as the decimal that it prints as. One that falls between two steps of the
    /// scale gets the odd one, and so stays on its side of every value, and of every midpoint
    /// between two.
    fn scale_float(&self, float: f64) -> i256 {
        // What a float too large for the scale is clamped to. It is beyond every value.
        let end = power_of_ten(self.digits - 1 + self.places);

        let shortest = format!("{:e}", float.abs());
        let scaled = shortest.split_once('e').and_then(|(mantissa, exponent)| {
            let digits = mantissa.replace('.', "");
            let exponent = exponent.parse::<i32>().ok();
            let exponent = exponent.filter(|&exponent| exponent < self.digits - 1)?;
            let shift = exponent + 1 - digits.len() as i32 + self.places;
            let digits = i256::from_string(&digits)?;
            let (times, over) = (power_of_ten(shift), power_of_ten(-shift));
            let is_cut = digits.wrapping_rem(over) != i256::ZERO;
            Some(digits.wrapping_mul(times).wrapping_div(over) | i256::from(i32::from(is_cut)))
        });
        let scaled = scaled.unwrap_or(end);
        if float < 0.0 {
            scaled.wrapping_neg()
        } else {
            scaled
        }
    }
}

fn map_floats(values: &ArrayRef, map: impl Fn(f64) -> f64) -> Result<ArrayRef> {
    let floats = cast_to::<Float64Type>(values)?;
    Ok(Arc::new(floats.unary::<_, Float64Type>(map)))
}

fn cast_to<T: ArrowPrimitiveType>(array: &ArrayRef) -> Result<PrimitiveArray<T>> {
    Ok(cast(array, &T::DATA_TYPE)?.as_primitive().clone())
}

fn side<T: Scaled>(value: T, target: T) -> i64 {
    1 + i64::from(value >= target) + i64::from(value > target)
}

/// The rows whose value or target is NULL. One target may stand for all.
fn either_null(values: &ArrayRef, targets: &ArrayRef) -> Option<NullBuffer> {
    let of_targets = match targets.len() == values.len() {
        true => targets.logical_nulls(),
        false => (targets.logical_null_count() > 0).then(|| NullBuffer::new_null(values.len())),
    };
    NullBuffer::union(values.logical_nulls().as_ref(), of_targets.as_ref())
}

/// Applies `map` to each value and its target. One target may stand for all.
fn zip<T: Copy, R: arrow_buffer::ArrowNativeType>(
    values: &[T],
    targets: &[T],
    map: impl Fn(T, T) -> R,
) -> ScalarBuffer<R> {
    let results: Vec<R> = match *targets {
        [target] => values.iter().map(|&value| map(value, target)).collect(),
        _ => (values.iter().zip(targets))
            .map(|(&value, &target)| map(value, target))
            .collect(),
    };
    results.into()
}
