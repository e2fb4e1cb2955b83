//! What stands in for `encoding` without the cargo feature `encodings`. It tells UTF-8 from the
//! other encodings, so that those can be refused.

/// Why a file in another encoding is not read.
pub(crate) const REFUSAL: &str =
    "only UTF-8 can be read without the cargo feature `encodings` of datafusion-skyline";

/// A character encoding, by its name.
#[derive(Debug, PartialEq)]
pub(crate) struct Encoding(&'static str);

pub(crate) const UTF_8: &Encoding = &Encoding("UTF-8");
pub(crate) const UTF_16BE: &Encoding = &Encoding("UTF-16BE");
pub(crate) const UTF_16LE: &Encoding = &Encoding("UTF-16LE");

impl Encoding {
    pub(crate) fn name(&self) -> &'static str {
        self.0
    }

    pub(crate) fn for_label_no_replacement(label: &[u8]) -> Option<&'static Self> {
        match &*label.trim_ascii().to_ascii_lowercase() {
            b"utf-8" | b"utf8" => Some(UTF_8),
            _ => Some(&Self("other")),
        }
    }

    /// The encoding that a byte order mark at the start of `bytes` names, and the mark's length.
    pub(crate) fn for_bom(bytes: &[u8]) -> Option<(&'static Self, usize)> {
        match bytes {
            [0xEF, 0xBB, 0xBF, ..] => Some((UTF_8, 3)),
            [0xFE, 0xFF, ..] => Some((UTF_16BE, 2)),
            [0xFF, 0xFE, ..] => Some((UTF_16LE, 2)),
            _ => None,
        }
    }
}
