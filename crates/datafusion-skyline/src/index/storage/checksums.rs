//! Files with a CRC-32 for each page, kept in a file beside them. Parquet has no sum over its
//! footer, and one flipped bit there would hide a row group. A page here is any `PAGE_BYTES` bytes,
//! and no page of Parquet's.

use std::fs::File;
use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::{fs, io};

use bytes::Bytes;
use crc32fast::Hasher;
use parking_lot::Mutex;

use super::folder::CHECKSUMS;

const PAGE_BYTES: usize = 8192;

/// Writes a file, and beside it the checksum of each page.
pub(super) struct ChecksumWriter {
    file: BufWriter<File>,
    path: PathBuf,
    sums: Vec<u8>,
    page: Hasher,
    filled: usize,
}

impl ChecksumWriter {
    pub(super) fn create(path: &Path) -> io::Result<Self> {
        let file = BufWriter::with_capacity(1 << 20, File::create_new(path)?);
        Ok(Self {
            file,
            path: path.with_extension(CHECKSUMS),
            sums: Vec::new(),
            page: Hasher::new(),
            filled: 0,
        })
    }

    fn end_page(&mut self) {
        self.sums
            .extend(std::mem::take(&mut self.page).finalize().to_le_bytes());
        self.filled = 0;
    }

    /// Gives the checksum of the checksums.
    pub(super) fn finish(mut self) -> io::Result<u32> {
        if self.filled > 0 {
            self.end_page();
        }
        self.file.into_inner()?.sync_all()?;
        let mut sums = File::create_new(&self.path)?;
        sums.write_all(&self.sums)?;
        sums.sync_all()?;
        Ok(crc32fast::hash(&self.sums))
    }
}

impl Write for ChecksumWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self
            .file
            .write(&bytes[..bytes.len().min(PAGE_BYTES - self.filled)])?;
        self.page.update(&bytes[..written]);
        self.filled += written;
        if self.filled == PAGE_BYTES {
            self.end_page();
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// An open file whose every read is verified against the checksums.
#[derive(Debug)]
pub(super) struct CheckedFile {
    file: Mutex<File>,
    pub(super) len: u64,
    sums: Vec<u8>,
}

fn mismatch() -> io::Error {
    io::Error::other("a checksum does not match")
}

impl CheckedFile {
    pub(super) fn open(path: &Path, checksum: u32) -> io::Result<Self> {
        let file = File::open(path)?;
        let sums = fs::read(path.with_extension(CHECKSUMS))?;
        let len = file.metadata()?.len();
        match crc32fast::hash(&sums) == checksum
            && sums.len() as u64 == 4 * len.div_ceil(PAGE_BYTES as u64)
        {
            true => Ok(Self {
                file: Mutex::new(file),
                len,
                sums,
            }),
            false => Err(mismatch()),
        }
    }

    pub(super) fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.start > range.end || range.end > self.len {
            return Err(mismatch());
        }
        let first = range.start / PAGE_BYTES as u64;
        let start = first * PAGE_BYTES as u64;
        let end = range.end.next_multiple_of(PAGE_BYTES as u64).min(self.len);
        let mut pages = vec![0; (end - start) as usize];
        {
            let mut file = self.file.lock();
            file.seek(SeekFrom::Start(start))?;
            file.read_exact(&mut pages)?;
        }
        let mut pairs = pages
            .chunks(PAGE_BYTES)
            .zip(self.sums[4 * first as usize..].chunks(4));
        match pairs.all(|(page, sum)| crc32fast::hash(page).to_le_bytes() == sum) {
            true => Ok(Bytes::from(pages)
                .slice((range.start - start) as usize..(range.end - start) as usize)),
            false => Err(mismatch()),
        }
    }
}
