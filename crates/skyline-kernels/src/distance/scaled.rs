//! Values on the common scale of a `DistanceMetric`, and the distances between them.
//!
//! That scale lets two types be subtracted: it holds both as floats, or both as whole numbers of
//! the same unit.

use arrow_buffer::{ScalarBuffer, i256};

/// A column on a metric's scale. The entries for NULLs mean nothing.
pub(super) enum ScaledValues {
    Narrow(ScalarBuffer<i64>),
    Wide(Vec<i256>),
    Float(ScalarBuffer<f64>),
}

/// One value on a metric's scale.
pub(super) trait Scaled: Copy + PartialOrd {
    /// A type that holds any distance without overflow.
    type Distance: Copy + PartialOrd;

    fn distance(self, other: Self) -> Self::Distance;

    /// About half of `self - origin`, which cannot overflow.
    fn half_offset(self, origin: Self) -> f64;
}

impl Scaled for i64 {
    type Distance = u64;

    fn distance(self, other: Self) -> u64 {
        self.abs_diff(other)
    }

    fn half_offset(self, origin: Self) -> f64 {
        self.distance(origin) as f64 * if self < origin { -0.5 } else { 0.5 }
    }
}

impl Scaled for i256 {
    type Distance = Self;

    fn distance(self, other: Self) -> Self {
        self.wrapping_sub(other).wrapping_abs()
    }

    fn half_offset(self, origin: Self) -> f64 {
        let (low, high) = self.distance(origin).to_parts();
        (high as f64 * 2_f64.powi(128) + low as f64) * if self < origin { -0.5 } else { 0.5 }
    }
}

impl Scaled for f64 {
    type Distance = Self;

    /// An infinity is at no distance from itself.
    fn distance(self, other: Self) -> Self {
        if self == other {
            0.0
        } else {
            (self - other).abs()
        }
    }

    fn half_offset(self, origin: Self) -> f64 {
        self / 2.0 - origin / 2.0
    }
}

/// Evaluates `$body` with each of the named arrays replaced by its values on the scale of
/// `$metric`.
macro_rules! with_scaled {
    ($metric:expr, |$($scaled_values:ident),+| $body:expr) => {
        match ($($metric.read($scaled_values)?,)+) {
            ($(ScaledValues::Narrow($scaled_values),)+) => $body,
            ($(ScaledValues::Wide($scaled_values),)+) => $body,
            ($(ScaledValues::Float($scaled_values),)+) => $body,
            #[allow(unreachable_patterns)]
            _ => unreachable!("one metric gives one representation"),
        }
    };
}
pub(super) use with_scaled;
