//! Dates and times as people write them: `2024-01-31`, `31.01.2024`, `1/31/24 2:05 PM`, `31 Jan
//! 2024`.

use chrono::{NaiveDate, NaiveTime, TimeDelta};

/// The order of day and month in a date that ends in its year.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

impl DateOrder {
    pub(crate) const ALL: [Self; 2] = [Self::DayFirst, Self::MonthFirst];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::DayFirst => "dmy",
            Self::MonthFirst => "mdy",
        }
    }
}

/// A date read from a cell, with any time and offset.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct DateTime {
    pub(crate) date: NaiveDate,
    pub(crate) time: Option<NaiveTime>,
    /// Seconds east of UTC.
    pub(crate) offset: Option<i64>,
}

impl DateTime {
    #[inline]
    pub(crate) fn read(text: &str, order: DateOrder) -> Option<Self> {
        Self::iso(text).or_else(|| Self::in_any_spelling(text, order))
    }

    /// `2024-03-25`, with or without a time such as ` 14:30:00`, which most files have.
    #[inline]
    fn iso(text: &str) -> Option<Self> {
        let pair = |tens: u8, ones: u8| {
            (tens.is_ascii_digit() && ones.is_ascii_digit())
                .then(|| u32::from(tens - b'0') * 10 + u32::from(ones - b'0'))
        };
        let &[c0, c1, y0, y1, b'-', m0, m1, b'-', d0, d1, ref clock @ ..] = text.as_bytes() else {
            return None;
        };
        let time = match *clock {
            [] => None,
            [b' ' | b'T', h0, h1, b':', m0, m1, b':', s0, s1] => Some(NaiveTime::from_hms_opt(
                pair(h0, h1)?,
                pair(m0, m1)?,
                pair(s0, s1)?,
            )?),
            _ => return None,
        };
        let year = 100 * pair(c0, c1)? + pair(y0, y1)?;
        Some(Self {
            date: NaiveDate::from_ymd_opt(year as i32, pair(m0, m1)?, pair(d0, d1)?)?,
            time,
            offset: None,
        })
    }

    fn in_any_spelling(text: &str, order: DateOrder) -> Option<Self> {
        let Some(colon) = text.find(':') else {
            return Some(Self {
                date: date(text, order)?,
                time: None,
                offset: None,
            });
        };
        let (day, clock) = text.split_at(text[..colon].rfind([' ', 'T'])?);
        let (clock, offset) = match clock.rfind(['+', '-', 'Z']) {
            Some(at) => (&clock[1..at], Some(offset(&clock[at..])?)),
            None => clock[1..]
                .strip_suffix(" UTC")
                .map_or((&clock[1..], None), |clock| (clock, Some(0))),
        };
        Some(Self {
            date: date(day.trim_end_matches([' ', ',']), order)?,
            time: Some(time_of_day(clock.trim_end())?),
            offset,
        })
    }

    pub(crate) fn days(self) -> i32 {
        self.date.to_epoch_days()
    }

    /// Since 1970, in UTC if it has an offset.
    pub(crate) fn microseconds(self) -> i64 {
        let local = self.date.and_time(self.time.unwrap_or_default());
        (local - TimeDelta::seconds(self.offset.unwrap_or(0)))
            .and_utc()
            .timestamp_micros()
    }
}

/// The value of `digits`, if they are all digits and their count is one of `lengths`.
fn number(digits: &str, lengths: &[usize]) -> Option<u32> {
    let is_digits =
        lengths.contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_digits.then(|| {
        digits
            .bytes()
            .fold(0, |value, digit| 10 * value + u32::from(digit - b'0'))
    })
}

fn date(text: &str, order: DateOrder) -> Option<NaiveDate> {
    let mut parts = text
        .split(['-', '/', '.', ' ', ','])
        .filter(|part| !part.is_empty());
    let (first, second, third) = (parts.next()?, parts.next()?, parts.next()?);
    if parts.next().is_some() || !text.starts_with(first) || !text.ends_with(third) {
        return None;
    }
    let short = |digits| number(digits, &[1, 2]);
    let is_spelled = month_named(first).or(month_named(second)).is_some();
    // Three numbers with spaces are no date, and `1.2.24` is more likely a version.
    if !is_spelled
        && (text.contains([' ', ',']) || (text.contains('.') && third.len() == 2 && text.len() < 8))
    {
        return None;
    }
    let (month, day) = match (number(first, &[4]), month_named(first), month_named(second)) {
        (Some(year), _, month) => {
            return NaiveDate::from_ymd_opt(year as i32, month.or(short(second))?, short(third)?);
        }
        (_, Some(month), _) => (month, short(second)?),
        (_, _, Some(month)) => (month, short(first)?),
        // `24-01-02` could start with its year as well.
        _ if third.len() == 2 && text.contains('-') => return None,
        _ if order == DateOrder::DayFirst => (short(second)?, short(first)?),
        _ => (short(first)?, short(second)?),
    };
    // As spreadsheets read a year of two digits.
    let year = number(third, &[4])
        .or(number(third, &[2]).map(|year| year + if year < 30 { 2000 } else { 1900 }))?;
    NaiveDate::from_ymd_opt(year as i32, month, day)
}

fn month_named(word: &str) -> Option<u32> {
    let month = word
        .starts_with(char::is_alphabetic)
        .then(|| word.parse::<chrono::Month>().ok())??;
    Some(month.number_from_month())
}

pub(crate) fn time_of_day(text: &str) -> Option<NaiveTime> {
    let half = |suffix: &str| {
        let (clock, end) = text.split_at_checked(text.len().checked_sub(2)?)?;
        end.eq_ignore_ascii_case(suffix).then_some(clock.trim_end())
    };
    let (clock, noon) = half("AM")
        .map(|clock| (clock, Some(0)))
        .or(half("PM").map(|clock| (clock, Some(12))))
        .unwrap_or((text, None));
    let (clock, fraction) = match clock.split_once('.') {
        // `1:23.456` is minutes and seconds, as of a lap.
        Some((clock, _)) if clock.matches(':').count() < 2 => return None,
        parts => parts.unwrap_or((clock, "0")),
    };
    let mut parts = clock.splitn(3, ':');
    let hour = number(parts.next()?, &[1, 2])?;
    let minute = number(parts.next()?, &[2])?;
    let second = number(parts.next().unwrap_or("00"), &[2])?;
    let hour = match noon {
        Some(noon) => Some(hour % 12 + noon).filter(|_| (1..=12).contains(&hour))?,
        None => hour,
    };
    // What is finer than a microsecond would be lost, so such a column stays text.
    let fraction = Some(fraction.trim_end_matches('0'))
        .filter(|digits| !digits.is_empty())
        .unwrap_or("0");
    let microseconds =
        number(fraction, &[1, 2, 3, 4, 5, 6])? * 10_u32.pow(6 - fraction.len() as u32);
    NaiveTime::from_hms_micro_opt(hour, minute, second, microseconds)
}

/// Seconds east of UTC, from `Z`, `+02`, `+0200` or `+02:00`.
fn offset(text: &str) -> Option<i64> {
    if text == "Z" {
        return Some(0);
    }
    let (hours, minutes) = text[1..].split_at_checked(2)?;
    let minutes = if minutes.is_empty() {
        0
    } else {
        number(minutes.trim_start_matches(':'), &[2])?
    };
    let sign = if text.starts_with('-') { -1 } else { 1 };
    let seconds = sign * i64::from(3600 * number(hours, &[2])? + 60 * minutes);
    // Time zones have only these offsets, so `09:00-17:30` is a span of time.
    let is_in_use = (-12 * 3600..=14 * 3600).contains(&seconds) && [0, 30, 45].contains(&minutes);
    is_in_use.then_some(seconds)
}
