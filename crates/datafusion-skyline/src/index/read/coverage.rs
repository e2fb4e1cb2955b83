//! Which of a scan's files the segments of an index stand in for.
//!
//! A segment is one immutable file of an index, and its sources are the table's files that it was
//! built from. The rows of a source that has changed, or that the scan does not read, are *masked*:
//! left out of the answer.

use std::collections::HashMap;
use std::sync::Arc;

use crate::index::storage::{
    Corruption, IndexFolder, IndexLayout, Manifest, Segment, SegmentCache, SegmentContents,
    SourceFile,
};
use crate::scan::ParquetScan;

/// A segment, with its sources matched to the files of one scan.
#[derive(Debug, Clone)]
pub(crate) struct MatchedSegment {
    pub(crate) segment: Arc<Segment>,
    /// For each of its sources, which of the scan's files it is. The rows of any other are masked.
    pub(crate) files: Vec<Option<usize>>,
}

impl MatchedSegment {
    /// Whether no row is masked.
    pub(crate) fn is_whole(&self) -> bool {
        !self.files.contains(&None)
    }
}

/// An index, with those of its segments that serve one scan.
#[derive(Debug)]
pub(crate) struct IndexCoverage {
    pub(crate) name: String,
    pub(crate) layout: IndexLayout,
    pub(crate) segments: Vec<MatchedSegment>,
}

impl IndexCoverage {
    /// Opens the segments that have some of `files`, which gives the position of each in the scan.
    /// A segment that would be mostly masked is left out.
    pub(crate) fn open(
        folder: &IndexFolder,
        manifest: Manifest,
        files: &HashMap<&SourceFile, usize>,
        cache: &SegmentCache,
    ) -> Result<Self, Corruption> {
        let mut segments = Vec::new();
        for entry in &manifest.segments {
            let live = entry.rows_where(|source| files.contains_key(source));
            // Masked rows cost grouped sums nothing: the sums of other files are not read.
            if live > 0
                && (4 * live >= entry.rows()
                    || matches!(entry.contents, SegmentContents::Sums { .. }))
            {
                let segment = cache.open(folder, entry)?;
                // Loads the rows that every query needs, so that damage to them shows now.
                segment.resident()?;
                let position = |source| files.get(source).copied();
                let files = entry.sources.iter().map(position).collect();
                segments.push(MatchedSegment { segment, files });
            }
        }
        Ok(Self {
            name: folder.name.clone(),
            layout: manifest.layout,
            segments,
        })
    }

    /// Whether every segment has the columns that `scan` reads, with the same types.
    pub(crate) fn has_columns_of(&self, scan: &ParquetScan) -> bool {
        let has_all = |matched: &MatchedSegment| {
            scan.columns_read().into_iter().all(|column| {
                matched
                    .segment
                    .position(scan.table_schema(), column)
                    .is_some()
            })
        };
        self.segments.iter().all(has_all)
    }
}

/// For each of a scan's `files`, whether one of `segments` has it.
pub(crate) fn covered<'a>(
    files: usize,
    segments: impl IntoIterator<Item = &'a MatchedSegment>,
) -> Vec<bool> {
    let mut covered = vec![false; files];
    segments
        .into_iter()
        .flat_map(|matched| matched.files.iter().flatten())
        .for_each(|&file| covered[file] = true);
    covered
}

/// The scan of the files that are not `covered`, if there are any.
pub(crate) fn uncovered(scan: &ParquetScan, covered: &[bool]) -> Option<ParquetScan> {
    covered
        .contains(&false)
        .then(|| scan.with_files((0..covered.len()).filter(|&file| !covered[file])))
}

/// Why an index that fails [`IndexCoverage::has_columns_of`] does not serve.
pub(crate) const CHANGED_COLUMNS: &str =
    "the table's columns have changed; REFRESH INDEX rebuilds it";
