//! The interpretations that all of a column's cells allow.

use std::net::Ipv4Addr;

use crate::cell::{self, DateOrder, DateTime, DecimalSeparator, Number};

/// One way to read a column.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Interpretation {
    Boolean,
    Number(DecimalSeparator),
    DateTime(DateOrder),
    Time,
}

impl Interpretation {
    pub(crate) const ALL: [Self; 6] = [
        Self::Number(DecimalSeparator::Point),
        Self::Number(DecimalSeparator::Comma),
        Self::DateTime(DateOrder::DayFirst),
        Self::DateTime(DateOrder::MonthFirst),
        Self::Boolean,
        Self::Time,
    ];
}

/// What the cells showed under one interpretation.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Evidence {
    pub(crate) is_refuted: bool,
    /// A fraction, or a time of day.
    pub(crate) has_detail: bool,
    /// A whole number beyond 64 bits.
    pub(crate) is_huge: bool,
    pub(crate) has_offset: bool,
    pub(crate) lacks_offset: bool,
    pub(crate) unit: Option<char>,
}

/// What a column's cells have shown so far, under every interpretation.
#[derive(Debug, Clone, Default)]
pub(crate) struct Profile {
    /// One for each of [`Interpretation::ALL`].
    evidence: [Evidence; 6],
    /// Whether some cell is neither empty nor a mark of a missing value.
    pub(crate) has_values: bool,
    /// Whether some cell is not empty.
    pub(crate) has_text: bool,
    /// Whether a number looks like an identifier (a *code*): it has a leading zero, or more than
    /// the 38 digits of a `Decimal128`.
    pub(crate) has_codes: bool,
    /// Whether a value is no IP address, which can pass for a number with dots between its
    /// thousands.
    has_other_than_addresses: bool,
    /// A cell whose value depends on the decimal separator, or on the order of day and month.
    pub(crate) ambiguous_cell: Option<String>,
}

impl Profile {
    /// The evidence for `interpretation`, or `None` if a cell refutes it.
    pub(crate) fn evidence(&self, interpretation: Interpretation) -> Option<&Evidence> {
        let position = Interpretation::ALL
            .iter()
            .position(|&other| other == interpretation)?;
        let are_addresses = self.has_values && !self.has_other_than_addresses;
        Some(&self.evidence[position]).filter(|evidence| !evidence.is_refuted && !are_addresses)
    }

    /// The first interpretation that stands, if any cell has a value.
    pub(crate) fn interpretation(&self) -> Option<Interpretation> {
        Interpretation::ALL
            .into_iter()
            .find(|&interpretation| self.has_values && self.evidence(interpretation).is_some())
    }

    /// `nulls` takes the place of the usual marks of a missing value.
    #[inline]
    pub(crate) fn add_unless_null(&mut self, value: &str, nulls: Option<&[String]>) {
        match (value, nulls) {
            ("", _) => {}
            (_, None) => self.add(value, cell::is_missing),
            (_, Some(nulls)) if nulls.iter().any(|null| null == value) => {}
            (_, Some(_)) => self.add(value, |_| false),
        }
    }

    /// Adds a cell that is not empty. `is_missing` is asked only of one that is not plainly a
    /// number.
    #[inline]
    fn add(&mut self, text: &str, is_missing: impl FnOnce(&str) -> bool) {
        self.has_text = true;
        if self.evidence.iter().all(|evidence| evidence.is_refuted) {
            return;
        }
        if !text.ends_with(|last: char| last.is_ascii_digit()) && is_missing(text) {
            return;
        }
        self.has_values = true;
        self.has_other_than_addresses =
            self.has_other_than_addresses || text.parse::<Ipv4Addr>().is_err();
        let [point, comma, day_first, month_first, boolean, time] = &mut self.evidence;
        let mut is_plain_whole = false;
        for (evidence, decimal) in [
            (&mut *point, DecimalSeparator::Point),
            (&mut *comma, DecimalSeparator::Comma),
        ] {
            if !evidence.is_refuted && !is_plain_whole {
                let number = Number::read(text, decimal);
                self.has_codes |= number.as_ref().is_some_and(|number| {
                    number.has_leading_zero() || (number.is_whole && number.plain.len() > 38)
                });
                // A bare whole number reads the same under either separator, which spares the
                // second try. Up to 18 digits always fit an `i64`.
                is_plain_whole = text.len() <= 18
                    && number
                        .as_ref()
                        .is_some_and(|number| number.is_whole && number.plain.len() == text.len());
                evidence.add_number(number);
            }
        }
        if !is_plain_whole
            && !point.is_refuted
            && !comma.is_refuted
            && self.ambiguous_cell.is_none()
            && text.contains(['.', ','])
        {
            self.ambiguous_cell = Some(text.to_owned());
        }
        let [by_day, by_month] = [
            (day_first, DateOrder::DayFirst),
            (month_first, DateOrder::MonthFirst),
        ]
        .map(|(evidence, order)| {
            let datetime = (!evidence.is_refuted)
                .then(|| DateTime::read(text, order))
                .flatten();
            evidence.is_refuted = datetime.is_none();
            datetime.inspect(|datetime| evidence.add_datetime(datetime))
        });
        if by_day.is_some()
            && by_month.is_some()
            && by_day != by_month
            && self.ambiguous_cell.is_none()
        {
            self.ambiguous_cell = Some(text.to_owned());
        }
        boolean.is_refuted = boolean.is_refuted || cell::boolean(text).is_none();
        time.is_refuted = time.is_refuted || cell::time_of_day(text).is_none();
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for (evidence, other) in self.evidence.iter_mut().zip(other.evidence) {
            evidence.is_refuted |= other.is_refuted;
            evidence.has_detail |= other.has_detail;
            evidence.is_huge |= other.is_huge;
            evidence.has_offset |= other.has_offset;
            evidence.lacks_offset |= other.lacks_offset;
            evidence.add_unit(other.unit);
        }
        self.has_values |= other.has_values;
        self.has_text |= other.has_text;
        self.has_codes |= other.has_codes;
        self.has_other_than_addresses |= other.has_other_than_addresses;
        self.ambiguous_cell = self.ambiguous_cell.take().or(other.ambiguous_cell);
    }
}

impl Evidence {
    #[inline]
    fn add_number(&mut self, number: Option<Number>) {
        let Some(number) = number else {
            self.is_refuted = true;
            return;
        };
        self.has_detail |= !number.is_whole;
        self.is_huge |=
            number.is_whole && number.plain.len() > 18 && number.plain.parse::<i64>().is_err();
        self.add_unit(number.unit);
    }

    /// Dollars and euros in one column are not numbers to compare.
    fn add_unit(&mut self, unit: Option<char>) {
        self.is_refuted |= unit.zip(self.unit).is_some_and(|(new, old)| new != old);
        self.unit = self.unit.or(unit);
    }

    fn add_datetime(&mut self, datetime: &DateTime) {
        self.has_detail |= datetime.time.is_some();
        self.has_offset |= datetime.offset.is_some();
        self.lacks_offset |= datetime.offset.is_none();
    }
}
