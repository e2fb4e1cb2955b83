//! Lets Parquet's blocking reader, on one of Tokio's blocking threads, read from an object store.

use std::collections::VecDeque;
use std::io;
use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::reader::{ChunkReader, Length};
use parking_lot::Mutex;
use tokio::runtime::Handle;

const MIN_BUFFER_BYTES: u64 = 16 << 10;

/// Some bytes of a file, after the offset at which they start.
type Buffer = (u64, Bytes);

/// A file in any store for a blocking reader, with a read-ahead buffer for each column.
#[derive(Clone)]
pub(super) struct BufferedFile {
    size: u64,
    buffer_bytes: u64,
    max_buffers: usize,
    shared: Arc<Mutex<ReadAhead>>,
}

/// What the cursors of one file share.
struct ReadAhead {
    reader: Box<dyn AsyncFileReader + Send>,
    /// Oldest first.
    buffers: VecDeque<Buffer>,
}

impl BufferedFile {
    /// For a file of `size` bytes, of which `columns` are read with about `total_bytes` of buffers.
    pub(super) fn new(
        reader: Box<dyn AsyncFileReader + Send>,
        size: u64,
        columns: usize,
        total_bytes: u64,
    ) -> Self {
        let buffers = VecDeque::new();
        Self {
            size,
            buffer_bytes: MIN_BUFFER_BYTES.max(total_bytes / columns.max(1) as u64),
            max_buffers: columns,
            shared: Arc::new(Mutex::new(ReadAhead { reader, buffers })),
        }
    }
}

impl Length for BufferedFile {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for BufferedFile {
    type T = FileCursor;

    fn get_read(&self, offset: u64) -> ParquetResult<FileCursor> {
        let file = self.clone();
        Ok(FileCursor { file, offset })
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        if start.saturating_add(length as u64) > self.size {
            return Err(ParquetError::EOF("a page runs past the file's end".into()));
        }
        // A copy, since string views would keep the whole buffer alive unseen.
        let mut bytes = vec![0; length];
        self.get_read(start)?.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// A position in a [`BufferedFile`].
pub(super) struct FileCursor {
    file: BufferedFile,
    offset: u64,
}

impl Read for FileCursor {
    fn read(&mut self, target: &mut [u8]) -> io::Result<usize> {
        let Self { file, offset } = self;
        if *offset >= file.size {
            return Ok(0);
        }
        let ReadAhead { reader, buffers } = &mut *file.shared.lock();
        let end_of = |(start, bytes): &Buffer| start + bytes.len() as u64;
        let holds = |buffer: &&Buffer| (buffer.0..end_of(buffer)).contains(offset);
        let (start, bytes) = match buffers.iter().find(holds).cloned() {
            Some(buffer) => buffer,
            None => {
                // A column is read forwards, so the buffer that ends here has served.
                buffers.retain(|buffer| end_of(buffer) != *offset);
                buffers.drain(..buffers.len().saturating_sub(file.max_buffers));
                let range = *offset..file.size.min(*offset + file.buffer_bytes);
                let bytes = Handle::current().block_on(reader.get_bytes(range))?;
                buffers.push_back((*offset, bytes.clone()));
                (*offset, bytes)
            }
        };
        let length = (&bytes[(*offset - start) as usize..]).read(target)?;
        *offset += length as u64;
        Ok(length)
    }
}
