//! Numbers as people write them: `1,200.50`, `1.200,50`, `$980`, `(12)`, `15 %`.

use std::borrow::Cow;

/// The character before a number's fraction. The other of the two may group thousands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum DecimalSeparator {
    Point,
    Comma,
}

impl DecimalSeparator {
    pub(crate) const ALL: [Self; 2] = [Self::Point, Self::Comma];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Point => ".",
            Self::Comma => ",",
        }
    }
}

/// A number read from a cell.
#[derive(Debug)]
pub(crate) struct Number<'a> {
    /// The number in the form that Rust parses.
    pub(crate) plain: Cow<'a, str>,
    pub(crate) is_whole: bool,
    /// A currency or percent sign. It does not scale the number.
    pub(crate) unit: Option<char>,
}

const UNITS: [char; 10] = ['$', '€', '£', '¥', '₹', '₩', '₽', '₺', '₪', '%'];

#[inline]
fn leading_digits(bytes: &[u8]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let mut count = 0;
    while let Some(&word) = bytes[count..].first_chunk() {
        // A digit becomes 0 to 9, and only those leave the top bit clear when 118 is added.
        let values = u64::from_le_bytes(word) ^ (ONES * u64::from(b'0'));
        let others = (values | values.wrapping_add(ONES * 118)) & (ONES << 7);
        if others != 0 {
            return count + others.trailing_zeros() as usize / 8;
        }
        count += 8;
    }
    count
        + bytes[count..]
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count()
}

impl<'a> Number<'a> {
    #[inline]
    pub(crate) fn read(text: &'a str, decimal: DecimalSeparator) -> Option<Self> {
        // Most numbers need no rewriting.
        let unsigned = text.strip_prefix('-').unwrap_or(text).as_bytes();
        let digits = leading_digits(unsigned);
        let is_plain = match &unsigned[digits..] {
            [] => digits > 0,
            [b'.', fraction @ ..] => {
                decimal == DecimalSeparator::Point
                    && !fraction.is_empty()
                    && leading_digits(fraction) == fraction.len()
            }
            _ => false,
        };
        match is_plain {
            true => Some(Self {
                plain: text.into(),
                is_whole: digits == unsigned.len(),
                unit: None,
            }),
            false => Self::rewrite(text, decimal),
        }
    }

    /// Whether it starts as an identifier does, such as `007`.
    #[inline]
    pub(crate) fn has_leading_zero(&self) -> bool {
        matches!(self.plain.as_bytes(), [b'0', b'0'..=b'9', ..])
    }

    /// Reads a number that may have a sign, a unit, grouped digits, a decimal comma or an exponent.
    fn rewrite(text: &str, decimal: DecimalSeparator) -> Option<Self> {
        let mut rest = text;
        let mut is_negative = None;
        let mut unit = None;
        // A sign and a unit, in either order and on either side.
        loop {
            let (first, last) = (rest.chars().next()?, rest.chars().next_back()?);
            rest = match (first, last) {
                ('(', ')') if is_negative.replace(true).is_none() => &rest[1..rest.len() - 1],
                ('-' | '−' | '+', _) if is_negative.replace(first != '+').is_none() => {
                    &rest[first.len_utf8()..]
                }
                _ if UNITS.contains(&first) && unit.replace(first).is_none() => {
                    rest[first.len_utf8()..].trim_start()
                }
                _ if UNITS.contains(&last) && unit.replace(last).is_none() => {
                    rest[..rest.len() - last.len_utf8()].trim_end()
                }
                _ => break,
            };
        }
        let mut plain = String::from(if is_negative == Some(true) { "-" } else { "" });
        if ["nan", "inf", "infinity"]
            .iter()
            .any(|word| rest.eq_ignore_ascii_case(word))
        {
            return Some(Self {
                plain: (plain + rest).into(),
                is_whole: false,
                unit,
            });
        }
        let (point, grouper) = match decimal {
            DecimalSeparator::Point => ('.', ','),
            DecimalSeparator::Comma => (',', '.'),
        };
        let (mantissa, exponent) = rest.split_once(['e', 'E']).unzip();
        let mantissa = mantissa.unwrap_or(rest);
        let (whole, fraction) = mantissa.split_once(point).unzip();
        let whole = whole.unwrap_or(mantissa);
        let groups: Vec<&str> = whole
            .split([grouper, ' ', '\u{A0}', '\u{202F}', '\'', '’'])
            .collect();
        let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let is_well_grouped = match &groups[..] {
            [_] => !whole.is_empty() || fraction.is_some_and(|fraction| !fraction.is_empty()),
            // India groups all but the last three digits in twos.
            [first, middle @ .., last] => {
                (1..=3).contains(&first.len())
                    && !first.starts_with('0')
                    && last.len() == 3
                    && [2, 3]
                        .iter()
                        .any(|&len| middle.iter().all(|group| group.len() == len))
            }
            [] => false,
        };
        if !is_well_grouped || !groups.iter().copied().chain(fraction).all(is_digits) {
            return None;
        }
        plain.extend(groups);
        plain.extend(fraction.into_iter().flat_map(|fraction| [".", fraction]));
        if let Some(exponent) = exponent {
            // No `f64` needs a larger exponent: the smallest is about 5e-324.
            let exponent = exponent.parse::<i16>().ok();
            plain += &format!("e{}", exponent.filter(|e| e.unsigned_abs() <= 324)?);
        }
        Some(Self {
            plain: plain.into(),
            is_whole: fraction.is_none() && exponent.is_none(),
            unit,
        })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn digits_end_at_any_other_byte_in_any_place() {
        for (place, byte) in (0..20).flat_map(|place| (0..=255_u8).map(move |byte| (place, byte))) {
            let mut bytes = *b"90919293949596979899";
            bytes[place] = byte;
            assert_eq!(
                super::leading_digits(&bytes),
                if byte.is_ascii_digit() { 20 } else { place }
            );
        }
    }
}
