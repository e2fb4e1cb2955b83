//! What an index is, and which segments it has. These types are a stored format: see
//! `docs/indexes.md` before changing one.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Corruption;
use super::source::Source;
use crate::spec::IndexDirection;

const FORMAT: u64 = 1;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// From `USING` on, as it was written.
    pub(crate) definition: String,
    pub(crate) origin: Origin,
    pub(crate) layout: Layout,
    /// Largest first.
    pub(crate) segments: Vec<Entry>,
}

/// Enough to find the table's files in a session that does not have the table.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub(crate) table: String,
    /// Each with its pattern, if it has one.
    pub(crate) urls: Vec<(String, Option<String>)>,
    pub(crate) extension: String,
    pub(crate) partition_columns: Vec<String>,
}

/// Columns go by their names.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Layout {
    Skyline {
        dimensions: Vec<(String, IndexDirection)>,
    },
    /// By the weighted sum, highest first.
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

/// One segment. Blocks go by their positions in its file.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) number: u64,
    /// Of its file of checksums.
    pub(crate) checksum: u32,
    pub(crate) sources: Vec<Source>,
    /// For a column, the blocks that hold a NaN in it. Parquet's statistics leave those out.
    pub(crate) nans: BTreeMap<String, Vec<usize>>,
    pub(crate) contents: Contents,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Contents {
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

impl Entry {
    /// Those of its sources.
    pub(crate) fn rows(&self) -> u64 {
        self.sources.iter().map(|source| source.rows).sum()
    }
}

#[derive(Serialize, Deserialize)]
struct Envelope {
    format: u64,
    /// Of the text of `index`.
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
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        let damaged =
            || Corruption::of("its manifest is damaged; drop the index and create it again");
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
