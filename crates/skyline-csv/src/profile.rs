//! The readings that all of a column's cells allow.

use std::net::Ipv4Addr;

use crate::cell::{self, DateOrder, Decimal, Moment, Number};

/// One way to read a column.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Reading {
    Boolean,
    Number(Decimal),
    Moment(DateOrder),
    Time,
}

impl Reading {
    pub(crate) const ALL: [Self; 6] = [
        Self::Number(Decimal::Point),
        Self::Number(Decimal::Comma),
        Self::Moment(DateOrder::DayFirst),
        Self::Moment(DateOrder::MonthFirst),
        Self::Boolean,
        Self::Time,
    ];
}

/// What the cells showed under one reading.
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

#[derive(Debug, Clone, Default)]
pub(crate) struct Profile {
    /// One for each of [`Reading::ALL`].
    evidence: [Evidence; 6],
    /// Whether a cell has a value under some reading, and whether one is not empty.
    pub(crate) has_values: bool,
    pub(crate) has_text: bool,
    /// Whether a number looks like a code: it has a leading zero, or more digits than a decimal.
    pub(crate) has_codes: bool,
    /// Whether a value is no IP address, which can pass for a number with dots between its thousands.
    has_other_than_addresses: bool,
    /// A cell that the two readings of its kind give different values.
    pub(crate) two_faced: Option<String>,
}

impl Profile {
    pub(crate) fn evidence(&self, reading: Reading) -> Option<&Evidence> {
        let position = Reading::ALL.iter().position(|&own| own == reading)?;
        let are_addresses = self.has_values && !self.has_other_than_addresses;
        Some(&self.evidence[position]).filter(|evidence| !evidence.is_refuted && !are_addresses)
    }

    /// The first reading that stands, if any cell has a value.
    pub(crate) fn reading(&self) -> Option<Reading> {
        Reading::ALL
            .into_iter()
            .find(|&reading| self.has_values && self.evidence(reading).is_some())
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

    /// Adds a cell that is not empty. `is_missing` is asked only of one that is not plainly a number.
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
        for (evidence, decimal) in [(&mut *point, Decimal::Point), (&mut *comma, Decimal::Comma)] {
            if !evidence.is_refuted && !is_plain_whole {
                let number = Number::read(text, decimal);
                self.has_codes |= number.as_ref().is_some_and(|number| {
                    number.has_leading_zero() || (number.is_whole && number.plain.len() > 38)
                });
                // It reads the same either way, which spares the second try.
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
            && self.two_faced.is_none()
            && text.contains(['.', ','])
        {
            self.two_faced = Some(text.to_owned());
        }
        let [by_day, by_month] = [
            (day_first, DateOrder::DayFirst),
            (month_first, DateOrder::MonthFirst),
        ]
        .map(|(evidence, order)| {
            let moment = (!evidence.is_refuted)
                .then(|| Moment::read(text, order))
                .flatten();
            evidence.is_refuted = moment.is_none();
            moment.inspect(|moment| evidence.add_moment(moment))
        });
        if by_day.is_some() && by_month.is_some() && by_day != by_month && self.two_faced.is_none()
        {
            self.two_faced = Some(text.to_owned());
        }
        boolean.is_refuted = boolean.is_refuted || cell::boolean(text).is_none();
        time.is_refuted = time.is_refuted || cell::time_of_day(text).is_none();
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for (own, other) in self.evidence.iter_mut().zip(other.evidence) {
            own.is_refuted |= other.is_refuted;
            own.has_detail |= other.has_detail;
            own.is_huge |= other.is_huge;
            own.has_offset |= other.has_offset;
            own.lacks_offset |= other.lacks_offset;
            own.add_unit(other.unit);
        }
        self.has_values |= other.has_values;
        self.has_text |= other.has_text;
        self.has_codes |= other.has_codes;
        self.has_other_than_addresses |= other.has_other_than_addresses;
        self.two_faced = self.two_faced.take().or(other.two_faced);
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

    fn add_moment(&mut self, moment: &Moment) {
        self.has_detail |= moment.time.is_some();
        self.has_offset |= moment.offset.is_some();
        self.lacks_offset |= moment.offset.is_none();
    }
}
