//! Words by how much one row beats another.

use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::{ArrayFormatter, DurationFormat, FormatOptions};
use datafusion::common::ScalarValue;
use datafusion_skyline::DimensionDescription;

/// The margin in each dimension but the grouping (`DIFF`) ones, as in "price 20 lower, rating
/// equal".
pub(super) fn margins(
    dominator: &[ScalarValue],
    dominated: &[ScalarValue],
    dimensions: &[DimensionDescription],
) -> String {
    let margin = |((a, b), dimension): ((&ScalarValue, &ScalarValue), &DimensionDescription)| {
        let side = if dimension.is_maximized? {
            "higher"
        } else {
            "lower"
        };
        let margin = match distance(a, b).as_deref() {
            _ if a.is_null() || b.is_null() => "has a NULL".to_owned(),
            Some("NaN") => "has a NaN".to_owned(),
            distance if a == b || distance == Some("0") => "equal".to_owned(),
            Some(distance) => format!("{distance} {side}"),
            None => side.to_owned(),
        };
        Some(format!("{} {margin}", dimension.label))
    };
    let values = dominator.iter().zip(dominated);
    Vec::from_iter(values.zip(dimensions).filter_map(margin)).join(", ")
}

/// The absolute difference of two values, or `None` for a type that has no differences.
fn distance(a: &ScalarValue, b: &ScalarValue) -> Option<String> {
    let (low, high) = if a < b { (a, b) } else { (b, a) };
    // A type in which the difference of two integers cannot overflow, and one type for all floats.
    let wide = match a.data_type() {
        float if float.is_floating() => DataType::Float64,
        integer if integer.is_integer() => DataType::Decimal128(38, 0),
        other => other,
    };
    match (low.cast_to(&wide).ok()?, high.cast_to(&wide).ok()?) {
        (ScalarValue::Float64(Some(low)), ScalarValue::Float64(Some(high))) => {
            // Rounded, so that 4.7 and 4.5 are 0.2 apart.
            let is_double = a.data_type() == DataType::Float64;
            let digits = if is_double { 9 } else { 4 };
            let rounded = format!("{:.digits$e}", (high - low).abs());
            Some(rounded.parse::<f64>().ok()?.to_string())
        }
        (ScalarValue::Date32(Some(low)), ScalarValue::Date32(Some(high))) => {
            Some(format!("{} days", high.abs_diff(low)))
        }
        (low, high) => {
            let difference = high.sub_checked(low).ok()?.to_array().ok()?;
            let options = FormatOptions::new().with_duration_format(DurationFormat::Pretty);
            let formatter = ArrayFormatter::try_new(&difference, &options).ok()?;
            formatter.value(0).try_to_string().ok()
        }
    }
}
