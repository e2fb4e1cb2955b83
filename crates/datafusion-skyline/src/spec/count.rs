//! The numbers in a `STOP AFTER`: its count or percentage, and its `OFFSET`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_datafusion_err, plan_err};
use serde::{Deserialize, Serialize};

/// The unit of a `STOP AFTER`'s count.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) enum CountUnit {
    Rows,
    Percent,
}

impl CountUnit {
    /// Reads `value` as a count in this unit.
    pub(crate) fn amount(self, value: &ScalarValue) -> Result<Amount> {
        if self == Self::Rows {
            return Amount::try_from_rows("STOP AFTER", value);
        }
        let digits = decimal_digits("STOP AFTER", value)?;
        match Amount::parse(&digits) {
            Some(amount) if amount.rounded_up() <= 100 => Ok(amount),
            _ => plan_err!("STOP AFTER: expected a percentage from 0 to 100, found {digits}"),
        }
    }
}

/// `value` in decimal notation. An error starts with `clause`.
fn decimal_digits(clause: &str, value: &ScalarValue) -> Result<String> {
    match value.data_type() {
        _ if value.is_null() => plan_err!("{clause}: expected a number of rows, found NULL"),
        float if float.is_floating() => Ok(value.to_string()),
        exact if exact.is_numeric() => Ok(value.cast_to(&DataType::Utf8)?.to_string()),
        _ => plan_err!("{clause}: expected a number of rows, found '{value}'"),
    }
}

/// A count that is not negative. It is held in decimal, so that `0.1` percent is exactly a tenth of one.
#[derive(Debug, Clone, Default)]
pub(crate) struct Amount {
    whole: usize,
    /// The digits after the point, without the zeros at the end.
    fraction: Vec<u8>,
}

impl Amount {
    /// More rows than any input has, and yet safe to add to another count. Larger counts are cut to it.
    ///
    /// A `STOP AFTER` with this count keeps every row, which is how a full sort is asked for.
    pub(crate) const UNLIMITED: usize = usize::MAX >> 3;

    /// Reads `value` as an `OFFSET`, for which NULL means 0.
    pub(crate) fn try_from_offset(value: &ScalarValue) -> Result<Self> {
        match value.is_null() {
            true => Ok(Self::default()),
            false => Self::try_from_rows("OFFSET", value),
        }
    }

    fn try_from_rows(clause: &str, value: &ScalarValue) -> Result<Self> {
        let digits = decimal_digits(clause, value)?;
        Self::parse(&digits).ok_or_else(|| {
            plan_datafusion_err!("{clause}: expected 0 or more rows, found {digits}")
        })
    }

    /// `None` for a negative number or NaN. Negative zero is zero, and infinity is [`Self::UNLIMITED`].
    fn parse(digits: &str) -> Option<Self> {
        if digits.bytes().all(|digit| b"-0.".contains(&digit)) {
            return Some(Self::default());
        }
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let fraction = fraction.trim_end_matches('0').bytes();
        (!digits.starts_with('-') && digits != "NaN").then(|| Self {
            whole: Self::UNLIMITED.min(whole.parse().unwrap_or(usize::MAX)),
            fraction: fraction.map(|digit| digit - b'0').collect(),
        })
    }

    pub(crate) fn rounded_up(&self) -> usize {
        self.whole + usize::from(!self.fraction.is_empty())
    }

    /// This many percent of `rows`, rounded up.
    pub(crate) fn percent_of(&self, rows: usize) -> usize {
        // Rounding up after each division by ten gives the same as rounding up once.
        let times_rows =
            |carry: usize, &digit: &u8| (carry + rows * usize::from(digit)).div_ceil(10);
        (rows * self.whole + self.fraction.iter().rev().fold(0, times_rows)).div_ceil(100)
    }
}
