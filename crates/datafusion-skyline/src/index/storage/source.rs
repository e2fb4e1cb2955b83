//! Tells whether a file is still the one that was indexed.

use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::ObjectMeta;
use datafusion::object_store::local::LocalFileSystem;
use serde::{Deserialize, Serialize};

use crate::scan::ParquetScan;
use crate::workarounds::scans::FileStamp;

/// The fingerprint of one version of a table's file. Times are nanoseconds since 1970.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct SourceFile {
    pub(crate) url: String,
    pub(crate) rows: u64,
    size: u64,
    modified: i64,
    e_tag: Option<String>,
    /// The `ctime` of a local file. A program can set the time of modification back, but not this.
    pub(crate) changed: Option<i64>,
}

impl SourceFile {
    /// The files of `scan` as they are now.
    pub(crate) fn all_in(scan: &ParquetScan) -> Vec<Self> {
        let files = scan.table.files.iter().map(|(file, footer)| {
            let rows = footer.file_metadata().num_rows().max(0) as u64;
            Self::new(&scan.table.store, &file.object_meta, rows)
        });
        files.collect()
    }

    fn new(store: &ObjectStoreUrl, file: &ObjectMeta, rows: u64) -> Self {
        let is_local = *store == ObjectStoreUrl::local_filesystem();
        let path = LocalFileSystem::new().path_to_filesystem(&file.location);
        let path = path.ok().filter(|_| is_local);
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
