//! Works out what a path stands for: a file, a pipe, a folder, a pattern or a URL.

use std::borrow::Cow;
use std::io;
use std::path::{Path, PathBuf};

use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::object_store;
use datafusion::object_store::{ObjectMeta, ObjectStoreExt};
use futures::TryStreamExt;

use super::spool::spooled;

/// The path that stands for standard input. It is known by this text and never opened as a file, so
/// it also works on a system that has no such file.
pub(crate) const STDIN: &str = "/dev/stdin";
/// What makes a path a pattern.
const WILDCARDS: [char; 3] = ['*', '?', '['];

/// What a path stands for. The caller chooses which of several files belong to the table, since
/// that depends on the table's file format.
pub(super) enum ResolvedPath {
    /// A local file, or the copy of all that came out of a pipe.
    File(PathBuf),
    Folder(PathBuf),
    /// The local paths that match a pattern.
    Matches(Vec<PathBuf>),
    Remote(Box<ListingTableUrl>),
    /// Nothing that can be looked at, and why.
    Missing(io::Error),
}

/// Resolves `path`. A name that exists is taken literally, whatever characters it has.
pub(super) async fn resolve(session: &dyn Session, path: &str) -> Result<ResolvedPath> {
    Ok(match Path::new(path).metadata() {
        // A pipe is copied to a temporary file, which can be read many times.
        _ if is_pipe(path) => ResolvedPath::File(spooled(session, path).await?),
        Ok(found) if found.is_dir() => ResolvedPath::Folder(path.into()),
        Ok(_) => ResolvedPath::File(path.into()),
        Err(_) if is_url(path) => ResolvedPath::Remote(Box::new(remote_url(path)?)),
        Err(_) if path.contains(WILDCARDS) => ResolvedPath::Matches(paths_matching(path)?),
        Err(error) => ResolvedPath::Missing(error),
    })
}

/// Whether what is at `path` can be read only once.
pub(crate) fn is_pipe(path: &str) -> bool {
    path == STDIN
        || Path::new(path)
            .metadata()
            .is_ok_and(|found| !found.is_file() && !found.is_dir())
}

pub(super) fn is_url(path: &str) -> bool {
    path.contains("://")
}

pub(super) fn file_name(path: &Path) -> Cow<'_, str> {
    path.file_name().unwrap_or_default().to_string_lossy()
}

/// The names of the folders between `url` and an `object` that was listed under it.
pub(super) fn folders_between<'a>(
    url: &'a ListingTableUrl,
    object: &'a ObjectMeta,
) -> Vec<&'a str> {
    let mut names = Vec::from_iter(url.strip_prefix(&object.location).into_iter().flatten());
    names.pop();
    names
}

/// Expands a local pattern. By default DataFusion matches one against the entries of a single
/// folder, and would find nothing for `data/*/sales.csv`.
fn paths_matching(pattern: &str) -> Result<Vec<PathBuf>> {
    let matches = glob::glob(pattern)
        .map_err(|error| exec_datafusion_err!("invalid pattern: {}", error.msg))?;
    matches
        .collect::<Result<_, _>>()
        .map_err(|error| exec_datafusion_err!("{error}"))
}

/// A URL, with a pattern if its path has a `*`. DataFusion sees patterns in local paths only.
fn remote_url(url: &str) -> Result<ListingTableUrl> {
    let folder = url
        .find('*')
        .and_then(|star| url[..star].rfind('/'))
        .map_or(url, |slash| &url[..=slash]);
    let parsed = ListingTableUrl::parse(folder)?;
    if parsed.get_url().query().is_some() {
        return exec_err!("a URL cannot have a query; download the file, or pipe it in");
    }
    match &url[folder.len()..] {
        "" => Ok(parsed),
        pattern => parsed.with_glob(pattern),
    }
}

/// The objects at `url`.
pub(super) async fn objects_at(
    session: &dyn Session,
    url: &ListingTableUrl,
) -> Result<Vec<ObjectMeta>> {
    let store = session.runtime_env().object_store(url)?;
    let objects = match url.list_all_files(session, &store, "").await {
        Ok(objects) => objects.try_collect::<Vec<_>>().await,
        Err(error) => Err(error),
    };
    // DataFusion takes a missing file for a folder, which a web server cannot list.
    if !url.is_collection()
        && !objects.as_ref().is_ok_and(|objects| !objects.is_empty())
        && matches!(
            store.head(url.prefix()).await,
            Err(object_store::Error::NotFound { .. })
        )
    {
        return exec_err!("there is no such file");
    }
    objects
}
