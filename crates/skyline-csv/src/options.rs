//! What a user can say in place of a guess.

use std::borrow::Cow;

use crate::cell::{DateOrder, DecimalSeparator};
use crate::encoding::Encoding;
use crate::text::Utf8File;
use crate::{Error, Result};

/// The options of `read_csv`. Whatever is not set is worked out from the file.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Options {
    pub(crate) encoding: Option<&'static Encoding>,
    pub(crate) delimiter: Option<u8>,
    /// `Some(None)` if no character quotes.
    pub(crate) quote: Option<Option<u8>>,
    pub(crate) skip: Option<usize>,
    pub(crate) header: Option<bool>,
    pub(crate) decimal: Option<DecimalSeparator>,
    pub(crate) dates: Option<DateOrder>,
    pub(crate) nulls: Option<Vec<String>>,
    pub(crate) types: Vec<(String, DeclaredType)>,
    pub(crate) sheet: Option<String>,
}

/// A type that a column can be given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum DeclaredType {
    Text,
    Boolean,
    Integer,
    Double,
    Date,
    Timestamp,
    Time,
}

impl Options {
    /// Sets an option from its text.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let expected = |what: &str| {
            Error(format!(
                "read_csv: expected {what} for {name}, found '{value}'"
            ))
        };
        let character = || match value.as_bytes() {
            b"\\t" | b"tab" => Ok(b'\t'),
            &[byte] if !b"\r\n".contains(&byte) => Ok(byte),
            _ => Err(expected("one ASCII character")),
        };
        match name {
            "encoding" => {
                let encoding = Encoding::for_label_no_replacement(value.as_bytes());
                self.encoding = Some(
                    encoding.ok_or_else(|| expected("a name such as 'utf-8' or 'windows-1252'"))?,
                );
            }
            "delimiter" => self.delimiter = Some(character()?),
            "quote" => self.quote = Some((!value.is_empty()).then(character).transpose()?),
            "skip" => self.skip = Some(value.parse().map_err(|_| expected("a number of lines"))?),
            "header" => self.header = Some(value.parse().map_err(|_| expected("true or false"))?),
            "decimal" => {
                let found = DecimalSeparator::ALL
                    .into_iter()
                    .find(|decimal| decimal.name() == value);
                self.decimal = Some(found.ok_or_else(|| expected("'.' or ','"))?);
            }
            "dates" => {
                let found = DateOrder::ALL
                    .into_iter()
                    .find(|order| order.name() == value);
                self.dates = Some(found.ok_or_else(|| expected("'dmy' or 'mdy'"))?);
            }
            "sheet" => self.sheet = Some(value.to_owned()),
            "nulls" => self.nulls = Some(value.split('|').map(str::to_owned).collect()),
            "types" => {
                let pair = |item: &str| {
                    item.rsplit_once(':').and_then(|(column, declared)| {
                        Some((
                            column.trim().to_owned(),
                            DeclaredType::named(declared.trim())?,
                        ))
                    })
                };
                let pairs = value.split(',').map(pair).collect::<Option<_>>();
                self.types = pairs.ok_or_else(|| expected("'column: type, …', with types among text, boolean, bigint, double, date, timestamp and time,"))?;
            }
            _ => {
                let known = "encoding, delimiter, quote, skip, header, decimal, dates, nulls, types and sheet";
                return Err(Error(format!(
                    "read_csv has no option {name}; it has {known}"
                )));
            }
        }
        Ok(())
    }

    /// The options for reading `text`. A workbook's text was written by this crate, so its
    /// delimiter and its quote are known.
    pub(crate) fn for_text(&self, text: &Utf8File) -> Cow<'_, Self> {
        match text.sheets.is_empty() {
            true => Cow::Borrowed(self),
            false => Cow::Owned(Self {
                delimiter: Some(b','),
                quote: None,
                decimal: self.decimal.or(Some(DecimalSeparator::Point)),
                ..self.clone()
            }),
        }
    }

    /// The type given for a column. `*` stands for all that are not named.
    pub(crate) fn type_of(&self, column: &str) -> Option<DeclaredType> {
        let find = |name: &str| {
            self.types
                .iter()
                .find(|(given, _)| given.eq_ignore_ascii_case(name))
        };
        find(column)
            .or_else(|| find("*"))
            .map(|&(_, declared)| declared)
    }
}

impl DeclaredType {
    fn named(name: &str) -> Option<Self> {
        Some(match name.to_ascii_lowercase().as_str() {
            "text" | "varchar" => Self::Text,
            "boolean" => Self::Boolean,
            "bigint" | "int" | "integer" => Self::Integer,
            "double" | "float" => Self::Double,
            "date" => Self::Date,
            "timestamp" => Self::Timestamp,
            "time" => Self::Time,
            _ => return None,
        })
    }
}
