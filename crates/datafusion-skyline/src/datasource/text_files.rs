//! Chooses the files of a text table from what its path stands for.
//!
//! A text table is one that `read_csv` reads. A partition here is a `key=value` folder, whose key
//! becomes a column.

use std::path::{Path, PathBuf};

use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::ObjectMeta;
use percent_encoding::percent_decode_str;

use super::resolve::{ResolvedPath, file_name, folders_between, objects_at, resolve};

/// One file of a text table.
#[derive(Debug, PartialEq)]
pub(super) struct TextFile {
    /// Its name in messages.
    pub(super) name: String,
    pub(super) storage: Storage,
    /// The `key=value` folders between it and the folder that was named.
    pub(super) partitions: Vec<(String, String)>,
}

/// Where the bytes of a [`TextFile`] are.
#[derive(Debug, PartialEq)]
pub(super) enum Storage {
    Local(PathBuf),
    Remote(ObjectStoreUrl, ObjectMeta),
}

impl TextFile {
    fn local(path: PathBuf, partitions: &[(String, String)]) -> Self {
        Self {
            name: path.display().to_string(),
            storage: Storage::Local(path),
            partitions: partitions.to_vec(),
        }
    }

    fn keys(&self) -> impl Iterator<Item = &String> {
        self.partitions.iter().map(|(key, _)| key)
    }
}

/// The files of the text table at `path`. There is at least one, and all have the same partition keys.
pub(super) async fn text_files(session: &dyn Session, path: &str) -> Result<Vec<TextFile>> {
    let files = find(session, path).await.map_err(|error| {
        exec_datafusion_err!("cannot read '{path}': {}", error.find_root().message())
    })?;
    match files.first() {
        None => exec_err!("cannot read '{path}': no text table is there"),
        Some(first) if files.iter().any(|file| file.keys().ne(first.keys())) => exec_err!(
            "cannot read '{path}': its files are not all under the same key=value folders"
        ),
        Some(_) => Ok(files),
    }
}

async fn find(session: &dyn Session, path: &str) -> Result<Vec<TextFile>> {
    let file = match resolve(session, path).await? {
        ResolvedPath::Folder(folder) => return in_folder(&folder, &[]),
        ResolvedPath::Matches(paths) => return Ok(among_matches(paths)),
        ResolvedPath::Remote(url) => return at_url(session, &url).await,
        ResolvedPath::File(file) => file,
        // Opening it will give the error.
        ResolvedPath::Missing(_) => path.into(),
    };
    Ok(vec![TextFile {
        name: path.to_owned(),
        ..TextFile::local(file, &[])
    }])
}

fn has_content(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|found| found.is_file() && found.len() > 0)
}

fn in_folder(folder: &Path, partitions: &[(String, String)]) -> Result<Vec<TextFile>> {
    let entries = folder.read_dir()?.map(|entry| Ok(entry?.path()));
    let mut paths = entries.collect::<Result<Vec<_>>>()?;
    paths.sort();
    let mut files = Vec::new();
    for path in paths {
        let name = file_name(&path);
        if let Some(partition) = partition(&name).filter(|_| path.is_dir()) {
            files.extend(in_folder(&path, &[partitions, &[partition]].concat())?);
        } else if is_text_table(&name) && has_content(&path) {
            files.push(TextFile::local(path, partitions));
        }
    }
    Ok(files)
}

/// The key and the value in the name of a `key=value` folder.
fn partition(folder: &str) -> Option<(String, String)> {
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let (key, value) = folder.split_once('=')?;
    Some((decoded(key), decoded(value)))
}

/// The files among a pattern's matches. A pattern such as `*` also finds `_SUCCESS` and checksums,
/// which count only if nothing else is there.
fn among_matches(mut paths: Vec<PathBuf>) -> Vec<TextFile> {
    paths.retain(|path| has_content(path));
    let is_table = |path: &PathBuf| is_text_table(&file_name(path));
    if paths.iter().any(is_table) {
        paths.retain(is_table);
    }
    Vec::from_iter(paths.into_iter().map(|path| TextFile::local(path, &[])))
}

async fn at_url(session: &dyn Session, url: &ListingTableUrl) -> Result<Vec<TextFile>> {
    let mut objects = objects_at(session, url).await?;
    objects.retain(|object| {
        object.location == *url.prefix()
            || (object.size > 0 && object.location.filename().is_some_and(is_text_table))
    });
    objects.sort_by(|a, b| a.location.cmp(&b.location));
    let file = |object: ObjectMeta| {
        let folders = folders_between(url, &object).into_iter();
        TextFile {
            name: format!("{}{}", url.object_store(), object.location),
            partitions: folders.filter_map(partition).collect(),
            storage: Storage::Remote(url.object_store(), object),
        }
    };
    Ok(objects.into_iter().map(file).collect())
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
