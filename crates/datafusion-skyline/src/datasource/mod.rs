//! Text tables, read however they were saved: `read_csv` and `sniff_csv`.
//!
//! `locate` finds the files that a path stands for, `spool` copies those that can be read only once,
//! the crate `skyline-csv` surveys them, and `table` gives them to DataFusion. Under `EMIT CHANGES` a
//! pipe is read `live` instead, as text or as `json_lines`. `open` takes a path of any format.

mod json_lines;
mod live;
mod locate;
mod open;
mod remote_table;
mod scans;
mod spool;
pub(crate) mod staging;
mod table;

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::MemTable;
use parking_lot::Mutex;
use skyline_csv::{Guess, Options};

pub(crate) use self::live::Pipe;
pub use self::live::{follow, is_pipe};
pub use self::locate::{STDIN, WILDCARDS};
pub use self::open::{open, without_format};
pub(crate) use self::remote_table::TableLocation;
pub(crate) use self::scans::{RemoteTextScanExec, TextScanExec, scan_address};
use self::spool::Spools;
use self::table::CsvTable;
pub(crate) use self::table::InferredTable;

/// What a session keeps of its files.
#[derive(Default)]
pub(crate) struct Cache {
    /// The last few, newest first, so that not every statement reads its file twice.
    surveys: Mutex<Vec<Arc<InferredTable>>>,
    spools: Spools,
    /// By their paths. What one statement has not read of a pipe is there for the next.
    pipes: Mutex<HashMap<String, Arc<Pipe>>>,
}

const MAX_SURVEYS: usize = 16;

impl Cache {
    fn of(session: &dyn Session) -> Arc<Self> {
        session.config().get_extension().unwrap_or_default()
    }
}

/// The table at `path`: a file, a folder, a pattern, a URL or a pipe.
pub(crate) async fn read_csv(
    session: &dyn Session,
    path: &str,
    settings: &[(String, String)],
) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(CsvTable(
        survey(session, path, &options(settings)?, None).await?,
        settings.to_vec(),
    )))
}

/// What `read_csv` would guess, as a table.
pub(crate) async fn sniff_csv(
    session: &dyn Session,
    path: &str,
    settings: &[(String, String)],
) -> Result<Arc<dyn TableProvider>> {
    let guesses = survey(session, path, &options(settings)?, None)
        .await?
        .table
        .guesses();
    let column = |part: fn(&Guess) -> Option<&str>| {
        Arc::new(guesses.iter().map(part).collect::<StringArray>()) as ArrayRef
    };
    let batch = RecordBatch::try_from_iter([
        ("column_name", column(|guess| guess.column.as_deref())),
        ("option", column(|guess| Some(guess.option))),
        ("value", column(|guess| Some(&guess.value))),
    ])?;
    Ok(Arc::new(MemTable::try_new(
        batch.schema(),
        vec![vec![batch]],
    )?))
}

fn options(settings: &[(String, String)]) -> Result<Options> {
    let mut options = Options::default();
    settings
        .iter()
        .try_for_each(|(name, value)| options.set(name, value))
        .map_err(file_error)?;
    Ok(options)
}

/// A survey of what is at `path` now. An `earlier` one or a cached one serves if nothing has changed.
async fn survey(
    session: &dyn Session,
    path: &str,
    options: &Options,
    earlier: Option<&Arc<InferredTable>>,
) -> Result<Arc<InferredTable>> {
    let (sources, cache) = (locate::sources(session, path).await?, Cache::of(session));
    let serves = |known: &&Arc<InferredTable>| {
        known.path == path
            && known.options == *options
            && known.sources == sources
            && known.table.is_current()
    };
    if let Some(known) = earlier
        .into_iter()
        .chain(cache.surveys.lock().iter())
        .find(serves)
    {
        return Ok(Arc::clone(known));
    }
    let surveyed = Arc::new(InferredTable::new(session, path, options, sources).await?);
    let mut surveys = cache.surveys.lock();
    surveys.retain(|known| known.path != path || known.options != *options);
    surveys.insert(0, Arc::clone(&surveyed));
    surveys.truncate(MAX_SURVEYS);
    Ok(surveyed)
}

pub(crate) fn file_error(error: skyline_csv::Error) -> DataFusionError {
    DataFusionError::Execution(error.to_string())
}

/// Whether `sql` has `name` in single quotes, as a path is written. A catalog is not told.
pub fn is_quoted_in(sql: &str, name: &str) -> bool {
    sql.contains(&format!("'{}'", name.replace('\'', "''")))
}
