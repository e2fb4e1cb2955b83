//! Tells versions of a local file apart, where its size and time of modification do not.

use std::path::Path;
use std::{fs, io};

/// One version of a local file.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Stamp {
    size: u64,
    pub(crate) changed: Option<i64>,
}

impl Stamp {
    pub(crate) fn of(path: &Path) -> io::Result<Self> {
        Ok(Self::from(&fs::metadata(path)?))
    }
}

impl From<&fs::Metadata> for Stamp {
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
