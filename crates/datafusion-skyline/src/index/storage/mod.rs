//! Indexes as they are stored.
//!
//! An index is a `folder` with a `manifest` and a few `segment`s. The manifest lists the segments.
//! A segment is a Parquet file that holds the rows of some of a table's files, reordered and cut
//! into blocks (row groups) by the `writer`. It never changes, and it stands in only for the files
//! whose fingerprints (`source`) are still those that it recorded. `columns` names the columns that
//! segments add, and `checksums` detects damage to their files.

mod checksums;
mod columns;
mod folder;
mod manifest;
mod segment;
mod source;
mod writer;

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::DataFusionError;
use parking_lot::Mutex;

pub(crate) use self::columns::{SCORE_COLUMN, SumsColumn};
pub(crate) use self::folder::{IndexFolder, WriteLock};
pub(crate) use self::manifest::{
    IndexLayout, Manifest, SegmentContents, SegmentEntry, TableOrigin,
};
pub(crate) use self::segment::Segment;
pub(crate) use self::source::SourceFile;
pub(crate) use self::writer::{BlockPolicy, SegmentWriter, WrittenSegment};
use crate::workarounds::scans::FileStamp;

/// Why an index, or a part of it, cannot be trusted.
#[derive(Debug, Clone)]
pub(crate) struct Corruption(pub(crate) String);

impl Corruption {
    fn new(cause: impl fmt::Display) -> Self {
        Self(cause.to_string())
    }

    pub(crate) fn warning(&self, index: &str) -> String {
        format!("the index {index} is ignored: {self}")
    }
}

impl fmt::Display for Corruption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Corruption {}

impl From<Corruption> for DataFusionError {
    fn from(corruption: Corruption) -> Self {
        Self::External(Box::new(corruption))
    }
}

/// The segments that a session has opened, with the stamp (size and `ctime`) of each one's file.
#[derive(Default)]
pub(crate) struct SegmentCache(Mutex<HashMap<PathBuf, (FileStamp, Arc<Segment>)>>);

impl SegmentCache {
    pub(crate) fn from_session(session: &dyn Session) -> Arc<Self> {
        session.config().get_extension().unwrap_or_default()
    }

    pub(crate) fn open(
        &self,
        folder: &IndexFolder,
        entry: &SegmentEntry,
    ) -> Result<Arc<Segment>, Corruption> {
        let path = folder.segment(entry.number);
        let stamp = FileStamp::from_path(&path)
            .map_err(|error| Corruption(format!("segment {}: {}", entry.number, error.kind())))?;
        if let Some((known, segment)) = self.0.lock().get(&path)
            && *known == stamp
            && segment.entry.checksum == entry.checksum
        {
            return Ok(Arc::clone(segment));
        }
        let segment = Arc::new(Segment::open(&path, entry)?);
        self.forget_deleted();
        self.0.lock().insert(path, (stamp, Arc::clone(&segment)));
        Ok(segment)
    }

    /// Closes the segments whose files are gone, since an open file keeps its space on the disk.
    pub(crate) fn forget_deleted(&self) {
        self.0.lock().retain(|path, _| path.exists());
    }
}
