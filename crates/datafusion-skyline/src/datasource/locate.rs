//! The files that a path, a folder, a pattern or a URL stands for.

use std::path::{Path, PathBuf};

use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store;
use datafusion::object_store::{ObjectMeta, ObjectStoreExt};
use futures::TryStreamExt;

use super::spool::spooled;

/// The path of standard input, on every system.
pub const STDIN: &str = "/dev/stdin";
/// What makes a path a pattern.
pub const WILDCARDS: [char; 3] = ['*', '?', '['];

/// One file of a table.
#[derive(Debug, PartialEq)]
pub(super) struct Source {
    /// For messages.
    pub(super) name: String,
    pub(super) place: Place,
    /// The `key=value` folders between it and the folder that was named.
    pub(super) partitions: Vec<(String, String)>,
}

#[derive(Debug, PartialEq)]
pub(super) enum Place {
    Local(PathBuf),
    Remote(ObjectStoreUrl, ObjectMeta),
}

/// At least one. A name that exists is taken literally, whatever characters it has.
pub(super) async fn sources(session: &dyn Session, path: &str) -> Result<Vec<Source>> {
    let find = async {
        let single = |file: PathBuf| {
            vec![Source {
                name: path.to_owned(),
                place: Place::Local(file),
                partitions: Vec::new(),
            }]
        };
        Ok(match Path::new(path).metadata() {
            _ if path == STDIN => single(spooled(session, path).await?),
            Ok(found) if found.is_dir() => in_folder(Path::new(path), &[])?,
            Ok(found) if !found.is_file() => single(spooled(session, path).await?),
            Err(_) if path.contains("://") => remote(session, path).await?,
            Err(_) if path.contains(WILDCARDS) => matching(path)?,
            _ => single(path.into()),
        })
    };
    let sources: Result<Vec<Source>> = find.await;
    let sources = sources.map_err(|error| {
        exec_datafusion_err!("cannot read '{path}': {}", error.find_root().message())
    })?;
    let keys = |source: &Source| {
        source
            .partitions
            .iter()
            .map(|(key, _)| key.clone())
            .collect::<Vec<_>>()
    };
    match sources.first().map(keys) {
        None => exec_err!("cannot read '{path}': no text table is there"),
        Some(first) if sources.iter().any(|other| keys(other) != first) => exec_err!(
            "cannot read '{path}': its files are not all under the same key=value folders"
        ),
        Some(_) => Ok(sources),
    }
}

fn local(path: PathBuf, partitions: &[(String, String)]) -> Source {
    Source {
        name: path.display().to_string(),
        place: Place::Local(path),
        partitions: partitions.to_vec(),
    }
}

fn has_content(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|found| found.is_file() && found.len() > 0)
}

fn in_folder(folder: &Path, partitions: &[(String, String)]) -> Result<Vec<Source>> {
    let mut entries = folder
        .read_dir()?
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    entries.sort();
    let mut sources = Vec::new();
    for path in entries {
        let name = path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        match partition(&name) {
            Some(own) if path.is_dir() => {
                sources.extend(in_folder(&path, &[partitions, &[own]].concat())?)
            }
            _ if is_text_table(&name) && has_content(&path) => {
                sources.push(local(path, partitions))
            }
            _ => {}
        }
    }
    Ok(sources)
}

fn partition(folder: &str) -> Option<(String, String)> {
    let decoded = |text| {
        percent_encoding::percent_decode_str(text)
            .decode_utf8_lossy()
            .into_owned()
    };
    folder
        .split_once('=')
        .map(|(key, value)| (decoded(key), decoded(value)))
}

/// DataFusion's own patterns do not match across folders.
pub(super) fn paths_matching(pattern: &str) -> Result<Vec<PathBuf>> {
    let matches = glob::glob(pattern)
        .map_err(|error| exec_datafusion_err!("invalid pattern: {}", error.msg))?;
    matches
        .collect::<Result<_, _>>()
        .map_err(|error| exec_datafusion_err!("{error}"))
}

/// A pattern such as `*` also finds markers and checksums, which count only if nothing else is there.
fn matching(pattern: &str) -> Result<Vec<Source>> {
    let mut paths = paths_matching(pattern)?;
    paths.retain(|path| has_content(path));
    let is_table =
        |path: &PathBuf| is_text_table(&path.file_name().unwrap_or_default().to_string_lossy());
    if paths.iter().any(is_table) {
        paths.retain(is_table);
    }
    Ok(paths.into_iter().map(|path| local(path, &[])).collect())
}

/// A URL, with a pattern if its path has a `*`. DataFusion sees patterns in local paths only.
pub(super) fn remote_url(url: &str) -> Result<ListingTableUrl> {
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
    let listed = async {
        url.list_all_files(session, &store, "")
            .await?
            .try_collect::<Vec<_>>()
            .await
    };
    let objects = listed.await;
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

async fn remote(session: &dyn Session, url: &str) -> Result<Vec<Source>> {
    let parsed = remote_url(url)?;
    let mut objects = objects_at(session, &parsed).await?;
    objects.retain(|object| {
        object.location == *parsed.prefix()
            || (object.size > 0 && object.location.filename().is_some_and(is_text_table))
    });
    objects.sort_by(|a, b| a.location.cmp(&b.location));
    let source = |object: ObjectMeta| {
        let mut folders: Vec<_> = parsed
            .strip_prefix(&object.location)
            .into_iter()
            .flatten()
            .collect();
        folders.pop();
        Source {
            name: format!("{}{}", parsed.object_store(), object.location),
            partitions: folders.into_iter().filter_map(partition).collect(),
            place: Place::Remote(parsed.object_store(), object),
        }
    };
    Ok(objects.into_iter().map(source).collect())
}

/// Whether a file of this name in a folder is part of a table for `read_csv`.
pub(super) fn is_text_table(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let plain = name.trim_end_matches(".gz").trim_end_matches(".zst");
    let extension = plain.rsplit_once('.').map(|(_, extension)| extension);
    // Excel keeps a lock file `~$name` beside an open workbook.
    !name.starts_with(['.', '_', '~'])
        && matches!(
            extension,
            Some("csv" | "tsv" | "tab" | "psv" | "txt" | "xlsx" | "xlsm")
        )
}
