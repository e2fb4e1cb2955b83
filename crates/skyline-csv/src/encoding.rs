//! The character encodings, with the cargo feature `encodings`.

pub(crate) use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
