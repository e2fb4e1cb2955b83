//! Reads a segment: a Parquet file whose row groups are the blocks.
//!
//! A segment is one immutable file of an index. Some of its rows stay in memory: of a skyline index
//! the *barrier*, in which each later row has a dominator, and of grouped sums the *directory*,
//! which says which files have rows in each partition.

use std::error::Error;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use bytes::{Buf, Bytes};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReaderBuilder,
};
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::FOOTER_SIZE;
use datafusion::parquet::file::metadata::{FooterTail, ParquetMetaDataReader};
use datafusion::parquet::file::reader::{ChunkReader, Length};

use super::Corruption;
use super::checksums::CheckedFile;
use super::manifest::{SegmentContents, SegmentEntry};
use crate::workarounds::scans::{ColumnStatistics, holds_same_values};

/// An open segment, which queries share.
#[derive(Debug)]
pub(crate) struct Segment {
    pub(crate) entry: SegmentEntry,
    file: CheckedFile,
    metadata: ArrowReaderMetadata,
    /// The statistics of each column, once they were asked for.
    statistics: Vec<OnceLock<ColumnStatistics>>,
    /// The rows of its barrier or of its directory, which every query needs.
    resident: OnceLock<RecordBatch>,
}

fn damaged(entry: &SegmentEntry, cause: Box<dyn Error>) -> Corruption {
    Corruption(format!(
        "segment {} is damaged ({cause}); REFRESH INDEX with FULL rebuilds it",
        entry.number
    ))
}

impl Segment {
    pub(super) fn open(path: &Path, entry: &SegmentEntry) -> Result<Self, Corruption> {
        let open = || {
            let file = CheckedFile::open(path, entry.checksum)?;
            let end = file.len.saturating_sub(FOOTER_SIZE as u64);
            let footer =
                FooterTail::try_from(&file.read(end..file.len)?[..])?.metadata_length() as u64;
            let metadata = ParquetMetaDataReader::decode_metadata(
                &file.read(end.saturating_sub(footer)..end)?,
            )?;
            let metadata = ArrowReaderMetadata::try_new(Arc::new(metadata), Default::default())?;
            let statistics = vec![OnceLock::new(); metadata.schema().fields().len()];
            Ok(Self {
                entry: entry.clone(),
                file,
                metadata,
                statistics,
                resident: OnceLock::new(),
            })
        };
        open().map_err(|cause| damaged(entry, cause))
    }

    pub(crate) fn schema(&self) -> &SchemaRef {
        self.metadata.schema()
    }

    /// The position of a table's column, if it is stored with the same values.
    pub(crate) fn position(&self, table: &Schema, column: usize) -> Option<usize> {
        let wanted = table.field(column);
        let (position, stored) = self.schema().column_with_name(wanted.name())?;
        holds_same_values(stored.data_type(), wanted.data_type()).then_some(position)
    }

    pub(crate) fn blocks(&self) -> usize {
        self.metadata.metadata().num_row_groups()
    }

    pub(crate) fn rows_in(&self, block: usize) -> usize {
        self.metadata.metadata().row_group(block).num_rows() as usize
    }

    /// The statistics of a stored column, with an entry for each block.
    pub(crate) fn statistics(&self, column: usize) -> &ColumnStatistics {
        self.statistics[column].get_or_init(|| {
            let field = self.schema().field(column);
            let metadata = self.metadata.metadata();
            let blocks = Vec::from_iter(metadata.row_groups());
            let known = ColumnStatistics::in_footer(metadata, &blocks, field);
            let mut statistics = known
                .unwrap_or_else(|_| ColumnStatistics::unknown(field.data_type(), self.blocks()));
            if field.data_type().is_floating() {
                let nans = self.entry.nans.get(field.name());
                let has_nan =
                    |block| nans.is_some_and(|blocks| blocks.binary_search(&block).is_ok());
                statistics.may_be_nan = (0..self.blocks()).map(has_nan).collect();
            }
            statistics
        })
    }

    /// The rows of the barrier or of the directory, which stay in memory.
    pub(crate) fn resident(&self) -> Result<&RecordBatch, Corruption> {
        if let Some(rows) = self.resident.get() {
            return Ok(rows);
        }
        let blocks = match &self.entry.contents {
            SegmentContents::Skyline {
                barrier: Some(blocks),
            }
            | SegmentContents::Sums {
                directory: blocks, ..
            } => blocks.clone(),
            _ => 0..0,
        };
        let columns = Vec::from_iter(0..self.statistics.len());
        let batches = self.read(&Vec::from_iter(blocks), &columns)?;
        let rows = concat_batches(self.schema(), &batches).map_err(Corruption::new)?;
        Ok(self.resident.get_or_init(|| rows))
    }

    /// The `columns` of `blocks`, in the order given.
    pub(crate) fn read(
        &self,
        blocks: &[usize],
        columns: &[usize],
    ) -> Result<Vec<RecordBatch>, Corruption> {
        let read = || {
            let mask =
                ProjectionMask::roots(self.metadata.parquet_schema(), columns.iter().copied());
            let mut chunks = Vec::new();
            for &block in blocks {
                let block = self.metadata.metadata().row_groups().get(block);
                let leaves = block
                    .ok_or("a block is missing")?
                    .columns()
                    .iter()
                    .enumerate();
                for (_, chunk) in leaves.filter(|(leaf, _)| mask.leaf_included(*leaf)) {
                    let (start, len) = chunk.byte_range();
                    chunks.push((start, self.file.read(start..start + len)?));
                }
            }
            chunks.sort_unstable_by_key(|&(start, _)| start);
            let mut stored = columns.to_vec();
            stored.sort_unstable();
            stored.dedup();
            let order: Vec<_> = columns
                .iter()
                .map(|column| stored.partition_point(|other| other < column))
                .collect();
            let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(
                CheckedChunks(chunks),
                self.metadata.clone(),
            );
            let reader = reader
                .with_projection(mask)
                .with_row_groups(blocks.to_vec())
                .with_batch_size(16_384)
                .build()?;
            reader
                .map(|batch| Ok(batch?.project(&order)?))
                .collect::<Result<_, Box<dyn Error>>>()
        };
        read().map_err(|cause| damaged(&self.entry, cause))
    }
}

/// Column chunks that have passed their checksums, by their offsets in the file.
struct CheckedChunks(Vec<(u64, Bytes)>);

impl CheckedChunks {
    fn bytes_from(&self, start: u64, len: usize) -> Result<Bytes, ParquetError> {
        let chunk = self.0[..self.0.partition_point(|&(offset, _)| offset <= start)].last();
        let chunk = chunk
            .map(|(offset, bytes)| ((start - offset) as usize, bytes))
            .filter(|(at, bytes)| at + len <= bytes.len());
        chunk
            .map(|(at, bytes)| bytes.slice(at..))
            .ok_or_else(|| ParquetError::EOF("a page lies outside its block".to_owned()))
    }
}

impl Length for CheckedChunks {
    fn len(&self) -> u64 {
        self.0
            .last()
            .map_or(0, |(start, bytes)| start + bytes.len() as u64)
    }
}

impl ChunkReader for CheckedChunks {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.bytes_from(start, 0)?.reader())
    }

    fn get_bytes(&self, start: u64, len: usize) -> Result<Bytes, ParquetError> {
        Ok(self.bytes_from(start, len)?.slice(..len))
    }
}
