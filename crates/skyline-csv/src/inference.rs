//! Type inference: one pass over a whole text, in parallel, that checks each row and profiles each
//! column.
//!
//! A line break can be inside quotes, so only a reader that starts at a row knows where the next
//! begins. Each block is therefore read on the guess that its first line break ends a row. The
//! block before it shows whether that was right, and if not it is read again.
//!
//! A *block* is a fixed number of the file's bytes. A column's *profile* says which types and
//! formats all of its cells allow.

use std::ops::Range;

use skyline_kernels::Workers;

use crate::layout::Layout;
use crate::profile::Profile;
use crate::records::{Field, ParseStep, Records};
use crate::text::Utf8File;
use crate::{Error, Options, Result};

/// Small in a debug build, so that the tests' files have many blocks.
const BLOCK_BYTES: u64 = if cfg!(debug_assertions) {
    1 << 14
} else {
    1 << 20
};
/// How many blocks each thread reads in one round.
const BLOCKS_PER_THREAD: usize = 32;
/// A longer row is surely a quote that was never closed.
const MAX_ROW_BYTES: u64 = 64 << 20;

/// A range of a file that holds whole rows, and is read as one batch.
#[derive(Debug, Clone)]
pub(crate) struct Piece {
    pub(crate) bytes: Range<u64>,
    pub(crate) rows: usize,
}

/// What the pass found in a file, or in one block of it.
pub(crate) struct Inference {
    pub(crate) pieces: Vec<Piece>,
    pub(crate) profiles: Vec<Profile>,
    /// The start of the last row's first cell, by which a row of totals is recognised.
    pub(crate) last_label: String,
}

/// Why the pass failed.
pub(crate) enum InferenceError {
    /// The byte at this offset is not UTF-8.
    Encoding(u64),
    /// Why the row at this offset cannot be read.
    Row(u64, String),
    Other(Error),
}

/// The inputs of the pass over one file.
pub(crate) struct Inferrer<'a> {
    pub(crate) text: &'a Utf8File,
    pub(crate) layout: &'a Layout,
    pub(crate) options: &'a Options,
    pub(crate) workers: &'a Workers,
}

impl Inferrer<'_> {
    pub(crate) fn infer(&self) -> Result<Inference, InferenceError> {
        let first = self.layout.start as u64;
        let blocks = (self.text.len - first).div_ceil(BLOCK_BYTES);
        let end_of = |block: u64| self.text.len.min(first + (block + 1) * BLOCK_BYTES);
        let mut whole = self.blank();
        let mut start = first;
        // In rounds, so that an error ends the work early and few profiles are held at once.
        let round_blocks = BLOCKS_PER_THREAD * self.workers.threads();
        for round in (0..blocks).step_by(round_blocks) {
            let round = round..blocks.min(round + round_blocks as u64);
            let guess = |block: u64| {
                let start = match block {
                    0 => Some(first),
                    _ => self.after_line_break(end_of(block - 1)),
                };
                Ok(start.and_then(|start| self.block(start, end_of(block), BLOCK_BYTES).ok()))
            };
            let guesses = self
                .workers
                .map(round.clone(), guess)
                .map_err(|_| self.cancelled())?;
            for (block, guess) in round.zip(guesses) {
                let inference = match guess {
                    Some(inference) if inference.pieces[0].bytes.start == start => inference,
                    _ => self.block(start, end_of(block), MAX_ROW_BYTES)?,
                };
                start = inference.pieces[0].bytes.end;
                if inference.pieces[0].rows > 0 {
                    whole.pieces.extend(inference.pieces);
                    whole.last_label = inference.last_label;
                    (whole.profiles.iter_mut().zip(inference.profiles))
                        .for_each(|(all, profile)| all.merge(profile));
                }
            }
        }
        Ok(whole)
    }

    fn cancelled(&self) -> InferenceError {
        InferenceError::Other(Error::in_file(&self.text.name, "cancelled"))
    }

    fn blank(&self) -> Inference {
        Inference {
            pieces: Vec::new(),
            profiles: vec![Profile::default(); self.layout.names.len()],
            last_label: String::new(),
        }
    }

    /// Where the first line starts that does not start before `offset`.
    fn after_line_break(&self, offset: u64) -> Option<u64> {
        let bytes = self.text.read(offset - 1..offset + (1 << 14)).ok()?;
        let at = memchr::memchr2(b'\n', b'\r', &bytes)?;
        Some(offset + at as u64 + u64::from(bytes[at..].starts_with(b"\r\n")))
    }

    /// The rows that start in `start..end`. The last may reach up to `max_overhang` beyond.
    fn block(&self, start: u64, end: u64, max_overhang: u64) -> Result<Inference, InferenceError> {
        let mut overhang = 1 << 12;
        loop {
            self.workers.check().map_err(|_| self.cancelled())?;
            let bytes = self
                .text
                .read(start..end.max(start) + overhang)
                .map_err(InferenceError::Other)?;
            let is_whole = start + bytes.len() as u64 == self.text.len;
            let text = valid_prefix(&bytes, is_whole)
                .map_err(|at| InferenceError::Encoding(start + at as u64))?;
            let records = Records::new(text, self.layout.dialect, is_whole);
            match self.rows(records, start, end) {
                Err(Some(error)) => return Err(error),
                Err(None) if overhang >= max_overhang => {
                    let cause =
                        "a row after this one is over 64 MB long; a quote may not be closed";
                    return Err(InferenceError::Row(start, cause.to_owned()));
                }
                Err(None) => overhang *= 8,
                Ok(inference) => return Ok(inference),
            }
        }
    }

    /// An error of `None` asks for more text.
    fn rows(
        &self,
        mut records: Records,
        start: u64,
        end: u64,
    ) -> Result<Inference, Option<InferenceError>> {
        let mut inference = self.blank();
        let mut rows = 0;
        let mut last_label = "";
        while start + (records.position as u64) < end {
            let step = records.next();
            let error =
                |cause: String| Some(InferenceError::Row(start + records.start as u64, cause));
            match step {
                ParseStep::Record if records.is_blank() => continue,
                ParseStep::Record => check_width(&records.fields, inference.profiles.len()).map_err(error)?,
                ParseStep::End | ParseStep::Incomplete => return Err(None),
                ParseStep::UnclosedQuote => return Err(error("a quote is never closed; if quotes mean nothing here, give read_csv quote => ''".to_owned())),
            }
            for (profile, field) in inference.profiles.iter_mut().zip(&records.fields) {
                profile.add_unless_null(field.value(), self.options.nulls.as_deref());
            }
            rows += 1;
            last_label = records.fields[0].value();
        }
        inference.pieces.push(Piece {
            bytes: start..start + records.position as u64,
            rows,
        });
        inference.last_label = last_label.chars().take(16).collect();
        Ok(inference)
    }
}

/// Empty fields after the last column are harmless.
pub(crate) fn check_width(fields: &[Field], width: usize) -> Result<(), String> {
    match fields.get(width..) {
        Some(extra) if extra.iter().all(|field| field.value().is_empty()) => Ok(()),
        _ => Err(format!("expected {width} fields, found {}", fields.len())),
    }
}

/// `bytes` as text, less a character that is cut off at the end, unless `is_whole` says that no
/// more follows. An error is a bad byte's position.
pub(crate) fn valid_prefix(bytes: &[u8], is_whole: bool) -> Result<&str, usize> {
    str::from_utf8(bytes).or_else(|error| match error.error_len() {
        None if !is_whole => Ok(str::from_utf8(&bytes[..error.valid_up_to()]).unwrap_or_default()),
        _ => Err(error.valid_up_to()),
    })
}
