//! Rows on disk, and their division into parts that fit in memory.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::{BatchCoalescer, interleave_record_batch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, SpillFile};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::SpillMetrics;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};
use skyline_kernels::{RangePartitioner, Workers, canonical_floats};

use super::batches::{bytes_of, columns_at, every_nth};
use super::compact::Compaction;
use super::memory::MemoryBudget;
use super::operator::Task;
use super::work::kernel_error;
use super::{streams, work};

/// More parts at once would mean small writes and many open files.
const MAX_SPLITTERS: usize = 48;
const SAMPLE_ROWS_PER_SPLITTER: usize = 32;

/// The temporary files of one task. Each is deleted when its pile is dropped.
#[derive(Clone)]
pub(crate) struct Spiller {
    manager: SpillManager,
    batch_rows: usize,
}

/// The type of a file that is being written has no public name, so a closure holds it.
type Append =
    Box<dyn FnMut(Option<&RecordBatch>) -> Result<Option<Arc<dyn SpillFile>>> + Send + Sync>;

pub(crate) struct SpillWriter {
    spiller: Spiller,
    append: Option<Append>,
    rows: usize,
    bytes: usize,
}

#[derive(Clone)]
pub(crate) struct SpilledRun {
    spiller: Spiller,
    file: Option<Arc<dyn SpillFile>>,
    pub(crate) rows: usize,
    /// What the rows take in memory.
    pub(crate) bytes: usize,
}

impl Spiller {
    pub(crate) fn new(task: &Task) -> Self {
        let metrics = SpillMetrics::new(&task.metrics, task.partition);
        let manager = SpillManager::new(
            task.context.runtime_env(),
            metrics,
            Arc::clone(&task.schema),
        );
        let manager =
            manager.with_compression_type(task.context.session_config().spill_compression());
        Self {
            manager,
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
            None => {
                let mut file = self
                    .spiller
                    .manager
                    .create_in_progress_file("rows that do not fit in memory")?;
                let append =
                    parking_lot::Mutex::new(move |batch: Option<&RecordBatch>| match batch {
                        Some(batch) => file.append_batch(batch).map(|_| None),
                        None => file.finish(),
                    });
                self.append
                    .insert(Box::new(move |batch| append.lock()(batch)))
            }
        };
        // Each batch is written with all of its dictionaries.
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
        let file = self
            .append
            .map(|mut append| append(None))
            .transpose()?
            .flatten();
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
        match &self.file {
            Some(file) => self
                .spiller
                .manager
                .read_spill_as_stream(Arc::clone(file), None),
            None => Ok(streams::from_batches(self.spiller.schema(), Vec::new())),
        }
    }

    /// How many parts the pile must be cut into for each to fit, if it needs `cost` bytes whole.
    /// A pile of one batch is never cut: asking for its room gives the pool's own error.
    pub(crate) fn parts_needed(&self, cost: usize, budget: &MemoryBudget) -> usize {
        match budget.available(cost) {
            available if available == cost || self.rows <= self.spiller.batch_rows => 1,
            available => (2 * cost.div_ceil(available.max(1))).min(MAX_SPLITTERS),
        }
    }

    /// Enough rows from all over the pile to choose the splitters of `parts` parts from.
    pub(crate) async fn sample(&self, columns: &[usize], parts: usize) -> Result<Vec<ArrayRef>> {
        let wanted = parts * SAMPLE_ROWS_PER_SPLITTER;
        let stride = self.rows.div_ceil(wanted).max(1);
        // It copies the values out, so that the sample keeps no batch alive.
        let mut sample = BatchCoalescer::new(
            Arc::new(self.spiller.schema().project(columns)?),
            wanted + 1,
        );
        let (mut batches, mut seen) = (self.read()?, 0);
        while let Some(batch) = batches.try_next().await? {
            sample.push_batch(every_nth(&batch.project(columns)?, stride, &mut seen)?)?;
        }
        sample.finish_buffered_batch()?;
        Ok(sample
            .next_completed_batch()
            .map_or(Vec::new(), |sample| sample.columns().to_vec()))
    }

    /// Cuts the pile so that each group stays whole.
    pub(crate) async fn split_groups(
        self,
        columns: &[usize],
        parts: usize,
        task: &Task,
    ) -> Result<Vec<Self>> {
        let groups = |columns: &[ArrayRef]| {
            columns
                .iter()
                .map(canonical_floats)
                .collect::<Result<Vec<_>, _>>()
        };
        let order = vec![Default::default(); columns.len()];
        let sample = groups(&self.sample(columns, parts).await?);
        let partitioner = sample
            .and_then(|sample| RangePartitioner::for_sort(&order, &sample, parts))
            .map_err(kernel_error)?;
        let columns = columns.to_vec();
        let part_of = move |batch: &RecordBatch| {
            groups(&columns_at(batch, &columns))
                .and_then(|rows| partitioner.ranges(&rows))
                .map_err(kernel_error)
        };
        self.split(task, part_of).await
    }

    /// Whether the rows of this part all equal one splitter.
    pub(crate) fn holds_equals(part: usize) -> bool {
        part % 2 == 1
    }

    /// One pile for each number that `part_of` gives the rows, up to the highest.
    pub(crate) async fn split(
        self,
        task: &Task,
        part_of: impl Fn(&RecordBatch) -> Result<Vec<u32>> + Send + Sync + 'static,
    ) -> Result<Vec<Self>> {
        /// Rows are dealt out in rounds of about this size, so that each part gets whole batches.
        const ROUND_BYTES: usize = 8 << 20;
        let (budget, part_of) = (MemoryBudget::optional(task), Arc::new(part_of));
        let (mut writers, mut batches) = (Vec::new(), self.read()?);
        loop {
            let mut round = Vec::new();
            while let Some(batch) = batches.try_next().await? {
                let fits = budget
                    .try_grow(2 * bytes_of(&batch) + 20 * batch.num_rows())
                    .is_ok();
                round.push(batch);
                if !fits || budget.size() > 3 * ROUND_BYTES {
                    break;
                }
            }
            if round.is_empty() {
                return writers.into_iter().map(SpillWriter::finish).collect();
            }
            let (spiller, part_of) = (self.spiller.clone(), Arc::clone(&part_of));
            writers = task
                .compute(usize::MAX, move |workers| {
                    deal(&round, &*part_of, &spiller, writers, workers)
                })
                .await?;
            budget.shrink_to(0);
        }
    }
}

/// The rows of some piles or of a stream, as much at a time as there is room for.
pub(crate) struct ChunkedReader {
    batches: BoxStream<'static, Result<RecordBatch>>,
    /// A first chunk, whose memory its owner has reserved.
    reserved: Vec<RecordBatch>,
    /// It was read, and did not fit the last load.
    next: Option<RecordBatch>,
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
            next: None,
            budget,
        }
    }

    /// Gives `batches` as one chunk, and reserves nothing for them.
    pub(super) fn from_reserved(mut batches: Vec<RecordBatch>, budget: MemoryBudget) -> Self {
        batches.retain(|batch| batch.num_rows() > 0);
        Self {
            reserved: batches,
            ..Self::from_runs(&[], budget)
        }
    }

    /// For a load that goes to an operator which reserves it itself.
    pub(crate) fn release(&self) {
        self.budget.shrink_to(0);
    }

    /// Gives up the room of the last load. `cost` is given bytes and rows.
    pub(crate) async fn next(
        &mut self,
        cost: impl Fn(usize, usize) -> usize,
    ) -> Result<Option<Vec<RecordBatch>>> {
        self.budget.shrink_to(0);
        let mut load = std::mem::take(&mut self.reserved);
        loop {
            if self.next.is_none() {
                self.next = self.batches.try_next().await?;
            }
            let Some(batch) = &self.next else { break };
            match self
                .budget
                .try_grow(cost(bytes_of(batch), batch.num_rows()))
            {
                Ok(()) => load.extend(self.next.take()),
                Err(refusal) if load.is_empty() => return Err(refusal),
                Err(_) => break,
            }
        }
        Ok((!load.is_empty()).then_some(load))
    }
}

fn deal(
    round: &[RecordBatch],
    part_of: &(impl Fn(&RecordBatch) -> Result<Vec<u32>> + Sync),
    spiller: &Spiller,
    mut writers: Vec<SpillWriter>,
    workers: &Workers,
) -> Result<Vec<SpillWriter>> {
    let mut places: Vec<Vec<(usize, usize)>> = vec![Vec::new(); writers.len()];
    for (batch, parts) in work::parallel(workers, round.iter(), part_of)?
        .into_iter()
        .enumerate()
    {
        for (row, part) in parts.into_iter().enumerate() {
            if places.len() <= part as usize {
                places.resize(part as usize + 1, Vec::new());
            }
            places[part as usize].push((batch, row));
        }
    }
    writers.resize_with(places.len(), || spiller.writer());
    let round: Vec<&RecordBatch> = round.iter().collect();
    work::parallel(
        workers,
        writers.iter_mut().zip(places),
        |(writer, places)| {
            places
                .chunks(spiller.batch_rows)
                .try_for_each(|places| writer.write(&interleave_record_batch(&round, places)?))
        },
    )?;
    Ok(writers)
}
