//! Files that are written under another name, and take their place only when they are whole.
//!
//! When a query fails midway, DataFusion still finishes the file that it was writing, over any file
//! of that name.

use std::path::PathBuf;
use std::sync::Arc;
use std::{fmt, fs, io};

use async_trait::async_trait;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store;
use datafusion::object_store::local::LocalFileSystem;
use datafusion::object_store::path::Path;
use datafusion::object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult,
};
use datafusion::prelude::SessionContext;
use futures::stream::BoxStream;
use parking_lot::Mutex;

/// A file that is being written under a temporary name. Dropped without [`Self::commit`], it
/// leaves nothing behind.
#[derive(Debug)]
pub(crate) struct StagedFile {
    /// Beside the destination, and deleted with all that is in it.
    folder: tempfile::TempDir,
    destination: PathBuf,
}

impl StagedFile {
    /// If `file` is a link, its target is what will be replaced.
    pub(crate) fn try_new(file: &std::path::Path) -> io::Result<Self> {
        let reserve = || {
            let destination = fs::canonicalize(file).or_else(|_| std::path::absolute(file))?;
            if destination.exists() && !destination.is_file() {
                return Err(io::Error::other("it is no regular file"));
            }
            let parent = destination.parent().unwrap_or(&destination);
            fs::create_dir_all(parent)?;
            // The error's own text names the temporary folder.
            let folder = tempfile::Builder::new()
                .prefix(".skyline-")
                .tempdir_in(parent)
                .map_err(|error| error.kind())?;
            Ok(Self {
                folder,
                destination,
            })
        };
        reserve().map_err(|error| cannot_write(file, error))
    }

    /// Where to write the content.
    pub(crate) fn path(&self) -> PathBuf {
        self.folder.path().join("partial")
    }

    /// Puts the file in place, with the permissions of the one that it replaces.
    pub(crate) fn commit(self) -> io::Result<()> {
        if let Ok(old) = fs::metadata(&self.destination) {
            // Some file systems have no permissions to set.
            let _ = fs::set_permissions(self.path(), old.permissions());
        }
        fs::rename(self.path(), &self.destination)
            .map_err(|error| cannot_write(&self.destination, error))
    }
}

fn cannot_write(file: &std::path::Path, error: io::Error) -> io::Error {
    io::Error::other(format!("cannot write '{}': {error}", file.display()))
}

/// The object store for local files. It writes each as a [`StagedFile`] until its statement succeeds.
#[derive(Debug, Default)]
pub(crate) struct StagingStore {
    local: LocalFileSystem,
    staged: Mutex<Vec<StagedFile>>,
    /// Why the last file could not be created.
    refusal: Mutex<Option<String>>,
}

impl StagingStore {
    /// Makes a new one the context's store for local files.
    pub(crate) fn install(context: &SessionContext) -> Arc<Self> {
        let store = Arc::new(Self::default());
        context.register_object_store(ObjectStoreUrl::local_filesystem().as_ref(), store.clone());
        store
    }

    /// Puts all that has been written in its place.
    pub(crate) fn commit(&self) -> io::Result<()> {
        self.staged
            .lock()
            .drain(..)
            .try_for_each(StagedFile::commit)
    }

    /// Why the last file could not be created.
    pub(crate) fn take_refusal(&self) -> Option<String> {
        self.refusal.lock().take()
    }

    /// Deletes all that has been written since the last commit.
    pub(crate) fn discard(&self) {
        self.staged.lock().clear();
        self.take_refusal();
    }

    /// The temporary path to write in place of `location`.
    fn stage(&self, location: &Path) -> object_store::Result<Path> {
        let file =
            StagedFile::try_new(&self.local.path_to_filesystem(location)?).map_err(|error| {
                *self.refusal.lock() = Some(error.to_string());
                object_store::Error::Generic {
                    store: "local",
                    source: error.into(),
                }
            })?;
        let path = Path::from_absolute_path(file.path())?;
        self.staged.lock().push(file);
        Ok(path)
    }
}

/// The library knows a local store by this text, and reads its files faster.
impl fmt::Display for StagingStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.local.fmt(f)
    }
}

#[async_trait]
impl ObjectStore for StagingStore {
    async fn put_opts(
        &self,
        location: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> object_store::Result<PutResult> {
        self.local
            .put_opts(&self.stage(location)?, payload, options)
            .await
    }

    async fn put_multipart_opts(
        &self,
        location: &Path,
        options: PutMultipartOptions,
    ) -> object_store::Result<Box<dyn MultipartUpload>> {
        self.local
            .put_multipart_opts(&self.stage(location)?, options)
            .await
    }

    async fn get_opts(
        &self,
        location: &Path,
        options: GetOptions,
    ) -> object_store::Result<GetResult> {
        self.local.get_opts(location, options).await
    }

    async fn get_ranges(
        &self,
        location: &Path,
        ranges: &[std::ops::Range<u64>],
    ) -> object_store::Result<Vec<bytes::Bytes>> {
        self.local.get_ranges(location, ranges).await
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, object_store::Result<Path>>,
    ) -> BoxStream<'static, object_store::Result<Path>> {
        self.local.delete_stream(locations)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, object_store::Result<ObjectMeta>> {
        self.local.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> object_store::Result<ListResult> {
        self.local.list_with_delimiter(prefix).await
    }

    async fn copy_opts(
        &self,
        from: &Path,
        to: &Path,
        options: CopyOptions,
    ) -> object_store::Result<()> {
        self.local.copy_opts(from, to, options).await
    }
}
