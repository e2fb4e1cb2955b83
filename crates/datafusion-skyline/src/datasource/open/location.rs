//! Finds the files that a path stands for.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::path::Path;
use std::{fs, io};

use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::object_store::ObjectMeta;
use url::Url;

use super::kind::Kind;
use crate::datasource::locate::{STDIN, WILDCARDS, objects_at, paths_matching, remote_url};
use crate::datasource::spool::spooled;

/// Files of one format.
pub(super) struct Location {
    pub(super) kind: Kind,
    /// Files, or a single folder.
    pub(super) urls: Vec<ListingTableUrl>,
    /// What a file's name must end in. It tells a folder's data from its markers and checksums.
    pub(super) suffix: String,
}

impl Location {
    /// A name that exists is taken literally, whatever characters it has.
    pub(super) async fn find(state: &SessionState, text: &str) -> Result<Self> {
        let path = Path::new(text);
        match fs::metadata(path) {
            _ if text == STDIN => Self::file(&spooled(state, text).await?),
            Ok(found) if found.is_dir() => Self::folder(state, literal_url(path)?).await,
            Ok(found) if found.is_file() => Self::file(path),
            Ok(_) => Self::file(&spooled(state, text).await?),
            Err(_) if text.contains("://") => Self::remote(state, text).await,
            Err(_) if text.contains(WILDCARDS) => Self::matching(text),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                plan_err!("there is no such file")
            }
            Err(error) => Err(error.into()),
        }
    }

    fn file(path: &Path) -> Result<Self> {
        let kind = match Kind::of_name(&name_of(path)) {
            Some((kind, _)) => kind,
            None => Kind::of_content(path)?,
        };
        Ok(Self {
            kind,
            urls: vec![literal_url(path)?],
            suffix: String::new(),
        })
    }

    async fn remote(state: &SessionState, text: &str) -> Result<Self> {
        let url = remote_url(text)?;
        if state.runtime_env().object_store(&url).is_err() {
            return plan_err!(
                "expected a path, or a URL of a known store: the shell has http, https and s3, with its cargo feature `remote`"
            );
        }
        match url.prefix().filename().and_then(Kind::of_name) {
            Some((kind, _)) if !url.is_collection() => Ok(Self {
                kind,
                urls: vec![url],
                suffix: String::new(),
            }),
            None if !url.is_collection() => Ok(Self {
                kind: Kind::Text,
                urls: vec![url],
                suffix: String::new(),
            }),
            _ => Self::folder(state, url).await,
        }
    }

    async fn folder(state: &SessionState, url: ListingTableUrl) -> Result<Self> {
        let urls = vec![url];
        let files = list(state, &urls, "").await?;
        let (kind, suffix) =
            common_format(files.iter().filter_map(|file| file.location.filename()))?;
        Ok(Self { kind, urls, suffix })
    }

    fn matching(pattern: &str) -> Result<Self> {
        let mut paths = paths_matching(pattern)?;
        paths.retain(|path| path.is_file() && Kind::of_name(&name_of(path)).is_some());
        let (kind, _) = common_format(paths.iter().map(|path| name_of(path)))?;
        let urls = paths.iter().map(|path| literal_url(path));
        Ok(Self {
            kind,
            urls: urls.collect::<Result<_>>()?,
            suffix: String::new(),
        })
    }

    /// The files that a scan will read. It passes over empty ones.
    pub(super) async fn files(&self, state: &SessionState) -> Result<Vec<ObjectMeta>> {
        let mut files = list(state, &self.urls, &self.suffix).await?;
        files.retain(|file| file.size > 0);
        files.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(files)
    }
}

async fn list(
    state: &SessionState,
    urls: &[ListingTableUrl],
    suffix: &str,
) -> Result<Vec<ObjectMeta>> {
    let mut files = Vec::new();
    for url in urls {
        let objects = objects_at(state, url).await?;
        files.extend(
            objects
                .into_iter()
                .filter(|file| file.location.as_ref().ends_with(suffix)),
        );
    }
    Ok(files)
}

fn name_of(path: &Path) -> Cow<'_, str> {
    path.file_name().unwrap_or_default().to_string_lossy()
}

/// The format and suffix of the data files among `names`. Choosing between several would drop rows.
fn common_format(names: impl Iterator<Item = impl AsRef<str>>) -> Result<(Kind, String)> {
    let mut kind = None;
    let mut suffixes = BTreeSet::new();
    for name in names {
        if let Some((found, suffix)) = Kind::of_name(name.as_ref()) {
            kind = Some(found);
            suffixes.insert(suffix.to_owned());
        }
    }
    match (kind, Vec::from_iter(suffixes).as_slice()) {
        (None, _) => plan_err!("found no file ending in {}", Kind::EXTENSIONS),
        (Some(kind), [suffix]) => Ok((kind, suffix.clone())),
        (_, several) => plan_err!(
            "found a mix of {} files; choose one kind with a pattern",
            several.join(" and ")
        ),
    }
}

/// `ListingTableUrl::parse` would take `[`, `*` and `?` in a name for a pattern.
fn literal_url(path: &Path) -> Result<ListingTableUrl> {
    let path = fs::canonicalize(path)?;
    let url = match path.is_dir() {
        true => Url::from_directory_path(&path),
        false => Url::from_file_path(&path),
    };
    let url = url.map_err(|()| plan_datafusion_err!("the path cannot be written as a URL"))?;
    ListingTableUrl::try_new(url, None)
}
