//! Places on a ruler, and the gaps between them.

use arrow_buffer::{ScalarBuffer, i256};

/// Values as places on a ruler. Those of NULLs mean nothing.
pub(super) enum Marks {
    Narrow(ScalarBuffer<i64>),
    Wide(Vec<i256>),
    Float(ScalarBuffer<f64>),
}

pub(super) trait Mark: Copy + PartialOrd {
    type Gap: Copy + PartialOrd;

    fn gap(self, other: Self) -> Self::Gap;

    /// About half of `self - origin`, which cannot overflow.
    fn half_offset(self, origin: Self) -> f64;
}

impl Mark for i64 {
    type Gap = u64;

    fn gap(self, other: Self) -> u64 {
        self.abs_diff(other)
    }

    fn half_offset(self, origin: Self) -> f64 {
        self.gap(origin) as f64 * if self < origin { -0.5 } else { 0.5 }
    }
}

impl Mark for i256 {
    type Gap = Self;

    fn gap(self, other: Self) -> Self {
        self.wrapping_sub(other).wrapping_abs()
    }

    fn half_offset(self, origin: Self) -> f64 {
        let (low, high) = self.gap(origin).to_parts();
        (high as f64 * 2_f64.powi(128) + low as f64) * if self < origin { -0.5 } else { 0.5 }
    }
}

impl Mark for f64 {
    type Gap = Self;

    /// An infinity is at no distance from itself.
    fn gap(self, other: Self) -> Self {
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

/// Evaluates `$body` with slices of marks that were all read with one ruler.
macro_rules! with_marks {
    ($ruler:expr, |$($marks:ident),+| $body:expr) => {
        match ($($ruler.read($marks)?,)+) {
            ($(Marks::Narrow($marks),)+) => $body,
            ($(Marks::Wide($marks),)+) => $body,
            ($(Marks::Float($marks),)+) => $body,
            #[allow(unreachable_patterns)]
            _ => unreachable!("one ruler gives one kind of marks"),
        }
    };
}
pub(super) use with_marks;
