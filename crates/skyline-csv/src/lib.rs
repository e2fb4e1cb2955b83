//! Works out how a text table was saved, and reads it as Arrow.
//!
//! This crate is the file reader of `datafusion-skyline`. It is not an interface for other
//! programs, and changes without notice.
//!
//! A file passes through these stages:
//!
//! 1. `text` undoes its compression and its encoding, into a temporary file if need be. A
//!    `workbook`
//!    becomes text there too.
//! 2. `layout` finds the delimiter, the header and what stands above it, from the first lines.
//! 3. `inference` reads the whole file once, in parallel. It checks every row, cuts the file into
//!    pieces, and builds a `profile` of each column: the interpretations that its `cell`s allow.
//! 4. `column` chooses one interpretation, and `table` reads any piece as a batch.
//!
//! No type is guessed from a sample, so a late value can neither fail a query nor get lost. Only a
//! `feed`, whose end cannot be waited for, goes by its first rows.
//!
//! `records` cuts text into fields, and `arrays` turns those into Arrow. `options` is what a user
//! can say in place of a guess, `encoding` names the character encodings, and `error` the failures.

mod arrays;
mod cell;
mod column;
#[cfg_attr(not(feature = "encodings"), path = "no_encoding.rs")]
mod encoding;
mod error;
mod feed;
mod inference;
mod layout;
mod options;
mod profile;
mod records;
mod table;
mod text;
#[cfg_attr(not(feature = "xlsx"), path = "no_workbook.rs")]
mod workbook;

pub use error::{Error, Result};
pub use feed::{Feed, Portion};
pub use layout::distinct_names;
pub use options::Options;
pub use table::{Guess, Table};
