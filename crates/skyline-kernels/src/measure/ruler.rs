//! Distances between numbers, dates and timestamps: without overflow, and exact except among floats.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal256Type, Float64Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, Decimal128Array, Decimal256Array, Float64Array, Int64Array, UInt64Array,
};
use arrow_buffer::{NullBuffer, ScalarBuffer, i256};
use arrow_cast::cast;
use arrow_schema::{DataType, TimeUnit};

use super::marks::{Mark, Marks, with_marks};
use crate::{Error, Result};

const SECONDS_PER_DAY: i128 = 86_400;
/// The further decimal places that an exact ruler has for a target that is a float.
const PLACES_FOR_A_FLOAT: i32 = 9;

/// A common scale for the values of two types. Between dates it counts days, and else time in seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DistanceMetric {
    kind: Kind,
    /// Its decimal digits before the point, and after it.
    digits: i32,
    places: i32,
    counts_seconds: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Narrow,
    Wide,
    Float,
}

/// The digits before and after the point of a type that is exact.
fn precision(data_type: &DataType) -> Option<(i32, i32)> {
    use DataType::*;
    Some(match data_type {
        Null | Date32 => (19, 0),
        integer if integer.is_integer() => (20, 0),
        Timestamp(unit, _) => (
            19,
            3 * [
                TimeUnit::Second,
                TimeUnit::Millisecond,
                TimeUnit::Microsecond,
            ]
            .iter()
            .take_while(|coarser| *coarser != unit)
            .count() as i32,
        ),
        Decimal32(all, places)
        | Decimal64(all, places)
        | Decimal128(all, places)
        | Decimal256(all, places) => (i32::from(*all) - i32::from(*places), i32::from(*places)),
        _ => return None,
    })
}

/// The type as which a column is measured.
pub(super) fn values_of(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => values_of(values),
        DataType::Date64 => &DataType::Date32,
        other => other,
    }
}

fn power_of_ten(exponent: i32) -> i256 {
    i256::from(10).wrapping_pow(exponent.clamp(0, 76) as u32)
}

impl DistanceMetric {
    /// One of [`Self::sides`].
    pub const BELOW: i64 = 1;
    /// One of [`Self::sides`].
    pub const ABOVE: i64 = 3;

    /// `None` unless both types are numbers, or both are dates or timestamps.
    pub fn between(values: &DataType, targets: &DataType) -> Option<Self> {
        let types = [values, targets].map(values_of);
        let [values, targets] = types.map(|own| {
            if own.is_null() {
                types
                    .into_iter()
                    .find(|other| !other.is_null())
                    .unwrap_or(own)
            } else {
                own
            }
        });
        let is_measurable = |own: &DataType| own.is_floating() || precision(own).is_some();
        if !is_measurable(values)
            || !is_measurable(targets)
            || values.is_temporal() != targets.is_temporal()
        {
            return None;
        }
        let Some(own) = precision(values) else {
            return Some(Self {
                kind: Kind::Float,
                digits: 0,
                places: 0,
                counts_seconds: false,
            });
        };
        let other = precision(targets).unwrap_or((own.0, own.1 + PLACES_FOR_A_FLOAT));
        let counts_seconds = values.is_temporal() && [values, targets] != [&DataType::Date32; 2];
        let is_narrow = |own: &DataType| {
            (own.is_integer() && *own != DataType::UInt64)
                || own.is_null()
                || (own.is_temporal() && !(counts_seconds && *own == DataType::Date32))
        };
        let ruler = Self {
            kind: if is_narrow(values) && is_narrow(targets) && own.1 == other.1 {
                Kind::Narrow
            } else {
                Kind::Wide
            },
            // One digit for a target far outside the values, and one for the distance to it.
            digits: own.0.max(other.0).max(0) + 2,
            places: own.1.max(other.1).max(0),
            counts_seconds,
        };
        (ruler.digits + ruler.places <= 76).then_some(ruler)
    }

    /// The type of [`Self::distances`].
    pub fn distance_type(&self) -> DataType {
        let (all, places) = ((self.digits + self.places) as u8, self.places as i8);
        match self.kind {
            Kind::Float => DataType::Float64,
            Kind::Narrow if !self.counts_seconds => DataType::UInt64,
            _ if all <= 38 => DataType::Decimal128(all, places),
            _ => DataType::Decimal256(all, places),
        }
    }

    /// How far each value is from its target. One target may stand for all.
    pub fn distances(&self, values: &ArrayRef, targets: &ArrayRef) -> Result<ArrayRef> {
        let (nulls, data_type) = (either_null(values, targets), self.distance_type());
        let decimals = |gaps: ScalarBuffer<i128>| {
            Arc::new(Decimal128Array::new(gaps, nulls.clone()).with_data_type(data_type.clone()))
        };
        Ok(
            match (self.read(values)?, self.read(targets)?, &data_type) {
                (Marks::Float(a), Marks::Float(b), _) => {
                    Arc::new(Float64Array::new(zip(&a, &b, Mark::gap), nulls))
                }
                (Marks::Narrow(a), Marks::Narrow(b), DataType::UInt64) => {
                    Arc::new(UInt64Array::new(zip(&a, &b, Mark::gap), nulls))
                }
                (Marks::Narrow(a), Marks::Narrow(b), _) => {
                    decimals(zip(&a, &b, |a, b| a.gap(b).into()))
                }
                (Marks::Wide(a), Marks::Wide(b), DataType::Decimal128(..)) => {
                    decimals(zip(&a, &b, |a, b| a.gap(b).as_i128()))
                }
                (Marks::Wide(a), Marks::Wide(b), _) => Arc::new(
                    Decimal256Array::new(zip(&a, &b, Mark::gap), nulls).with_data_type(data_type),
                ),
                _ => unreachable!("one ruler gives one kind of marks"),
            },
        )
    }

    /// [`Self::distances`] from one target, all halved if that keeps one from overflowing.
    pub fn scaled_distances(&self, values: &ArrayRef, target: &ArrayRef) -> Result<ArrayRef> {
        match self.read(target)? {
            Marks::Float(far) if far[0].abs() > 1e290 => {
                self.map_floats(values, |value| (value / 2.0).gap(far[0] / 2.0))
            }
            _ => self.distances(values, target),
        }
    }

    /// Values that rise, without rounding, with the distance on either side of `target`.
    pub fn folded(&self, values: &ArrayRef, target: &ArrayRef) -> Result<ArrayRef> {
        match self.read(target)? {
            Marks::Float(crease) => {
                self.map_floats(
                    values,
                    |value| if value < crease[0] { -value } else { value },
                )
            }
            _ => self.distances(values, target),
        }
    }

    /// 0 for a NULL, and 1, 2 or 3 for a value below, at or above `target`.
    pub fn sides(&self, values: &ArrayRef, target: &ArrayRef) -> Result<ArrayRef> {
        let nulls = values.logical_nulls();
        let sides = with_marks!(self, |values, target| zip(
            &values,
            &target,
            |value, target| 1 + i64::from(value >= target) + i64::from(value > target)
        ));
        Ok(Arc::new(match nulls {
            Some(nulls) => Int64Array::from_iter_values(
                sides
                    .iter()
                    .zip(&nulls)
                    .map(|(side, is_known)| side * i64::from(is_known)),
            ),
            None => Int64Array::new(sides, None),
        }))
    }

    /// Whether no value is NaN or an infinity.
    pub fn are_finite(values: &ArrayRef) -> Result<bool> {
        if !values_of(values.data_type()).is_floating() {
            return Ok(true);
        }
        let floats = cast(values, &DataType::Float64)?;
        let floats = floats.as_primitive::<Float64Type>();
        Ok(floats
            .values()
            .iter()
            .fold(true, |all, float| all & float.is_finite())
            || floats.iter().flatten().all(f64::is_finite))
    }

    fn map_floats(&self, values: &ArrayRef, map: impl Fn(f64) -> f64) -> Result<ArrayRef> {
        let floats = cast(values, &DataType::Float64)?;
        Ok(Arc::new(
            floats
                .as_primitive::<Float64Type>()
                .unary::<_, Float64Type>(map),
        ))
    }

    /// The same ruler, with room for any tolerance.
    pub(super) fn widened(self) -> Self {
        Self {
            kind: if self.kind == Kind::Float {
                Kind::Float
            } else {
                Kind::Wide
            },
            ..self
        }
    }

    pub(super) fn read(&self, array: &ArrayRef) -> Result<Marks> {
        let own = values_of(array.data_type());
        let array = &cast(array, own)?;
        let floats = || {
            Result::<_>::Ok(
                cast(array, &DataType::Float64)?
                    .as_primitive::<Float64Type>()
                    .values()
                    .clone(),
            )
        };
        let integers = || {
            Result::<_>::Ok(
                cast(array, &DataType::Int64)?
                    .as_primitive::<Int64Type>()
                    .values()
                    .clone(),
            )
        };
        let (mut marks, places): (Vec<i256>, _) = match (self.kind, precision(own)) {
            (Kind::Float, _) => return floats().map(Marks::Float),
            (Kind::Narrow, _) => return integers().map(Marks::Narrow),
            (Kind::Wide, None) if own.is_floating() => {
                return Ok(Marks::Wide(
                    floats()?.iter().map(|&float| self.mark_of(float)).collect(),
                ));
            }
            (Kind::Wide, None) => return Err(Error::invalid(format!("{own} has no distances"))),
            (Kind::Wide, Some((_, places)))
                if own.is_temporal() || own.is_null() || own.is_signed_integer() =>
            {
                let unit = if self.counts_seconds && *own == DataType::Date32 {
                    SECONDS_PER_DAY
                } else {
                    1
                };
                (
                    integers()?
                        .iter()
                        .map(|&tick| i256::from_i128(i128::from(tick) * unit))
                        .collect(),
                    places,
                )
            }
            (Kind::Wide, Some((_, places))) => {
                let decimals = cast(array, &DataType::Decimal256(76, places as i8))?;
                (
                    decimals.as_primitive::<Decimal256Type>().values().to_vec(),
                    places,
                )
            }
        };
        if places < self.places {
            let factor = power_of_ten(self.places - places);
            marks
                .iter_mut()
                .for_each(|mark| *mark = mark.wrapping_mul(factor));
        }
        Ok(Marks::Wide(marks))
    }

    /// A float counts as the decimal that it prints as. One between two marks gets the odd one, and
    /// so stays on its side of every value, and of every midpoint between two.
    fn mark_of(&self, float: f64) -> i256 {
        let end = power_of_ten(self.digits - 1 + self.places);

        let shortest = format!("{:e}", float.abs());
        let mark = shortest.split_once('e').and_then(|(mantissa, exponent)| {
            let digits = mantissa.replace('.', "");
            let exponent = exponent
                .parse::<i32>()
                .ok()
                .filter(|&exponent| exponent < self.digits - 1)?;
            let (shift, digits) = (
                exponent + 1 - digits.len() as i32 + self.places,
                i256::from_string(&digits)?,
            );
            let (times, over) = (power_of_ten(shift), power_of_ten(-shift));
            let is_cut = digits.wrapping_rem(over) != i256::ZERO;
            Some(digits.wrapping_mul(times).wrapping_div(over) | i256::from(i32::from(is_cut)))
        });
        let mark = mark.unwrap_or(end);
        if float < 0.0 {
            mark.wrapping_neg()
        } else {
            mark
        }
    }
}

fn either_null(values: &ArrayRef, targets: &ArrayRef) -> Option<NullBuffer> {
    let of_targets = match targets.len() == values.len() {
        true => targets.logical_nulls(),
        false => (targets.logical_null_count() > 0).then(|| NullBuffer::new_null(values.len())),
    };
    NullBuffer::union(values.logical_nulls().as_ref(), of_targets.as_ref())
}

fn zip<T: Copy, R: arrow_buffer::ArrowNativeType>(
    values: &[T],
    targets: &[T],
    map: impl Fn(T, T) -> R,
) -> ScalarBuffer<R> {
    match *targets {
        [target] => values
            .iter()
            .map(|&value| map(value, target))
            .collect::<Vec<_>>()
            .into(),
        _ => values
            .iter()
            .zip(targets)
            .map(|(&value, &target)| map(value, target))
            .collect::<Vec<_>>()
            .into(),
    }
}
