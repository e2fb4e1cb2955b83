//! Reads an input into memory under a budget. If it does not fit, the operator fails, streams or spills.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::batches::bytes_of;
use super::{ChunkedReader, MemoryBudget, SpilledRun, Spiller, Task, streams};

/// The first batches of an input, in memory, and the stream of the rest.
///
/// Each method's `cost` is given a batch's bytes and rows. It says how much to reserve for the
/// batch and for the work that will be done on it.
pub(crate) struct BufferedInput {
    pub(crate) schema: SchemaRef,
    pub(crate) batches: Vec<RecordBatch>,
    /// The cost of `batches`.
    pub(crate) cost: usize,
    /// `None` once the input has ended. The mutex only makes the type `Sync`.
    rest: Option<Mutex<SendableRecordBatchStream>>,
    /// The budget's error for the last of `batches`, if that did not fit.
    refusal: Option<DataFusionError>,
}

impl BufferedInput {
    /// Reads nothing yet.
    pub(crate) fn new(input: SendableRecordBatchStream) -> Self {
        Self {
            schema: input.schema(),
            batches: Vec::new(),
            cost: 0,
            rest: Some(input.into()),
            refusal: None,
        }
    }

    /// Reads `input` until it ends or overflows `budget`.
    pub(crate) async fn read(
        input: SendableRecordBatchStream,
        budget: &MemoryBudget,
        cost: impl Fn(usize, usize) -> usize,
    ) -> Result<Self> {
        let mut buffer = Self::new(input);
        while !buffer.is_whole() && !buffer.has_overflowed() {
            buffer.read_batch(budget, &cost).await?;
        }
        Ok(buffer)
    }

    /// One step of [`Self::read`], for an operator that reads several inputs in turn.
    pub(crate) async fn read_batch(
        &mut self,
        budget: &MemoryBudget,
        cost: impl Fn(usize, usize) -> usize,
    ) -> Result<()> {
        let Some(rest) = &mut self.rest else {
            return Ok(());
        };
        match rest.get_mut().try_next().await? {
            Some(batch) => {
                let cost = cost(bytes_of(&batch), batch.num_rows());
                self.refusal = budget.try_grow(cost).err();
                self.cost += cost;
                self.batches.push(batch);
            }
            None => self.rest = None,
        }
        Ok(())
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.rest.is_none()
    }

    pub(crate) fn has_overflowed(&self) -> bool {
        self.refusal.is_some()
    }

    /// All of the input, or an error that names `holder` as the feature that cannot spill.
    pub(crate) fn or_fail(self, holder: &str) -> Result<Vec<RecordBatch>> {
        match self.refusal {
            Some(refusal) => Err(refusal.context(format!("{holder} holds its rows in memory"))),
            None => Ok(self.batches),
        }
    }

    /// All of the input, once: what was buffered, and then the rest.
    pub(crate) fn or_stream(self) -> SendableRecordBatchStream {
        match self.rest {
            Some(rest) => streams::after(self.batches, rest.into_inner()),
            None => streams::from_batches(&self.schema, self.batches),
        }
    }

    /// All of the input, to be read any number of times. It goes to disk if it overflowed `budget`.
    pub(crate) async fn or_spill(self, budget: MemoryBudget, task: &Task) -> Result<StoredInput> {
        if self.is_whole() {
            return Ok(StoredInput::InMemory {
                batches: self.batches,
                _reserved: budget,
            });
        }
        let mut writer = Spiller::new(&task.with_schema(&self.schema)).writer();
        writer.write_all(self.batches).await?;
        drop(budget);
        if let Some(mut rest) = self.rest {
            while let Some(batch) = rest.get_mut().try_next().await? {
                writer.write_all([batch]).await?;
            }
        }
        writer.finish().map(StoredInput::Spilled)
    }
}

/// A whole input, in memory or on disk.
pub(crate) enum StoredInput {
    InMemory {
        batches: Vec<RecordBatch>,
        _reserved: MemoryBudget,
    },
    Spilled(SpilledRun),
}

impl StoredInput {
    /// One pass over the rows. Those in memory come as one chunk.
    pub(crate) fn chunks(&self, task: &Task) -> ChunkedReader {
        let budget = MemoryBudget::optional(task);
        match self {
            Self::InMemory { batches, .. } => ChunkedReader::from_reserved(batches.clone(), budget),
            Self::Spilled(run) => ChunkedReader::from_runs(std::slice::from_ref(run), budget),
        }
    }
}
