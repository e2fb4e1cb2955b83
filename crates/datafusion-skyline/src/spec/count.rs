//! The numbers in a `STOP AFTER`: its count or percentage, and its `OFFSET`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use serde::{Deserialize, Serialize};

/// Which of them a number is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub(crate) enum CountKind {
    Rows,
    Percent,
    Offset,
}

impl CountKind {
    pub(crate) fn clause(self) -> &'static str {
        match self {
            Self::Rows | Self::Percent => "STOP AFTER",
            Self::Offset => "OFFSET",
        }
    }

    pub(crate) fn amount(self, value: &ScalarValue) -> Result<Amount> {
        let clause = self.clause();
        if value.is_null() {
            return match self {
                Self::Offset => Ok(Amount::default()),
                _ => plan_err!("{clause}: expected a number of rows, found NULL"),
            };
        }
        if !value.data_type().is_numeric() {
            return plan_err!("{clause}: expected a number of rows, found '{value}'");
        }
        let digits = match value.data_type().is_floating() {
            true => value.to_string(),
            false => value.cast_to(&DataType::Utf8)?.to_string(),
        };
        let amount = Amount::of(&digits);
        match (self, amount) {
            (Self::Percent, Some(amount)) if amount.rounded_up() <= 100 => Ok(amount),
            (Self::Percent, _) => {
                plan_err!("{clause}: expected a percentage from 0 to 100, found {digits}")
            }
            (_, Some(amount)) => Ok(amount),
            (_, None) => plan_err!("{clause}: expected 0 or more rows, found {digits}"),
        }
    }
}

/// A number that is not negative, in decimal notation: the one form in which `0.1` is a tenth.
#[derive(Debug, Clone, Default)]
pub(crate) struct Amount {
    whole: usize,
    /// The digits after the point, without the zeros at the end.
    fraction: Vec<u8>,
}

impl Amount {
    /// More rows than any input has, and yet safe to add to another count.
    pub(crate) const UNLIMITED: usize = usize::MAX >> 3;

    fn of(digits: &str) -> Option<Self> {
        if digits.bytes().all(|digit| b"-0.".contains(&digit)) {
            return Some(Self::default());
        }
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        (!digits.starts_with('-') && digits != "NaN").then(|| Self {
            whole: whole
                .parse()
                .unwrap_or(Self::UNLIMITED)
                .min(Self::UNLIMITED),
            fraction: fraction
                .trim_end_matches('0')
                .bytes()
                .map(|digit| digit - b'0')
                .collect(),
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
