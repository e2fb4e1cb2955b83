//! One version of a file, and reads that fail once it is gone.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store;
use datafusion::object_store::local::LocalFileSystem;
use datafusion::object_store::{
    GetOptions, OBJECT_STORE_COALESCE_DEFAULT, ObjectMeta, ObjectStore, ObjectStoreExt,
    coalesce_ranges,
};

use super::FileStamp;

/// One version of a file in an object store.
#[derive(Debug, Clone)]
pub(crate) struct FileVersion {
    pub(super) file: ObjectMeta,
    store_url: ObjectStoreUrl,
    store: Arc<dyn ObjectStore>,
    /// The path and stamp (size and `ctime`) of a local file, whose size and time of modification
    /// do not tell versions apart. There is no stamp if the file has changed since it was listed.
    local: Option<(PathBuf, Option<FileStamp>)>,
}

impl FileVersion {
    /// The version that was listed, unless a local file has changed since. Listings are cached.
    pub(crate) async fn now(
        store_url: &ObjectStoreUrl,
        store: &Arc<dyn ObjectStore>,
        listed: &ObjectMeta,
    ) -> Result<Self> {
        let version = Self::listed(store_url, store, listed);
        if !matches!(version.local, Some((_, None))) {
            return Ok(version);
        }
        let file = store
            .head(&listed.location)
            .await
            .map_err(|_| version.changed())?;
        Ok(Self::listed(store_url, store, &file))
    }

    /// The version that a listing shows. If the file is no longer so, every read fails.
    pub(super) fn listed(
        store_url: &ObjectStoreUrl,
        store: &Arc<dyn ObjectStore>,
        file: &ObjectMeta,
    ) -> Self {
        // A host can put any store behind `file://`, and a store's name is all that tells.
        let disk =
            Some(LocalFileSystem::new()).filter(|disk| disk.to_string() == store.to_string());
        let path = disk.and_then(|disk| disk.path_to_filesystem(&file.location).ok());
        let is_listed = |found: &fs::Metadata| {
            let time = SystemTime::from(file.last_modified);
            found.len() == file.size && found.modified().is_ok_and(|at| at == time)
        };
        let stamped = |path: PathBuf| {
            let found = fs::metadata(&path).ok().filter(is_listed);
            (path, found.as_ref().map(FileStamp::from))
        };
        Self {
            file: file.clone(),
            store_url: store_url.clone(),
            store: Arc::clone(store),
            local: path.map(stamped),
        }
    }

    pub(super) fn url(&self) -> String {
        format!("{}{}", self.store_url, self.file.location)
    }

    /// The file's name in messages.
    pub(super) fn name(&self) -> String {
        let url = self.url();
        url.strip_prefix("file://").unwrap_or(&url).to_owned()
    }

    pub(crate) fn local_path(&self) -> Option<&Path> {
        self.local.as_ref().map(|(path, _)| &**path)
    }

    /// A key for DataFusion's caches that no other version has, and no real file.
    pub(super) fn cache_key(&self) -> object_store::path::Path {
        let ObjectMeta {
            last_modified,
            size,
            e_tag,
            ..
        } = &self.file;
        let stamp = self.local.as_ref().map(|(_, stamp)| stamp);
        let details = format!("{size} {last_modified:?} {e_tag:?} {stamp:?}");
        ["skyline", &self.url(), &details].into_iter().collect()
    }

    /// Fails if a local file has changed. After a read, it proves that the bytes were this
    /// version's.
    pub(crate) fn check_local(&self) -> Result<()> {
        let is_same = |(path, stamp): &(PathBuf, Option<FileStamp>)| {
            FileStamp::from_path(path).is_ok_and(|now| Some(now) == *stamp)
        };
        match self.local.as_ref().is_none_or(is_same) {
            true => Ok(()),
            false => Err(self.changed()),
        }
    }

    /// [`Self::check_local`] for a file in any store.
    pub(super) async fn check(&self) -> Result<()> {
        match self.local {
            Some(_) => self.check_local(),
            None => self.check_reply(&self.store.head(&self.file.location).await?),
        }
    }

    pub(super) async fn read(&self, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        if let Some(range) =
            (ranges.iter()).find(|range| range.start > range.end || range.end > self.file.size)
        {
            return Err(exec_datafusion_err!("it has no bytes {range:?}"));
        }
        if self.local.is_some() {
            let bytes = self.store.get_ranges(&self.file.location, ranges).await;
            self.check_local()?;
            return Ok(bytes?);
        }
        let fetch = |range: Range<u64>| async move {
            let options = GetOptions::new().with_range(Some(range));
            match self.store.get_opts(&self.file.location, options).await {
                Ok(reply) => {
                    self.check_reply(&reply.meta)?;
                    Ok(reply.bytes().await?)
                }
                Err(object_store::Error::NotFound { .. }) => Err(self.changed()),
                Err(error) => Err(error.into()),
            }
        };
        coalesce_ranges(ranges, fetch, OBJECT_STORE_COALESCE_DEFAULT).await
    }

    /// Fails if `reply` is of another version. Stores quote a tag, and round a time, differently in
    /// a listing and in a reply.
    fn check_reply(&self, reply: &ObjectMeta) -> Result<()> {
        let bare = |tag: &str| tag.trim_start_matches("W/").trim_matches('"').to_owned();
        let is_same = match (&self.file.e_tag, &reply.e_tag) {
            (Some(then), Some(now)) => bare(then) == bare(now),
            _ => (self.file.last_modified - reply.last_modified).num_seconds() == 0,
        };
        match is_same && reply.size == self.file.size {
            true => Ok(()),
            false => Err(self.changed()),
        }
    }

    fn changed(&self) -> DataFusionError {
        exec_datafusion_err!(
            "the file '{}' changed while it was being read; run the query again",
            self.name()
        )
    }
}
