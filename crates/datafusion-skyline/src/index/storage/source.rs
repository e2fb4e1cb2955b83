//! Tells whether a file is still the one that was indexed.

use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::ObjectMeta;
use datafusion::object_store::local::LocalFileSystem;
use serde::{Deserialize, Serialize};

use crate::workarounds::scans::FileStamp;

/// One version of one of a table's files. Times are nanoseconds since 1970.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Source {
    pub(crate) url: String,
    pub(crate) rows: u64,
    size: u64,
    modified: i64,
    e_tag: Option<String>,
    /// Of a local file. A program can set the time of modification back, but not this one.
    pub(crate) changed: Option<i64>,
}

impl Source {
    pub(crate) fn of(store: &ObjectStoreUrl, file: &ObjectMeta, rows: u64) -> Self {
        let is_local = *store == ObjectStoreUrl::local_filesystem();
        let path = is_local
            .then(|| {
                LocalFileSystem::new()
                    .path_to_filesystem(&file.location)
                    .ok()
            })
            .flatten();
        Self {
            url: format!("{store}{}", file.location),
            rows,
            size: file.size,
            modified: file.last_modified.timestamp_nanos_opt().unwrap_or_default(),
            e_tag: file.e_tag.clone(),
            changed: path.and_then(|path| FileStamp::from_path(&path).ok()?.changed),
        }
    }
}
