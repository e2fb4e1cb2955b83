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

/// A file to be. Dropped without [`Self::commit`], it leaves nothing behind.
#[derive(Debug)]
pub struct Draft {
    /// Beside the destination, and deleted with all that is in it.
    folder: tempfile::TempDir,
    destination: PathBuf,
}

impl Draft {
    /// If `file` is a link, the draft is for its target.
    pub fn of(file: &std::path::Path) -> io::Result<Self> {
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

    /// Where to write it.
    pub fn path(&self) -> PathBuf {
        self.folder.path().join("partial")
    }

    /// Puts it in place, with the permissions of the file that it replaces.
    pub fn commit(self) -> io::Result<()> {
        if let Ok(old) = fs::metadata(&self.destination) {
            // Some file systems have none to set.
            let _ = fs::set_permissions(self.path(), old.permissions());
        }
        fs::rename(self.path(), &self.destination)
            .map_err(|error| cannot_write(&self.destination, error))
    }
}

fn cannot_write(file: &std::path::Path, error: io::Error) -> io::Error {
    io::Error::other(format!("cannot write '{}': {error}", file.display()))
}

/// The local files, where each is written as a [`Draft`] until its statement succeeds.
#[derive(Debug, Default)]
pub struct StagingStore {
    files: LocalFileSystem,
    drafts: Mutex<Vec<Draft>>,
    refusal: Mutex<Option<String>>,
}

impl StagingStore {
    /// Makes it the context's store for local files.
    pub fn install(context: &SessionContext) -> Arc<Self> {
        let store = Arc::new(Self::default());
        context.register_object_store(ObjectStoreUrl::local_filesystem().as_ref(), store.clone());
        store
    }

    /// Puts all that has been written in its place.
    pub fn commit(&self) -> io::Result<()> {
        self.drafts.lock().drain(..).try_for_each(Draft::commit)
    }

    /// Why a file could not be started. Of that, DataFusion's error says only that a write failed.
    pub fn take_refusal(&self) -> Option<String> {
        self.refusal.lock().take()
    }

    /// Deletes all that has been written since the last commit.
    pub fn discard(&self) {
        self.drafts.lock().clear();
        self.take_refusal();
    }

    fn stage(&self, location: &Path) -> object_store::Result<Path> {
        let draft = Draft::of(&self.files.path_to_filesystem(location)?).map_err(|error| {
            *self.refusal.lock() = Some(error.to_string());
            object_store::Error::Generic {
                store: "local",
                source: error.into(),
            }
        })?;
        let path = Path::from_absolute_path(draft.path())?;
        self.drafts.lock().push(draft);
        Ok(path)
    }
}

impl fmt::Display for StagingStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.files.fmt(f)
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
        self.files
            .put_opts(&self.stage(location)?, payload, options)
            .await
    }

    async fn put_multipart_opts(
        &self,
        location: &Path,
        options: PutMultipartOptions,
    ) -> object_store::Result<Box<dyn MultipartUpload>> {
        self.files
            .put_multipart_opts(&self.stage(location)?, options)
            .await
    }

    async fn get_opts(
        &self,
        location: &Path,
        options: GetOptions,
    ) -> object_store::Result<GetResult> {
        self.files.get_opts(location, options).await
    }

    async fn get_ranges(
        &self,
        location: &Path,
        ranges: &[std::ops::Range<u64>],
    ) -> object_store::Result<Vec<bytes::Bytes>> {
        self.files.get_ranges(location, ranges).await
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, object_store::Result<Path>>,
    ) -> BoxStream<'static, object_store::Result<Path>> {
        self.files.delete_stream(locations)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, object_store::Result<ObjectMeta>> {
        self.files.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> object_store::Result<ListResult> {
        self.files.list_with_delimiter(prefix).await
    }

    async fn copy_opts(
        &self,
        from: &Path,
        to: &Path,
        options: CopyOptions,
    ) -> object_store::Result<()> {
        self.files.copy_opts(from, to, options).await
    }
}
