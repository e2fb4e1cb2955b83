//! Tells versions of a local file apart, where its size and time of modification do not.

use std::path::Path;
use std::{fs, io};

/// The size and the status-change time (`ctime`) of a local file.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FileStamp {
    size: u64,
    /// In nanoseconds since 1970, where the system has it. Unlike the time of modification, a
    /// program cannot set it back.
    pub(crate) changed: Option<i64>,
}

impl FileStamp {
    pub(crate) fn from_path(path: &Path) -> io::Result<Self> {
        Ok(Self::from(&fs::metadata(path)?))
    }
}

impl From<&fs::Metadata> for FileStamp {
    fn from(file: &fs::Metadata) -> Self {
        #[cfg(unix)]
        let changed = {
            use std::os::unix::fs::MetadataExt;
            Some(
                file.ctime()
                    .saturating_mul(1_000_000_000)
                    .saturating_add(file.ctime_nsec()),
            )
        };
        #[cfg(not(unix))]
        let changed = None;
        Self {
            size: file.len(),
            changed,
        }
    }
}
