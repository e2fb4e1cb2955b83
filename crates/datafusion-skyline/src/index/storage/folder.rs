//! An index's files, and the order of writing that keeps them whole.
//!
//! A writer holds the [`WriteLock`], adds segments under new names, renames a new manifest over the
//! old one, and only then deletes what that does not list. So a reader needs no lock, and a crash
//! at any point leaves the old index or the new one.
//!
//! A segment is an immutable file of rows, and the manifest is the list of the index's segments.

use std::fs::{File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use datafusion::common::{Result, exec_datafusion_err, plan_err};
use percent_encoding::percent_decode_str;

use super::Corruption;
use super::manifest::Manifest;

const SUFFIX: &str = ".index";
const MANIFEST: &str = "manifest.json";
const STAGED_MANIFEST: &str = "manifest.draft";
/// Not `parquet`, so that no table takes a segment for data of its own.
const SEGMENT: &str = "segment";
pub(super) const CHECKSUMS: &str = "checksums";

/// The folder of one index, which need not exist.
#[derive(Debug, Clone)]
pub(crate) struct IndexFolder {
    pub(crate) name: String,
    path: PathBuf,
}

/// The right to write to any index of a directory. The right ends with the process at the latest.
pub(crate) struct WriteLock {
    _file: File,
}

impl WriteLock {
    /// Waits until no other statement, in any process, writes to `directory`.
    pub(crate) async fn acquire(directory: &Path) -> Result<Self> {
        let failed = |error: io::Error| {
            exec_datafusion_err!(
                "cannot write to the index directory '{}': {}",
                directory.display(),
                error.kind()
            )
        };
        fs::create_dir_all(directory).map_err(failed)?;
        // Not every system can open a directory.
        let file = File::open(directory)
            .or_else(|_| File::create(directory.join("lock")))
            .map_err(failed)?;
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(Self { _file: file }),
                Err(TryLockError::WouldBlock) => {
                    tokio::time::sleep(Duration::from_millis(10)).await
                }
                Err(TryLockError::Error(error)) => return Err(failed(error)),
            }
        }
    }
}

impl IndexFolder {
    /// The folder of the index `name`. The name is escaped, so that it can neither leave
    /// `directory` nor collide with another on a file system that ignores case.
    pub(crate) fn named(directory: &Path, name: &str) -> Result<Self> {
        const MAX_BYTES: usize = 80;
        if !(1..=MAX_BYTES).contains(&name.len()) {
            return plan_err!(
                "the name of an index takes 1 to {MAX_BYTES} bytes, not {}",
                name.len()
            );
        }
        let escape = |byte: u8| match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'_' => char::from(byte).to_string(),
            _ => format!("%{byte:02X}"),
        };
        Ok(Self {
            name: name.to_owned(),
            path: directory.join(name.bytes().map(escape).collect::<String>() + SUFFIX),
        })
    }

    /// The indexes in `directory`, by name.
    pub(crate) fn all(directory: &Path) -> Vec<Self> {
        let folder = |entry: fs::DirEntry| {
            let escaped = entry.file_name().into_string().ok()?;
            let name = percent_decode_str(escaped.strip_suffix(SUFFIX)?)
                .decode_utf8()
                .ok()?;
            Self::named(directory, &name)
                .ok()
                .filter(|folder| folder.path == entry.path() && folder.exists())
        };
        let mut all: Vec<_> = fs::read_dir(directory)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(folder)
            .collect();
        all.sort_by(|a, b| a.name.cmp(&b.name));
        all
    }

    pub(crate) fn exists(&self) -> bool {
        self.path.join(MANIFEST).exists()
    }

    pub(crate) fn manifest(&self) -> Result<Manifest, Corruption> {
        let json = fs::read(self.path.join(MANIFEST)).map_err(|error| {
            Corruption(format!("its manifest cannot be read: {}", error.kind()))
        })?;
        Manifest::from_json(&json)
    }

    pub(crate) fn segment(&self, number: u64) -> PathBuf {
        self.path.join(format!("{number}.{SEGMENT}"))
    }

    /// The files of segments, with their numbers.
    fn numbered(&self) -> impl Iterator<Item = (u64, PathBuf)> {
        let numbered = |entry: fs::DirEntry| {
            let name = entry.file_name().into_string().ok()?;
            let (number, _) = name
                .split_once('.')
                .filter(|(_, extension)| [SEGMENT, CHECKSUMS].contains(extension))?;
            Some((number.parse().ok()?, entry.path()))
        };
        fs::read_dir(&self.path)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(numbered)
    }

    pub(crate) fn bytes(&self) -> u64 {
        let paths = self
            .numbered()
            .map(|(_, path)| path)
            .chain([self.path.join(MANIFEST)]);
        paths.flat_map(fs::metadata).map(|file| file.len()).sum()
    }

    /// A number for a new segment.
    pub(crate) fn reserve(&self, _: &WriteLock) -> io::Result<u64> {
        fs::create_dir_all(&self.path)?;
        Ok(self
            .numbered()
            .map(|(number, _)| number.saturating_add(1))
            .max()
            .unwrap_or(1))
    }

    /// Replaces the manifest atomically.
    pub(crate) fn publish(&self, manifest: &Manifest, _: &WriteLock) -> io::Result<()> {
        fs::create_dir_all(&self.path)?;
        let mut staged = File::create(self.path.join(STAGED_MANIFEST))?;
        staged.write_all(manifest.to_json()?.as_bytes())?;
        staged.sync_all()?;
        fs::rename(self.path.join(STAGED_MANIFEST), self.path.join(MANIFEST))?;
        File::open(&self.path).map_or(Ok(()), |folder| folder.sync_all())
    }

    /// Deletes the manifest, after which the index no longer exists.
    pub(crate) fn unpublish(&self, _: &WriteLock) -> io::Result<()> {
        fs::remove_file(self.path.join(MANIFEST))
    }

    /// Deletes those of our files that the manifest does not list, and the folder if that empties
    /// it. What cannot be deleted now is in nobody's way.
    pub(crate) fn delete_unlisted(&self, _: &WriteLock) {
        let listed = match self.manifest() {
            Ok(manifest) => manifest.segments,
            Err(_) if self.exists() => return,
            Err(_) => Vec::new(),
        };
        let unlisted = self
            .numbered()
            .filter(|(number, _)| listed.iter().all(|entry| entry.number != *number));
        for path in unlisted
            .map(|(_, path)| path)
            .chain([self.path.join(STAGED_MANIFEST)])
        {
            let _ = fs::remove_file(path);
        }
        let _ = fs::remove_dir(&self.path);
    }
}
