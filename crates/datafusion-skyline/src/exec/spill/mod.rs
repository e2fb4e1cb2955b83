//! Spill files: rows on disk that do not fit in memory.
//!
//! A [`Spiller`] makes [`SpillWriter`]s, and a finished writer is a [`SpilledRun`]. `partition`
//! splits a run into smaller ones, and `chunked_reader` reads runs back within a budget.

mod chunked_reader;
mod partition;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, SpillFile};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::SpillMetrics;

pub(crate) use self::chunked_reader::ChunkedReader;
use crate::exec::batches::bytes_of;
use crate::exec::compact::Compaction;
use crate::exec::{Task, streams};

/// The maker of one task's spill files. A file is deleted when its last [`SpilledRun`] is dropped.
#[derive(Clone)]
pub(crate) struct Spiller {
    manager: SpillManager,
    batch_rows: usize,
}

/// A closure that appends a batch to an open spill file, or finishes the file when given `None`. It
/// stands in for DataFusion's type of such a file, which has no public name.
type Append =
    Box<dyn FnMut(Option<&RecordBatch>) -> Result<Option<Arc<dyn SpillFile>>> + Send + Sync>;

/// A spill file that is being written. The file is created for the first row.
pub(crate) struct SpillWriter {
    spiller: Spiller,
    append: Option<Append>,
    rows: usize,
    bytes: usize,
}

/// A finished spill file, which can be read any number of times.
#[derive(Clone)]
pub(crate) struct SpilledRun {
    spiller: Spiller,
    /// `None` if there are no rows.
    file: Option<Arc<dyn SpillFile>>,
    pub(crate) rows: usize,
    /// What the rows take in memory.
    pub(crate) bytes: usize,
}

impl Spiller {
    pub(crate) fn new(task: &Task) -> Self {
        let metrics = SpillMetrics::new(&task.metrics, task.partition);
        let schema = Arc::clone(&task.schema);
        let compression = task.context.session_config().spill_compression();
        let manager = SpillManager::new(task.context.runtime_env(), metrics, schema);
        Self {
            manager: manager.with_compression_type(compression),
            batch_rows: task.batch_rows(),
        }
    }

    pub(crate) fn writer(&self) -> SpillWriter {
        SpillWriter {
            spiller: self.clone(),
            append: None,
            rows: 0,
            bytes: 0,
        }
    }

    fn create_file(&self) -> Result<Append> {
        let purpose = "rows that do not fit in memory";
        let mut file = self.manager.create_in_progress_file(purpose)?;
        // The mutex only makes the closure `Sync`.
        let append = parking_lot::Mutex::new(move |batch: Option<&RecordBatch>| match batch {
            Some(batch) => file.append_batch(batch).map(|_| None),
            None => file.finish(),
        });
        Ok(Box::new(move |batch| append.lock()(batch)))
    }

    fn schema(&self) -> &SchemaRef {
        self.manager.schema()
    }
}

impl SpillWriter {
    pub(crate) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let append = match &mut self.append {
            Some(append) => append,
            None => self.append.insert(self.spiller.create_file()?),
        };
        // A batch is written with its whole dictionaries, so unused values must go first.
        let batch = &Compaction::ViewsAndDictionaries.apply(batch.clone())?;
        self.rows += batch.num_rows();
        self.bytes += bytes_of(batch);
        append(Some(batch)).map(drop)
    }

    pub(crate) async fn write_all(
        &mut self,
        batches: impl IntoIterator<Item = RecordBatch>,
    ) -> Result<()> {
        for batch in batches {
            self.write(&batch)?;
            tokio::task::coop::consume_budget().await;
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<SpilledRun> {
        let file = self.append.map_or(Ok(None), |mut append| append(None))?;
        Ok(SpilledRun {
            spiller: self.spiller,
            file,
            rows: self.rows,
            bytes: self.bytes,
        })
    }
}

impl SpilledRun {
    pub(crate) fn read(&self) -> Result<SendableRecordBatchStream> {
        let manager = &self.spiller.manager;
        match &self.file {
            Some(file) => manager.read_spill_as_stream(Arc::clone(file), None),
            None => Ok(streams::from_batches(self.spiller.schema(), Vec::new())),
        }
    }
}
