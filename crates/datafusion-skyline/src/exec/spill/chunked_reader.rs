//! Reads rows that may not fit in memory, a chunk at a time.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};

use super::SpilledRun;
use crate::exec::MemoryBudget;
use crate::exec::batches::bytes_of;

/// A reader of spilled runs (finished spill files) or of a stream, whose chunks are as large as its
/// budget allows.
pub(crate) struct ChunkedReader {
    batches: BoxStream<'static, Result<RecordBatch>>,
    /// A first chunk, whose memory its owner has reserved.
    reserved: Vec<RecordBatch>,
    /// A batch that was read, but did not fit in the last chunk.
    pending: Option<RecordBatch>,
    budget: MemoryBudget,
}

impl ChunkedReader {
    pub(crate) fn from_runs(runs: &[SpilledRun], budget: MemoryBudget) -> Self {
        let runs = futures::stream::iter(runs.to_vec());
        Self::from_stream(runs.map(|run| run.read()).try_flatten(), budget)
    }

    pub(crate) fn from_stream(
        batches: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
        budget: MemoryBudget,
    ) -> Self {
        Self {
            batches: batches.boxed(),
            reserved: Vec::new(),
            pending: None,
            budget,
        }
    }

    /// Gives `batches` as one chunk, and reserves nothing for them.
    pub(crate) fn from_reserved(mut batches: Vec<RecordBatch>, budget: MemoryBudget) -> Self {
        batches.retain(|batch| batch.num_rows() > 0);
        Self {
            reserved: batches,
            ..Self::from_runs(&[], budget)
        }
    }

    /// Frees the reservation of the last chunk, for an operator that reserves the chunk itself.
    pub(crate) fn release(&self) {
        self.budget.shrink_to(0);
    }

    /// The next chunk, which takes over the reservation of the last. `cost` is given a batch's
    /// bytes and rows, and says how much to reserve for it. Fails if not even one batch fits.
    pub(crate) async fn next(
        &mut self,
        cost: impl Fn(usize, usize) -> usize,
    ) -> Result<Option<Vec<RecordBatch>>> {
        self.budget.shrink_to(0);
        let mut chunk = std::mem::take(&mut self.reserved);
        loop {
            if self.pending.is_none() {
                self.pending = self.batches.try_next().await?;
            }
            let Some(batch) = &self.pending else { break };
            let cost = cost(bytes_of(batch), batch.num_rows());
            match self.budget.try_grow(cost) {
                Ok(()) => chunk.extend(self.pending.take()),
                Err(refusal) if chunk.is_empty() => return Err(refusal),
                Err(_) => break,
            }
        }
        Ok((!chunk.is_empty()).then_some(chunk))
    }
}
