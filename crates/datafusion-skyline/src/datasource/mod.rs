//! Tables in files and pipes: `read_csv`, `sniff_csv`, and paths of any format.
//!
//! `resolve` works out what a path stands for, and `spool` copies what can be read only once. `open`
//! takes it from there for any format. For text, `text_files` chooses the files, the crate
//! `skyline-csv` infers their layout and types, and `table` and `scans` give them to DataFusion. Under
//! `EMIT CHANGES` a pipe is read `live` instead, as text or as `json_lines`.
//!
//! `remote_table` describes a text table so that a cluster's executor can open it again.

mod json_lines;
mod live;
mod open;
mod remote_table;
mod resolve;
mod scans;
mod spool;
mod table;
mod text_files;

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::MemTable;
use parking_lot::Mutex;
use skyline_csv::{Guess, Options};

pub(crate) use self::live::Pipe;
pub(crate) use self::live::follow;
pub(crate) use self::open::{open, without_format};
pub(crate) use self::remote_table::TableLocation;
pub(crate) use self::resolve::{STDIN, is_pipe};
pub(crate) use self::scans::{RemoteTextScanExec, TextScanExec, scan_location};
use self::spool::Spools;
use self::table::CsvTable;
pub(crate) use self::table::InferredTable;

/// What a session keeps of its files.
#[derive(Default)]
pub(crate) struct Cache {
    /// The last few tables, newest first, so that not every statement reads its file twice.
    tables: Mutex<Vec<Arc<InferredTable>>>,
    spools: Spools,
    /// The pipes that are followed, which is to read their rows as they arrive, by path. What one
    /// statement has not read is there for the next.
    pipes: Mutex<HashMap<String, Arc<Pipe>>>,
}

const MAX_CACHED_TABLES: usize = 16;

impl Cache {
    fn from_session(session: &dyn Session) -> Arc<Self> {
        session.config().get_extension().unwrap_or_default()
    }
}

/// The table at `path`: a file, a folder, a pattern, a URL or a pipe.
pub(crate) async fn read_csv(
    session: &dyn Session,
    path: &str,
    settings: &[(String, String)],
) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(CsvTable {
        inferred: infer_table(session, path, &options(settings)?, None).await?,
        settings: settings.to_vec(),
    }))
}

/// What `read_csv` would guess, as a table.
pub(crate) async fn sniff_csv(
    session: &dyn Session,
    path: &str,
    settings: &[(String, String)],
) -> Result<Arc<dyn TableProvider>> {
    let inferred = infer_table(session, path, &options(settings)?, None).await?;
    let guesses = inferred.table.guesses();
    let column = |part: fn(&Guess) -> Option<&str>| {
        Arc::new(guesses.iter().map(part).collect::<StringArray>()) as ArrayRef
    };
    let batch = RecordBatch::try_from_iter([
        ("column_name", column(|guess| guess.column.as_deref())),
        ("option", column(|guess| Some(guess.option))),
        ("value", column(|guess| Some(&guess.value))),
    ])?;
    let table = MemTable::try_new(batch.schema(), vec![vec![batch]])?;
    Ok(Arc::new(table))
}

fn options(settings: &[(String, String)]) -> Result<Options> {
    let mut options = Options::default();
    for (name, value) in settings {
        options.set(name, value).map_err(file_error)?;
    }
    Ok(options)
}

/// The table at `path` as it is now. An `earlier` or a cached inference serves if nothing has changed.
async fn infer_table(
    session: &dyn Session,
    path: &str,
    options: &Options,
    earlier: Option<&Arc<InferredTable>>,
) -> Result<Arc<InferredTable>> {
    let files = text_files::text_files(session, path).await?;
    let cache = Cache::from_session(session);
    let is_same_call = |known: &InferredTable| known.path == path && known.options == *options;
    let serves = |known: &&Arc<InferredTable>| {
        is_same_call(known) && known.files == files && known.table.is_current()
    };
    if let Some(known) = earlier
        .into_iter()
        .chain(&*cache.tables.lock())
        .find(serves)
    {
        return Ok(Arc::clone(known));
    }
    let inferred = Arc::new(InferredTable::try_new(session, path, options, files).await?);
    let mut tables = cache.tables.lock();
    tables.retain(|known| !is_same_call(known));
    tables.insert(0, Arc::clone(&inferred));
    tables.truncate(MAX_CACHED_TABLES);
    Ok(inferred)
}

pub(crate) fn file_error(error: skyline_csv::Error) -> DataFusionError {
    DataFusionError::Execution(error.to_string())
}
