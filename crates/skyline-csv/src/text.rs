//! A file's content as plain UTF-8, in a file that can be read at any offset.

use std::fs::File;
use std::io;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

#[cfg(feature = "encodings")]
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
#[cfg(feature = "encodings")]
use encoding_rs::DecoderResult;
use skyline_kernels::Workers;
use tempfile::{NamedTempFile, TempPath};

use crate::encoding::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use crate::{Error, Options, Result, workbook};

const BLOCK_BYTES: usize = 1 << 20;

/// A file's content as plain UTF-8: the file itself, or a temporary copy.
#[derive(Debug)]
pub(crate) struct Utf8File {
    /// The file as the user knows it.
    pub(crate) name: String,
    pub(crate) encoding: &'static Encoding,
    pub(crate) len: u64,
    /// For a workbook, the names of the sheet that was read and then of the others.
    pub(crate) sheets: Vec<String>,
    original: PathBuf,
    /// The original's length and time of modification when it was opened.
    version: (u64, Option<SystemTime>),
    /// The converted content, unless the original is plain UTF-8.
    copy: Option<TempPath>,
}

impl Utf8File {
    /// Without an `encoding` or a sign of UTF-16, the file is taken for UTF-8 until a byte says
    /// otherwise.
    pub(crate) fn open(
        name: &str,
        path: &Path,
        options: &Options,
        workers: &Workers,
    ) -> Result<Self> {
        let open = || {
            let version = version(path)?;
            let (mut content, is_compressed) = decompressed(path)?;
            // The signature of a zip archive, which an xlsx workbook is.
            let (encoding, sheets, copy) = if content.fill_buf()?.starts_with(b"PK\x03\x04") {
                let mut copy = scratch()?;
                let sheets = workbook::write_sheet(path, options, &mut copy, workers)?;
                (UTF_8, sheets, Some(copy.into_inner()?.into_temp_path()))
            } else {
                let encoding = options
                    .encoding
                    .or(marked_encoding(content.fill_buf()?))
                    .unwrap_or(UTF_8);
                let copy = (is_compressed || encoding != UTF_8)
                    .then(|| copy(content, encoding, workers))
                    .transpose()?;
                (encoding, Vec::new(), copy)
            };
            let len = copy.as_deref().unwrap_or(path).metadata()?.len();
            io::Result::Ok(Self {
                name: name.to_owned(),
                encoding,
                len,
                sheets,
                original: path.to_owned(),
                version,
                copy,
            })
        };
        open().map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::in_file(name, "there is no such file"),
            _ => Error::in_file(name, error),
        })
    }

    /// Whether the original still has the length and the time of modification that it was opened
    /// with.
    pub(crate) fn is_current(&self) -> bool {
        version(&self.original).is_ok_and(|version| version == self.version)
    }

    pub(crate) fn read(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let read = || {
            let mut file = File::open(self.copy.as_deref().unwrap_or(&self.original))?;
            file.seek(SeekFrom::Start(range.start))?;
            let len = range.end.min(self.len).saturating_sub(range.start);
            let mut bytes = Vec::with_capacity(len as usize);
            file.take(len).read_to_end(&mut bytes).map(|_| bytes)
        };
        match read() {
            Ok(_) if self.copy.is_none() && !self.is_current() => Err(Error::in_file(
                &self.name,
                "it changed while it was being read",
            )),
            outcome => outcome.map_err(|error| Error::in_file(&self.name, error)),
        }
    }

    /// An error about the line that holds the byte at `offset`.
    pub(crate) fn error_at(&self, offset: u64, cause: impl std::fmt::Display) -> Error {
        let mut line = 1;
        let mut previous = 0;
        for start in (0..offset).step_by(BLOCK_BYTES) {
            let block = self.read(start..offset.min(start + BLOCK_BYTES as u64));
            for byte in block.unwrap_or_default() {
                line += usize::from(byte == b'\r' || (byte == b'\n' && previous != b'\r'));
                previous = byte;
            }
        }
        Error(format!("'{}', line {line}: {cause}", self.name))
    }

    #[cfg(not(feature = "encodings"))]
    pub(crate) fn guess_code_page(&self, offset: u64) -> Result<&'static Encoding> {
        Err(self.error_at(offset, crate::encoding::REFUSAL))
    }

    /// The code page of a text whose byte at `offset` is not UTF-8.
    #[cfg(feature = "encodings")]
    pub(crate) fn guess_code_page(&self, offset: u64) -> Result<&'static Encoding> {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        let mut fed = 0;
        let (mut good, mut bad) = (0, 0);
        for start in (0..self.len).step_by(BLOCK_BYTES) {
            let block = self.read(start..start + BLOCK_BYTES as u64)?;
            // A block can cut a character in two, so its first and last lines are left out.
            let mut lines: Vec<_> = block
                .split_inclusive(|byte| b"\r\n".contains(byte))
                .collect();
            lines.truncate(lines.len() - usize::from(start + (block.len() as u64) < self.len));
            for line in lines
                .into_iter()
                .skip(usize::from(start > 0))
                .filter(|line| !line.is_ascii())
            {
                let is_utf8 = str::from_utf8(line).is_ok();
                good += usize::from(is_utf8);
                bad += usize::from(!is_utf8);
                fed += line.len();
                detector.feed(line, false);
            }
            if fed > BLOCK_BYTES && start > offset {
                break;
            }
        }
        // `true` ends the detector's input.
        detector.feed(b"", true);
        // If at least half of the lines beyond ASCII are valid UTF-8, the file is damaged UTF-8.
        match good >= bad {
            true => Err(self.error_at(offset, "the file is UTF-8, but a byte here is not; correct it, or give the encoding to read_csv")),
            false => Ok(detector.guess(None, Utf8Detection::Deny)),
        }
    }
}

fn version(path: &Path) -> io::Result<(u64, Option<SystemTime>)> {
    path.metadata()
        .map(|metadata| (metadata.len(), metadata.modified().ok()))
}

/// The content, and whether it was compressed. The first bytes tell, whatever the file's name.
fn decompressed(path: &Path) -> io::Result<(Box<dyn BufRead>, bool)> {
    let mut file = BufReader::new(File::open(path)?);
    Ok(match file.fill_buf()? {
        // The signatures of gzip, zstd, an OLE compound file and Parquet, in that order.
        [0x1F, 0x8B, ..] => (
            Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(file))),
            true,
        ),
        [0x28, 0xB5, 0x2F, 0xFD, ..] => (
            Box::new(BufReader::new(zstd::Decoder::with_buffer(file)?)),
            true,
        ),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            return Err(io::Error::other(
                "it is an old or an encrypted Excel workbook; save it as xlsx or CSV",
            ));
        }
        [b'P', b'A', b'R', b'1', 0x15, ..] => {
            return Err(io::Error::other("it is Parquet, not text"));
        }
        _ => (Box::new(file), false),
    })
}

/// The encoding that a byte order mark names, or that the zero bytes of UTF-16 give away.
fn marked_encoding(start: &[u8]) -> Option<&'static Encoding> {
    // Without a mark, UTF-16 shows in the zero byte that each ASCII character has.
    let has_zeros = |side: usize| {
        let bytes = start.iter().skip(side).step_by(2);
        start.len() >= 4 && 4 * bytes.filter(|&&byte| byte == 0).count() > start.len()
    };
    let marked = Encoding::for_bom(start).map(|(encoding, _)| encoding);
    marked
        .or(has_zeros(1).then_some(UTF_16LE))
        .or(has_zeros(0).then_some(UTF_16BE))
}

/// A new temporary file.
fn scratch() -> io::Result<io::BufWriter<NamedTempFile>> {
    Ok(io::BufWriter::with_capacity(
        BLOCK_BYTES,
        NamedTempFile::with_prefix("skyline-")?,
    ))
}

#[cfg(not(feature = "encodings"))]
fn copy(
    mut content: Box<dyn BufRead>,
    encoding: &'static Encoding,
    workers: &Workers,
) -> io::Result<TempPath> {
    if encoding != UTF_8 {
        return Err(io::Error::other(crate::encoding::REFUSAL));
    }
    let mut copy = scratch()?;
    while workers.check().is_ok() {
        let input = content.fill_buf()?;
        if input.is_empty() {
            return Ok(copy.into_inner()?.into_temp_path());
        }
        copy.write_all(input)?;
        let len = input.len();
        content.consume(len);
    }
    Err(io::ErrorKind::Interrupted.into())
}

#[cfg(feature = "encodings")]
fn copy(
    mut content: Box<dyn BufRead>,
    encoding: &'static Encoding,
    workers: &Workers,
) -> io::Result<TempPath> {
    let mut copy = scratch()?;
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut decoded = vec![0; 1 << 16];
    let mut lines = 1;
    while workers.check().is_ok() {
        let input = content.fill_buf()?;
        let is_last = input.is_empty();
        let (outcome, read, output) = match encoding == UTF_8 {
            // UTF-8 is copied unchecked. Type inference checks it, and may yet find a code page.
            true => (DecoderResult::InputEmpty, input.len(), input),
            false => {
                let (outcome, read, written) =
                    decoder.decode_to_utf8_without_replacement(input, &mut decoded, is_last);
                (outcome, read, &decoded[..written])
            }
        };
        copy.write_all(output)?;
        lines += memchr::memchr_iter(b'\n', output).count();
        content.consume(read);
        match outcome {
            DecoderResult::Malformed(..) => {
                let message = format!(
                    "line {lines} is not {}; give the encoding to read_csv",
                    encoding.name()
                );
                return Err(io::Error::other(message));
            }
            DecoderResult::InputEmpty if is_last => return Ok(copy.into_inner()?.into_temp_path()),
            _ => {}
        }
    }
    Err(io::ErrorKind::Interrupted.into())
}
