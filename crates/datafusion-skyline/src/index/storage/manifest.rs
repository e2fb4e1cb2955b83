//! What an index is, and which segments it has. These types are a stored format: see
//! `docs/indexes.md` before changing one.
//!
//! A segment is one immutable Parquet file of an index. Its *blocks* are its row groups, and its
//! *sources* are the table's files that it was built from.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Corruption;
use super::source::SourceFile;
use crate::spec::IndexDirection;

const FORMAT: u64 = 1;

/// The description of an index: its definition, its table and its segments.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// The text of CREATE INDEX from `USING` on, as it was written.
    pub(crate) definition: String,
    pub(crate) origin: TableOrigin,
    pub(crate) layout: IndexLayout,
    /// The largest comes first.
    pub(crate) segments: Vec<SegmentEntry>,
}

/// Where the table's files are, for a session that does not have the table.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct TableOrigin {
    pub(crate) table: String,
    /// The URLs of the table, each with its glob pattern if it has one.
    pub(crate) urls: Vec<(String, Option<String>)>,
    pub(crate) extension: String,
    pub(crate) partition_columns: Vec<String>,
}

/// The kind of an index, with the names of the columns that it is ordered by.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum IndexLayout {
    Skyline {
        dimensions: Vec<(String, IndexDirection)>,
    },
    /// The first `depth` rows by the weighted sum, highest first.
    Rank {
        weights: Vec<(String, f64)>,
        depth: Option<u64>,
    },
    Sums {
        value: String,
        key: String,
        partition: Option<String>,
    },
}

/// The manifest's record of one segment. Blocks go by their positions in the segment's file.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SegmentEntry {
    pub(crate) number: u64,
    /// The CRC-32 of its file of checksums.
    pub(crate) checksum: u32,
    pub(crate) sources: Vec<SourceFile>,
    /// For a column, the blocks that hold a NaN in it. Parquet's statistics leave those out.
    pub(crate) nans: BTreeMap<String, Vec<usize>>,
    pub(crate) contents: SegmentContents,
}

/// Which blocks of a segment hold what, for each [`IndexLayout`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum SegmentContents {
    /// Each row from the end of `barrier` on is dominated by a row in `barrier`.
    Skyline { barrier: Option<Range<usize>> },
    Rank {
        /// Whether rows were left out. None of them scores higher than the last row.
        is_cut: bool,
        /// For each weight, the least and the greatest value among the rows with a finite score.
        domain: Vec<(f64, f64)>,
    },
    Sums {
        /// The pairs of a partition and a source that has rows in it, by partition.
        directory: Range<usize>,
        /// All sums, by key.
        probes: Range<usize>,
        /// Each partition's sums, NULL first and then descending.
        lists: Vec<Range<usize>>,
    },
}

impl SegmentEntry {
    /// The number of rows in the segment's sources.
    pub(crate) fn rows(&self) -> u64 {
        self.rows_where(|_| true)
    }

    /// The number of rows in those of the segment's sources that pass `test`.
    pub(crate) fn rows_where(&self, test: impl Fn(&SourceFile) -> bool) -> u64 {
        let sources = self.sources.iter().filter(|source| test(source));
        sources.map(|source| source.rows).sum()
    }
}

/// What the manifest's file holds: the format's version, and the manifest under a checksum.
#[derive(Serialize, Deserialize)]
struct Envelope {
    format: u64,
    /// The CRC-32 of the text of `index`.
    checksum: u32,
    index: Box<RawValue>,
}

impl Manifest {
    pub(super) fn to_json(&self) -> serde_json::Result<String> {
        let index = serde_json::value::to_raw_value(self)?;
        serde_json::to_string(&Envelope {
            format: FORMAT,
            checksum: crc32fast::hash(index.get().as_bytes()),
            index,
        })
    }

    pub(super) fn from_json(json: &[u8]) -> Result<Self, Corruption> {
        /// The one field that every version of the format has.
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        let damaged =
            || Corruption::new("its manifest is damaged; drop the index and create it again");
        match serde_json::from_slice(json).map_err(|_| damaged())? {
            Version { format: FORMAT } => {}
            Version { format } => {
                return Err(Corruption(format!(
                    "it has format version {format}, and this release reads version {FORMAT}"
                )));
            }
        }
        let Envelope {
            checksum, index, ..
        } = serde_json::from_slice(json).map_err(|_| damaged())?;
        let is_intact = crc32fast::hash(index.get().as_bytes()) == checksum;
        serde_json::from_str(index.get())
            .ok()
            .filter(|_| is_intact)
            .ok_or_else(damaged)
    }
}
