//! Cuts text into records and fields, without copying.
//!
//! The `csv` crate does not serve here: it takes a quote after padding for text, and reads a quote
//! that is never closed as a field that swallows the rest of the file.

use std::borrow::Cow;

/// The characters that separate and quote fields.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Dialect {
    pub(crate) delimiter: u8,
    pub(crate) quote: Option<u8>,
}

/// A field, without its quotes or the padding outside them.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Field<'a> {
    raw: &'a str,
    /// The quote, if the field holds doubled ones.
    doubled: Option<u8>,
}

impl<'a> Field<'a> {
    pub(crate) fn text(self) -> Cow<'a, str> {
        match self.doubled.map(char::from) {
            Some(quote) => self
                .raw
                .replace(&format!("{quote}{quote}"), &quote.to_string())
                .into(),
            None => self.raw.into(),
        }
    }

    /// Without padding inside the quotes either, as a number or a date is read.
    #[inline]
    pub(crate) fn value(self) -> &'a str {
        trimmed(self.raw)
    }
}

#[inline]
fn trimmed(text: &str) -> &str {
    let is_solid = |byte: Option<&u8>| byte.is_none_or(|byte| byte.is_ascii_graphic());
    if is_solid(text.as_bytes().first()) && is_solid(text.as_bytes().last()) {
        text
    } else {
        text.trim()
    }
}

/// The outcome of reading one record.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum ParseStep {
    Record,
    /// The text ended between records.
    End,
    /// It ended within a record, and more is to come.
    Incomplete,
    /// It ended within quotes, and no more is to come.
    UnclosedQuote,
}

/// A cursor over the records of a text. With `is_whole`, no more text follows.
pub(crate) struct Records<'a> {
    text: &'a str,
    dialect: Dialect,
    is_whole: bool,
    /// Where the last record started, and where the next one does.
    pub(crate) start: usize,
    pub(crate) position: usize,
    pub(crate) fields: Vec<Field<'a>>,
}

impl<'a> Records<'a> {
    pub(crate) fn new(text: &'a str, dialect: Dialect, is_whole: bool) -> Self {
        Self {
            text,
            dialect,
            is_whole,
            start: 0,
            position: 0,
            fields: Vec::new(),
        }
    }

    /// Whether the last record has no value at all.
    pub(crate) fn is_blank(&self) -> bool {
        self.fields.iter().all(|field| field.raw.is_empty())
    }

    /// Reads a record into `fields`. A line ends in LF, CR or both.
    #[inline]
    pub(crate) fn next(&mut self) -> ParseStep {
        let bytes = self.text.as_bytes();
        self.start = self.position;
        if self.position == bytes.len() {
            return ParseStep::End;
        }
        self.fields.clear();
        let mut at = self.position;
        loop {
            let Some((field, end)) = self.field(at) else {
                return if self.is_whole {
                    ParseStep::UnclosedQuote
                } else {
                    ParseStep::Incomplete
                };
            };
            self.fields.push(field);
            self.position = match (bytes.get(end), bytes.get(end + 1)) {
                (Some(&byte), _) if byte == self.dialect.delimiter => {
                    at = end + 1;
                    continue;
                }
                (None, _) | (Some(b'\r'), None) if !self.is_whole => return ParseStep::Incomplete,
                (None, _) => end,
                (Some(b'\r'), Some(b'\n')) => end + 2,
                _ => end + 1,
            };
            return ParseStep::Record;
        }
    }

    /// The field at `start`, and the position of the delimiter or line end after it.
    #[inline]
    fn field(&self, start: usize) -> Option<(Field<'a>, usize)> {
        let bytes = self.text.as_bytes();
        let Dialect { delimiter, quote } = self.dialect;
        let past_padding = |from: usize| {
            from + bytes[from..]
                .iter()
                .take_while(|&&byte| byte == b' ' && byte != delimiter)
                .count()
        };
        let opening = past_padding(start);
        if let Some(quote) = quote.filter(|quote| bytes.get(opening) == Some(quote)) {
            let mut from = opening + 1;
            let mut doubled = None;
            let closing = loop {
                let found = from + memchr::memchr(quote, &bytes[from..])?;
                if bytes.get(found + 1) != Some(&quote) {
                    break found;
                }
                (from, doubled) = (found + 2, Some(quote));
            };
            let end = past_padding(closing + 1);
            if end == self.end_of_field(end) {
                let raw = &self.text[opening + 1..closing];
                return Some((Field { raw, doubled }, end));
            }
            // With text after it, as in `"Big" Jim`, the quote was part of the value.
        }
        let end = self.end_of_field(opening);
        let raw = trimmed(&self.text[opening..end]);
        Some((Field { raw, doubled: None }, end))
    }

    /// The position of the next delimiter or line end, or else the end of the text. The search
    /// takes eight bytes at a time: most fields are too short to repay a call of `memchr`.
    #[inline]
    fn end_of_field(&self, mut at: usize) -> usize {
        const ONES: u64 = u64::MAX / 255;
        let bytes = self.text.as_bytes();
        let ends = [self.dialect.delimiter, b'\n', b'\r'];
        while let Some(&word) = bytes[at..].first_chunk() {
            // The lowest byte that is zero sets its top bit, and no lower one does.
            let zeros = |word: u64| word.wrapping_sub(ONES) & !word & (ONES << 7);
            let found = ends.iter().fold(0, |found, &end| {
                found | zeros(u64::from_le_bytes(word) ^ (ONES * u64::from(end)))
            });
            if found != 0 {
                return at + found.trailing_zeros() as usize / 8;
            }
            at += 8;
        }
        at + bytes[at..]
            .iter()
            .take_while(|byte| !ends.contains(byte))
            .count()
    }
}
