//! Opens a path as a table, whatever its format.

use std::path::Path;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::execution::SessionState;

use crate::{datasource, sql};

/// Where a table is: a file, a folder, a pattern, a pipe, or a URL of a registered object store.
///
/// The table's format is told by the names of its files, or else by their first bytes:
/// Parquet, JSON, Arrow, or whatever `read_csv` reads.
#[derive(Debug, Clone, Copy)]
pub struct TablePath<'a>(&'a str);

impl<'a> TablePath<'a> {
    /// The path that stands for standard input, even on a system that has no such file.
    pub const STDIN: &'static str = datasource::STDIN;

    /// A name that exists is taken literally, whatever characters it has.
    pub fn new(path: &'a str) -> Self {
        Self(path)
    }

    /// The file's name without the ending that tells its format, as `sales` for `data/sales.csv.gz`.
    pub fn stem(self) -> Option<&'a str> {
        let path = Path::new(self.0);
        datasource::without_format(path.file_name()?.to_str()?).or(path.file_stem()?.to_str())
    }

    /// Whether what is there can be read only once.
    pub fn is_pipe(self) -> bool {
        datasource::is_pipe(self.0)
    }

    /// Opens the table. A pipe is first read to its end, into a file that lasts as long as the session.
    pub async fn open(self, state: &SessionState) -> Result<Arc<dyn TableProvider>> {
        datasource::open(state, self.0).await
    }

    /// Opens the table for the statement `sql`. That is [`Self::open`], but a pipe is followed as
    /// its rows arrive if the statement has `EMIT CHANGES`.
    pub async fn open_for(self, state: &SessionState, sql: &str) -> Result<Arc<dyn TableProvider>> {
        match self.is_pipe() && sql::is_live(sql, state) {
            true => datasource::follow(state, self.0, &[]).await,
            false => self.open(state).await,
        }
    }
}
