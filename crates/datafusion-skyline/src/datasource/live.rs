//! A pipe as a table without an end.
//!
//! To follow a pipe is to give its rows as they arrive, and keep no copy. `EMIT CHANGES` does so.

use std::fs::File;
use std::io::{IsTerminal, Read};
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use skyline_csv::{Feed, Options, Portion};
use tokio::sync::{Mutex, MutexGuard, mpsc};
use tokio::time::{Instant, timeout_at};

use super::resolve::STDIN;
use super::scans::scan_pipe;
use super::{Cache, file_error, json_lines, options, read_csv};
use crate::exec::LiveTable;

/// How long the first row waits for others to help settle the types.
const SAMPLE_WAIT: Duration = Duration::from_millis(20);
/// How many bytes end that wait early.
const SAMPLE_BYTES: usize = 1 << 16;
const CHUNK_BYTES: usize = 1 << 16;
const QUEUED_CHUNKS: usize = 4;
/// A longer row is surely a quote that was never closed.
const MAX_ROW_BYTES: usize = 16 << 20;

/// The pipe at `path`, once its first row has come.
pub(crate) async fn follow(
    session: &dyn Session,
    path: &str,
    settings: &[(String, String)],
) -> Result<Arc<dyn TableProvider>> {
    let cache = Cache::from_session(session);
    // An earlier statement has copied the whole pipe to a file, which is read instead.
    if cache.spools.has(path).await {
        return read_csv(session, path, settings).await;
    }
    let known = cache.pipes.lock().get(path).cloned();
    let pipe = match known.filter(|pipe| !pipe.can_be_reopened()) {
        Some(pipe) if pipe.has_ended() => {
            return exec_err!(
                "cannot read '{path}': an earlier statement has followed it to its end"
            );
        }
        Some(pipe) => pipe,
        None => Arc::new(Pipe::open(path, &options(settings)?).await?),
    };
    cache
        .pipes
        .lock()
        .insert(path.to_owned(), Arc::clone(&pipe));
    Ok(Arc::new(LiveTable {
        schema: Arc::clone(pipe.schema()),
        scan: Box::new(move |columns| scan_pipe(Arc::clone(&pipe), columns)),
    }))
}

/// A pipe that is being followed. Its format and types are those of its first rows.
#[derive(Debug)]
pub(crate) struct Pipe {
    pub(crate) path: String,
    format: PipeFormat,
    input: Mutex<PipeInput>,
}

/// How the bytes of a pipe become rows.
#[derive(Debug)]
enum PipeFormat {
    Text(Feed),
    Json(SchemaRef),
}

/// The bytes that come out of a pipe.
#[derive(Debug)]
struct PipeInput {
    chunks: mpsc::Receiver<io::Result<Vec<u8>>>,
    /// What has come and has not been made into rows.
    pending: Vec<u8>,
    /// How many lines came before `pending`.
    lines: usize,
    /// Whether the writer has closed the pipe.
    is_whole: bool,
    /// Whether the last row, or an error, has been given.
    is_exhausted: bool,
}

/// Sends what comes out of the pipe at `path`, until it ends or the receiver is gone.
fn forward(path: &str, sender: &mpsc::Sender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut pipe: Box<dyn Read> = match path {
        STDIN => Box::new(io::stdin()),
        _ => Box::new(File::open(path)?),
    };
    let mut buffer = vec![0; CHUNK_BYTES];
    loop {
        let len = match pipe.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            outcome => outcome?,
        };
        if len == 0 || sender.blocking_send(Ok(buffer[..len].to_vec())).is_err() {
            return Ok(());
        }
    }
}

impl PipeInput {
    /// Starts reading on a detached thread. Nothing waits for it, since a read may never return.
    fn open(path: &str) -> Result<Self> {
        if path == STDIN && io::stdin().is_terminal() {
            return exec_err!("cannot read '{path}': it is a terminal; pipe the data in");
        }
        let (sender, chunks) = mpsc::channel(QUEUED_CHUNKS);
        let path = path.to_owned();
        let read =
            move || forward(&path, &sender).or_else(|error| sender.blocking_send(Err(error)));
        thread::Builder::new().name("pipe".to_owned()).spawn(read)?;
        Ok(Self {
            chunks,
            pending: Vec::new(),
            lines: 0,
            is_whole: false,
            is_exhausted: false,
        })
    }

    /// Waits for the next chunk, or for the end of the pipe.
    async fn receive(&mut self, path: &str) -> Result<()> {
        if self.pending.len() > MAX_ROW_BYTES {
            return exec_err!(
                "cannot read '{path}': the row on line {} is over 16 MB long; a quote may not be closed",
                self.lines + 1
            );
        }
        match self.chunks.recv().await {
            Some(Ok(chunk)) => self.pending.extend(chunk),
            Some(Err(error)) => return exec_err!("cannot read '{path}': {error}"),
            None => self.is_whole = true,
        }
        Ok(())
    }

    fn consume(&mut self, bytes: usize) {
        self.lines += self.pending[..bytes]
            .iter()
            .filter(|&&byte| byte == b'\n')
            .count();
        self.pending.drain(..bytes);
    }

    /// The format and where its rows start. `None` until there is a row.
    fn format(&self, path: &str, options: &Options) -> Result<Option<(PipeFormat, usize)>> {
        if self.pending.trim_ascii_start().starts_with(b"{") {
            let schema = json_lines::schema(&self.pending, self.is_whole).map_err(|error| {
                exec_datafusion_err!("cannot read '{path}': {}", error.message())
            })?;
            return Ok(schema.map(|schema| (PipeFormat::Json(schema), 0)));
        }
        let feed = Feed::open(path, &self.pending, self.is_whole, options).map_err(file_error)?;
        Ok(feed.map(|(feed, start)| (PipeFormat::Text(feed), start)))
    }
}

impl Pipe {
    /// Reads until the format is known: up to the first row, and then for `SAMPLE_WAIT` at most.
    async fn open(path: &str, options: &Options) -> Result<Self> {
        let mut input = PipeInput::open(path)?;
        let mut deadline = None;
        loop {
            let is_late = match deadline {
                Some(deadline) => timeout_at(deadline, input.receive(path))
                    .await
                    .ok()
                    .transpose()?
                    .is_none(),
                None => input.receive(path).await.map(|()| false)?,
            };
            let Some((format, start)) = input.format(path, options)? else {
                continue;
            };
            if is_late || input.is_whole || input.pending.len() >= SAMPLE_BYTES {
                input.consume(start);
                return Ok(Self {
                    path: path.to_owned(),
                    format,
                    input: Mutex::new(input),
                });
            }
            deadline.get_or_insert_with(|| Instant::now() + SAMPLE_WAIT);
        }
    }

    pub(crate) fn schema(&self) -> &SchemaRef {
        match &self.format {
            PipeFormat::Text(feed) => feed.schema(),
            PipeFormat::Json(schema) => schema,
        }
    }

    fn has_ended(&self) -> bool {
        self.input.try_lock().is_ok_and(|input| input.is_exhausted)
    }

    /// Whether the pipe has ended and is a named one, which can get another writer.
    pub(super) fn can_be_reopened(&self) -> bool {
        self.has_ended() && self.path != STDIN
    }

    pub(crate) fn reader(&self) -> Result<PipeReader<'_>> {
        match self.input.try_lock() {
            Ok(input) if !input.is_exhausted => Ok(PipeReader { pipe: self, input }),
            _ => exec_err!(
                "cannot read '{}': a pipe can be followed only once",
                self.path
            ),
        }
    }
}

/// The one reader that a [`Pipe`] can have at a time.
pub(crate) struct PipeReader<'a> {
    pipe: &'a Pipe,
    input: MutexGuard<'a, PipeInput>,
}

impl PipeReader<'_> {
    /// The rows that have come. A malformed one is an error once those before it have been given.
    pub(crate) async fn next(&mut self, columns: &[usize]) -> Result<Option<RecordBatch>> {
        let path = &self.pipe.path;
        let input = &mut *self.input;
        loop {
            let Portion { rows, bytes, flaw } = match &self.pipe.format {
                PipeFormat::Text(feed) => feed
                    .read(&input.pending, input.is_whole, columns)
                    .map_err(file_error)?,
                PipeFormat::Json(schema) => json_lines::read(
                    &input.pending,
                    input.is_whole,
                    &Arc::new(schema.project(columns)?),
                )?,
            };
            input.consume(bytes);
            if rows.num_rows() > 0 {
                return Ok(Some(rows));
            }
            input.is_exhausted = flaw.is_some() || input.is_whole;
            match flaw {
                Some(flaw) => {
                    return exec_err!("cannot read '{path}': line {}: {flaw}", input.lines + 1);
                }
                None if input.is_whole => return Ok(None),
                None => input.receive(path).await?,
            }
        }
    }
}
