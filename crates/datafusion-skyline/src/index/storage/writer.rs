//! Writes sorted rows as a segment, and decides where one block ends and the next begins.
//!
//! A segment is one Parquet file of an index, and a block is a row group of it. A *section* is a
//! run of blocks whose rows have one value in a chosen column.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::partition;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::checksums::ChecksumWriter;
use crate::workarounds::scans::has_nan;

/// A Parquet file holds 32,767 row groups. These two limits leave the rest for blocks that end
/// because they are full.
const MAX_SECTIONS: usize = 4000;
const MAX_BLOCKS_AT_BOUNDARIES: usize = 12_000;

/// How a sorted stream of rows is cut into blocks. Any columns that the stream has beyond the
/// segment's serve only for the cutting, and are not stored.
#[derive(Debug, Clone)]
pub(crate) struct BlockPolicy {
    /// Each value of this column starts a section, and with it a block.
    pub(crate) section: Option<usize>,
    /// Pairs of a column and a count. A block ends where the column changes, if the block has at
    /// least that many rows.
    pub(crate) boundaries: Vec<(usize, usize)>,
    /// The most rows in a section's first block, and in any. Each may hold twice what the last did.
    pub(crate) rows: Range<usize>,
}

/// Writes one segment from one or more sorted streams.
pub(crate) struct SegmentWriter {
    file: ArrowWriter<ChecksumWriter>,
    schema: SchemaRef,
    nans: BTreeMap<String, Vec<usize>>,
    /// The value and the first block of each section of the current stream.
    sections: Vec<(ScalarValue, usize)>,
    /// The last row's values in the columns that the policy cuts by.
    last_keys: Vec<ScalarValue>,
}

/// What the manifest must record of a finished segment: see its `SegmentEntry`.
pub(crate) struct WrittenSegment {
    pub(crate) checksum: u32,
    pub(crate) nans: BTreeMap<String, Vec<usize>>,
}

impl SegmentWriter {
    pub(crate) fn create(path: &Path, schema: &Schema) -> Result<Self> {
        let fields = schema
            .fields()
            .iter()
            .map(|field| Field::clone(field).with_nullable(true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        // Blocks are small, and are read for their latency.
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true)
            .set_max_row_group_row_count(None)
            .set_dictionary_enabled(false);
        for field in schema
            .fields()
            .iter()
            .filter(|field| !field.data_type().is_primitive())
        {
            properties =
                properties.set_column_dictionary_enabled(field.name().as_str().into(), true);
        }
        let file = ArrowWriter::try_new(
            ChecksumWriter::create(path)?,
            Arc::clone(&schema),
            Some(properties.build()),
        )?;
        Ok(Self {
            file,
            schema,
            nans: BTreeMap::new(),
            sections: Vec::new(),
            last_keys: Vec::new(),
        })
    }

    fn blocks(&self) -> usize {
        self.file.flushed_row_groups().len()
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch, policy: &BlockPolicy) -> Result<()> {
        let boundaries = policy
            .section
            .map(|section| (section, 0))
            .into_iter()
            .chain(policy.boundaries.iter().copied());
        let (keys, min_rows): (Vec<_>, Vec<_>) = boundaries
            .map(|(column, rows)| (Arc::clone(batch.column(column)), rows))
            .unzip();
        let runs = match keys.is_empty() {
            true => std::iter::once(0..batch.num_rows()).collect(),
            false => partition(&keys)?.ranges(),
        };
        let rows = RecordBatch::try_new(
            Arc::clone(&self.schema),
            batch.columns()[..self.schema.fields().len()].to_vec(),
        )?;
        for run in runs {
            let values = keys
                .iter()
                .map(|key| ScalarValue::try_from_array(key, run.start))
                .collect::<Result<Vec<_>>>()?;
            let changed = values
                .iter()
                .zip(&self.last_keys)
                .position(|(value, last)| value != last);
            if self.sections.is_empty() || (policy.section.is_some() && changed == Some(0)) {
                self.start_section(values.first().cloned().unwrap_or(ScalarValue::Null))?;
            } else if changed.is_some_and(|key| self.file.in_progress_rows() >= min_rows[key])
                && self.blocks() < MAX_BLOCKS_AT_BOUNDARIES
            {
                self.file.flush()?;
            }
            self.last_keys = values;
            self.append(rows.slice(run.start, run.len()), policy)?;
        }
        Ok(())
    }

    fn start_section(&mut self, value: ScalarValue) -> Result<()> {
        if self.sections.len() == MAX_SECTIONS {
            return exec_err!(
                "an index takes {MAX_SECTIONS} partitions at most; partition by something coarser"
            );
        }
        self.file.flush()?;
        self.sections.push((value, self.blocks()));
        Ok(())
    }

    fn append(&mut self, mut rows: RecordBatch, policy: &BlockPolicy) -> Result<()> {
        while rows.num_rows() > 0 {
            let earlier = self.blocks() - self.sections.last().map_or(0, |&(_, first)| first);
            // The size doubles with each block; the cap of 20 keeps the shift from overflowing.
            let budget = (policy.rows.start << earlier.min(20)).min(policy.rows.end)
                - self.file.in_progress_rows();
            let part = rows.slice(0, budget.min(rows.num_rows()));
            let block = self.blocks();
            for (field, column) in self.schema.fields().iter().zip(part.columns()) {
                if has_nan(column) {
                    let blocks = self.nans.entry(field.name().clone()).or_default();
                    blocks.extend((blocks.last() != Some(&block)).then_some(block));
                }
            }
            self.file.write(&part)?;
            if part.num_rows() == budget {
                self.file.flush()?;
            }
            rows = rows.slice(part.num_rows(), rows.num_rows() - part.num_rows());
        }
        Ok(())
    }

    /// Ends a stream, and gives the value and the blocks of each of its sections.
    pub(crate) fn end_stream(&mut self) -> Result<Vec<(ScalarValue, Range<usize>)>> {
        self.file.flush()?;
        let ends: Vec<_> = self
            .sections
            .iter()
            .skip(1)
            .map(|&(_, start)| start)
            .chain([self.blocks()])
            .collect();
        Ok(self
            .sections
            .drain(..)
            .zip(ends)
            .map(|((value, start), end)| (value, start..end))
            .collect())
    }

    pub(crate) fn finish(self) -> Result<WrittenSegment> {
        Ok(WrittenSegment {
            checksum: self.file.into_inner()?.finish()?,
            nans: self.nans,
        })
    }
}
