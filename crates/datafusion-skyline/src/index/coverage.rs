//! Which of a scan's files the segments of an index speak for.

use std::collections::HashMap;
use std::sync::Arc;

use super::storage::{Cache, Contents, Corruption, Folder, Layout, Manifest, Segment, Source};
use crate::scan::Scan;

/// A segment, as one scan sees it.
#[derive(Debug, Clone)]
pub(crate) struct Part {
    pub(crate) segment: Arc<Segment>,
    /// For each of its sources, which of the scan's files it is. The rows of any other are masked.
    pub(crate) files: Vec<Option<usize>>,
}

impl Part {
    pub(crate) fn is_whole(&self) -> bool {
        !self.files.contains(&None)
    }
}

#[derive(Debug)]
pub(crate) struct Coverage {
    pub(crate) name: String,
    pub(crate) layout: Layout,
    pub(crate) parts: Vec<Part>,
}

impl Coverage {
    /// `files` numbers the scan's. A segment that would be mostly masked is left out.
    pub(crate) fn of(
        folder: &Folder,
        manifest: Manifest,
        files: &HashMap<&Source, usize>,
        cache: &Cache,
    ) -> Result<Self, Corruption> {
        let mut parts = Vec::new();
        for entry in &manifest.segments {
            let live = entry
                .sources
                .iter()
                .filter(|source| files.contains_key(source))
                .map(|source| source.rows)
                .sum::<u64>();
            // Grouped sums leave the lists of other files unread.
            if live > 0
                && (4 * live >= entry.rows() || matches!(entry.contents, Contents::Sums { .. }))
            {
                let segment = cache.open(folder, entry)?;
                segment.resident()?;
                parts.push(Part {
                    files: entry
                        .sources
                        .iter()
                        .map(|source| files.get(source).copied())
                        .collect(),
                    segment,
                });
            }
        }
        Ok(Self {
            name: folder.name.clone(),
            layout: manifest.layout,
            parts,
        })
    }

    /// Whether every segment has the columns that `scan` reads, with the same types.
    pub(crate) fn has_columns_of(&self, scan: &Scan) -> bool {
        let has_all = |part: &Part| {
            scan.columns_read()
                .into_iter()
                .all(|column| part.segment.position(scan.table_schema(), column).is_some())
        };
        self.parts.iter().all(has_all)
    }
}

/// For each of so many files, whether one of `parts` has it.
pub(crate) fn covered<'a>(files: usize, parts: impl IntoIterator<Item = &'a Part>) -> Vec<bool> {
    let mut covered = vec![false; files];
    parts
        .into_iter()
        .flat_map(|part| part.files.iter().flatten())
        .for_each(|&file| covered[file] = true);
    covered
}

/// The scan of the files that are not `covered`, if there are any.
pub(crate) fn uncovered(scan: &Scan, covered: &[bool]) -> Option<Scan> {
    covered
        .contains(&false)
        .then(|| scan.of_files((0..covered.len()).filter(|&file| !covered[file])))
}

/// Why an index that fails [`Coverage::has_columns_of`] does not serve.
pub(crate) const CHANGED_COLUMNS: &str =
    "the table's columns have changed; REFRESH INDEX rebuilds it";
