//! One pass over a whole text, in parallel.
//!
//! A line break can be inside quotes, so only a reader that starts at a row knows where the next
//! begins. Each block is therefore surveyed on the guess that its first line break ends a row. The
//! block before it shows whether that was right, and if not it is surveyed again.

use std::ops::Range;

use skyline_kernels::Workers;

use crate::layout::Layout;
use crate::profile::Profile;
use crate::records::{Field, Records, Step};
use crate::text::Text;
use crate::{Error, Options, Result};

/// Small in a debug build, so that the tests' files have many.
const BLOCK_BYTES: u64 = if cfg!(debug_assertions) {
    1 << 14
} else {
    1 << 20
};
/// How many blocks each thread surveys in one round.
const BLOCKS_PER_THREAD: usize = 32;
/// A longer row is surely a quote that was never closed.
const MAX_ROW_BYTES: u64 = 64 << 20;

/// Whole rows.
#[derive(Debug, Clone)]
pub(crate) struct Piece {
    pub(crate) bytes: Range<u64>,
    pub(crate) rows: usize,
}

pub(crate) struct Survey {
    pub(crate) pieces: Vec<Piece>,
    pub(crate) profiles: Vec<Profile>,
    /// The start of the last row's first cell.
    pub(crate) last_label: String,
}

pub(crate) enum Flaw {
    /// The byte at this offset is not UTF-8.
    Encoding(u64),
    /// Why the row at this offset cannot be read.
    Row(u64, String),
    Other(Error),
}

pub(crate) struct Surveyor<'a> {
    pub(crate) text: &'a Text,
    pub(crate) layout: &'a Layout,
    pub(crate) options: &'a Options,
    pub(crate) workers: &'a Workers,
}

impl Surveyor<'_> {
    pub(crate) fn survey(&self) -> Result<Survey, Flaw> {
        let first = self.layout.start as u64;
        let blocks = (self.text.len - first).div_ceil(BLOCK_BYTES);
        let end_of = |block: u64| self.text.len.min(first + (block + 1) * BLOCK_BYTES);
        let mut whole = self.blank();
        let mut start = first;
        // In rounds, so that a flaw ends the work early and few profiles are held at once.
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
                let survey = match guess {
                    Some(survey) if survey.pieces[0].bytes.start == start => survey,
                    _ => self.block(start, end_of(block), MAX_ROW_BYTES)?,
                };
                start = survey.pieces[0].bytes.end;
                if survey.pieces[0].rows > 0 {
                    whole.pieces.extend(survey.pieces);
                    whole.last_label = survey.last_label;
                    (whole.profiles.iter_mut().zip(survey.profiles))
                        .for_each(|(all, own)| all.merge(own));
                }
            }
        }
        Ok(whole)
    }

    fn cancelled(&self) -> Flaw {
        Flaw::Other(Error::in_file(&self.text.name, "cancelled"))
    }

    fn blank(&self) -> Survey {
        Survey {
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
    fn block(&self, start: u64, end: u64, max_overhang: u64) -> Result<Survey, Flaw> {
        let mut overhang = 1 << 12;
        loop {
            self.workers.check().map_err(|_| self.cancelled())?;
            let bytes = self
                .text
                .read(start..end.max(start) + overhang)
                .map_err(Flaw::Other)?;
            let is_whole = start + bytes.len() as u64 == self.text.len;
            let text =
                valid_prefix(&bytes, is_whole).map_err(|at| Flaw::Encoding(start + at as u64))?;
            match self.rows(
                Records::new(text, self.layout.dialect, is_whole),
                start,
                end,
            ) {
                Err(Some(flaw)) => return Err(flaw),
                Err(None) if overhang >= max_overhang => {
                    return Err(Flaw::Row(
                        start,
                        "a row after this one is over 64 MB long; a quote may not be closed"
                            .to_owned(),
                    ));
                }
                Err(None) => overhang *= 8,
                Ok(survey) => return Ok(survey),
            }
        }
    }

    /// An error of `None` asks for more text.
    fn rows(&self, mut records: Records, start: u64, end: u64) -> Result<Survey, Option<Flaw>> {
        let (mut survey, mut rows, mut last_label) = (self.blank(), 0, "");
        while start + (records.position as u64) < end {
            let step = records.next();
            let flaw = |cause: String| Some(Flaw::Row(start + records.start as u64, cause));
            match step {
                Step::Record if records.is_blank() => continue,
                Step::Record => check_width(&records.fields, survey.profiles.len()).map_err(flaw)?,
                Step::End | Step::Incomplete => return Err(None),
                Step::UnclosedQuote => return Err(flaw("a quote is never closed; if quotes mean nothing here, give read_csv quote => ''".to_owned())),
            }
            for (profile, field) in survey.profiles.iter_mut().zip(&records.fields) {
                profile.add_unless_null(field.value(), self.options.nulls.as_deref());
            }
            (rows, last_label) = (rows + 1, records.fields[0].value());
        }
        survey.pieces.push(Piece {
            bytes: start..start + records.position as u64,
            rows,
        });
        survey.last_label = last_label.chars().take(16).collect();
        Ok(survey)
    }
}

/// Empty fields after the last column are harmless.
pub(crate) fn check_width(fields: &[Field], width: usize) -> Result<(), String> {
    match fields.get(width..) {
        Some(extra) if extra.iter().all(|field| field.value().is_empty()) => Ok(()),
        _ => Err(format!("expected {width} fields, found {}", fields.len())),
    }
}

/// `bytes` as text, less a character that is cut off at the end. An error is a bad byte's position.
pub(crate) fn valid_prefix(bytes: &[u8], is_whole: bool) -> Result<&str, usize> {
    str::from_utf8(bytes).or_else(|error| match error.error_len() {
        None if !is_whole => Ok(str::from_utf8(&bytes[..error.valid_up_to()]).unwrap_or_default()),
        _ => Err(error.valid_up_to()),
    })
}
