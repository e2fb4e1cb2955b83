//! Copies on disk of what can be read only once, or only slowly.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::io::{IsTerminal, Write};
use std::path::PathBuf;

use datafusion::catalog::Session;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{Result, exec_err};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::{ObjectMeta, ObjectStoreExt};
use futures::TryStreamExt;
use tempfile::{NamedTempFile, TempPath};
use tokio::sync::Mutex;

use super::Cache;
use super::resolve::STDIN;

/// The copies of pipes, by the pipe's path. They last as long as the session.
#[derive(Default)]
pub(super) struct Spools(Mutex<HashMap<String, TempPath>>);

impl Spools {
    pub(super) async fn has(&self, path: &str) -> bool {
        self.0.lock().await.contains_key(path)
    }
}

/// A file with all that came out of the pipe at `path`.
pub(super) async fn spooled(session: &dyn Session, path: &str) -> Result<PathBuf> {
    let cache = Cache::from_session(session);
    let mut spools = cache.spools.0.lock().await;
    if !spools.contains_key(path) {
        if path == STDIN && io::stdin().is_terminal() {
            return exec_err!("it is a terminal; pipe the data in");
        }
        // A pipe that was followed gave its rows away as they arrived.
        let followed = cache.pipes.lock().get(path).cloned();
        if followed.is_some_and(|pipe| !pipe.can_be_reopened()) {
            return exec_err!(
                "an earlier statement has followed it with EMIT CHANGES, and kept no copy"
            );
        }
        let (mut file, copy) = NamedTempFile::with_prefix("skyline-")?.into_parts();
        let pipe = path.to_owned();
        let filling = SpawnedTask::spawn_blocking(move || match &*pipe {
            STDIN => io::copy(&mut io::stdin().lock(), &mut file),
            _ => io::copy(&mut File::open(pipe)?, &mut file),
        });
        filling.join_unwind().await.map_err(io::Error::from)??;
        spools.insert(path.to_owned(), copy);
    }
    Ok(spools[path].to_path_buf())
}

/// A local copy of a remote `object`.
pub(super) async fn download(
    session: &dyn Session,
    store: &ObjectStoreUrl,
    object: &ObjectMeta,
) -> Result<TempPath> {
    let store = session.runtime_env().object_store(store)?;
    let mut content = store.get(&object.location).await?.into_stream();
    let mut copy = NamedTempFile::with_prefix("skyline-")?;
    while let Some(bytes) = content.try_next().await? {
        copy.write_all(&bytes)?;
    }
    Ok(copy.into_temp_path())
}
