//! Tells the format of the table at a path, and which files belong to it.

use std::collections::BTreeSet;
use std::path::Path;
use std::{fs, io};

use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::object_store::ObjectMeta;
use url::Url;

use super::format::TableFormat;
use crate::datasource::resolve::{ResolvedPath, file_name, objects_at, resolve};

/// Files of one format, as a `ListingTable` takes them.
pub(super) struct FileSet {
    pub(super) format: TableFormat,
    /// Files, or a single folder.
    pub(super) urls: Vec<ListingTableUrl>,
    /// What a file's name must end in. It tells a folder's data from `_SUCCESS` and checksums.
    pub(super) suffix: String,
}

impl FileSet {
    pub(super) async fn find(state: &SessionState, path: &str) -> Result<Self> {
        let (format, urls) = match resolve(state, path).await? {
            ResolvedPath::File(file) => match TableFormat::from_name(&file_name(&file)) {
                Some((format, _)) => (format, vec![literal_url(&file)?]),
                None => (TableFormat::from_content(&file)?, vec![literal_url(&file)?]),
            },
            ResolvedPath::Matches(mut paths) => {
                let has_format = |path: &Path| TableFormat::from_name(&file_name(path)).is_some();
                paths.retain(|path| path.is_file() && has_format(path));
                let (format, _) = common_format(paths.iter().map(|path| file_name(path)))?;
                let urls = paths.iter().map(|path| literal_url(path));
                (format, urls.collect::<Result<_>>()?)
            }
            ResolvedPath::Folder(path) => return Self::in_folder(state, literal_url(&path)?).await,
            ResolvedPath::Remote(url) if state.runtime_env().object_store(&*url).is_err() => {
                return plan_err!(
                    "expected a path, or a URL of a known store: the shell has http, https and s3, with its cargo feature `remote`"
                );
            }
            ResolvedPath::Remote(url) if url.is_collection() => {
                return Self::in_folder(state, *url).await;
            }
            ResolvedPath::Remote(url) => {
                let named = url.prefix().filename().and_then(TableFormat::from_name);
                let format = named.map_or(TableFormat::Text, |(format, _)| format);
                (format, vec![*url])
            }
            ResolvedPath::Missing(error) if error.kind() == io::ErrorKind::NotFound => {
                return plan_err!("there is no such file");
            }
            ResolvedPath::Missing(error) => return Err(error.into()),
        };
        Ok(Self {
            format,
            urls,
            suffix: String::new(),
        })
    }

    async fn in_folder(state: &SessionState, url: ListingTableUrl) -> Result<Self> {
        let files = objects_at(state, &url).await?;
        let names = files.iter().filter_map(|file| file.location.filename());
        let (format, suffix) = common_format(names)?;
        Ok(Self {
            format,
            urls: vec![url],
            suffix,
        })
    }

    /// The files that a scan will read. It passes over empty ones.
    pub(super) async fn files(&self, state: &SessionState) -> Result<Vec<ObjectMeta>> {
        let mut files = Vec::new();
        for url in &self.urls {
            files.extend(objects_at(state, url).await?);
        }
        files.retain(|file| file.size > 0 && file.location.as_ref().ends_with(&self.suffix));
        files.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(files)
    }
}

/// The format and suffix of the data files among `names`. Choosing between several would drop rows.
fn common_format(names: impl Iterator<Item = impl AsRef<str>>) -> Result<(TableFormat, String)> {
    let mut format = None;
    let mut suffixes = BTreeSet::new();
    for name in names {
        if let Some((found, suffix)) = TableFormat::from_name(name.as_ref()) {
            format = Some(found);
            suffixes.insert(suffix.to_owned());
        }
    }
    match (format, Vec::from_iter(suffixes).as_slice()) {
        (None, _) => plan_err!("found no file ending in {}", TableFormat::EXTENSIONS),
        (Some(format), [suffix]) => Ok((format, suffix.clone())),
        (_, several) => plan_err!(
            "found a mix of {} files; choose one kind with a pattern",
            several.join(" and ")
        ),
    }
}

/// The URL of exactly `path`. `ListingTableUrl::parse` would take `[`, `*` and `?` for a pattern.
fn literal_url(path: &Path) -> Result<ListingTableUrl> {
    let path = fs::canonicalize(path)?;
    let url = match path.is_dir() {
        true => Url::from_directory_path(&path),
        false => Url::from_file_path(&path),
    };
    let url = url.map_err(|()| plan_datafusion_err!("the path cannot be written as a URL"))?;
    ListingTableUrl::try_new(url, None)
}
