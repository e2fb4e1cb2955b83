//! An elimination filter that is retrained on the rows that stream through it.
//!
//! Such a filter is a set of *strong* rows, which dominate many others, and drops what they
//! dominate.

use std::sync::{Arc, Mutex};

use arrow_buffer::BooleanBuffer;

use super::elimination::EliminationFilter;
use super::unless_dictionary_overflows;
use crate::workers::lock;
use crate::{Chunk, Result, SkylineKernel, SkylineVariant, Workers};

/// Below this many rows, the exact methods are quicker than making an elimination filter.
const FIRST_TRAINING_ROWS: usize = 2048;
/// Each retraining waits for this many times the rows of the last, so that learning costs little.
const GROWTH: usize = 3;
/// The fewest and the most new rows that a retraining looks at.
const POOL_ROWS: std::ops::RangeInclusive<usize> = 256..=8192;
/// A filter's worth is assessed after this many rows.
const TRIAL_ROWS: usize = 16_384;

/// A filter that drops rows which earlier rows dominate, as they are scanned.
///
/// Clones share what they learn, so their group numbers must mean the same, and whatever any of
/// them keeps must reach the same skyline.
#[derive(Debug, Clone)]
pub struct ScanFilter {
    kernel: SkylineKernel,
    shared: Arc<Mutex<Training>>,
}

/// The state that the clones of a [`ScanFilter`] share.
#[derive(Debug, Default)]
struct Training {
    filter: Option<Arc<EliminationFilter>>,
    /// The strong rows of the last retraining, which the next one starts from.
    known: Option<Chunk>,
    /// Rows that the filter let through, to learn from.
    pool: Vec<Chunk>,
    pool_rows: usize,
    rows_seen: usize,
    /// The value of `rows_seen` at which the next retraining is due.
    next_training: usize,
    /// The rows that the present filter has tested and dropped.
    tested: usize,
    dropped: usize,
}

impl Training {
    /// Whether the filter has had its trial, and dropped under a quarter of the rows.
    fn is_idle(&self) -> bool {
        self.tested >= TRIAL_ROWS && 4 * self.dropped < self.tested
    }

    fn add_to_pool(&mut self, chunk: Chunk) {
        self.pool_rows += chunk.len;
        self.pool.push(chunk);
    }

    /// The rows to learn from, if a retraining is due.
    fn take_training_rows(&mut self) -> Option<Vec<Chunk>> {
        let due = self.rows_seen >= self.next_training.max(FIRST_TRAINING_ROWS)
            && self.pool_rows >= *POOL_ROWS.start();
        due.then(|| {
            self.next_training = self.rows_seen.saturating_mul(GROWTH);
            self.pool_rows = 0;
            let mut rows = std::mem::take(&mut self.pool);
            rows.extend(self.known.clone());
            rows
        })
    }
}

impl ScanFilter {
    /// A filter that has seen no rows.
    pub fn new(kernel: SkylineKernel) -> Self {
        Self {
            kernel,
            shared: Arc::default(),
        }
    }

    /// Whether the next `rows` rows should pass untested. If so, they are counted as seen.
    ///
    /// A filter that stops paying pauses until its next retraining.
    pub fn should_bypass(&self, rows: usize) -> bool {
        let mut training = lock(&self.shared);
        let is_paused = training.is_idle() && training.rows_seen + rows < training.next_training;
        training.rows_seen += if is_paused { rows } else { 0 };
        is_paused || self.kernel.criteria.is_empty()
    }

    /// Whether the skyline so far has more rows than the filter can hold.
    pub fn is_full(&self) -> bool {
        let training = lock(&self.shared);
        (training.filter.as_ref()).is_some_and(|filter| filter.is_full())
    }

    /// The rows of `chunk` that may be on the skyline.
    pub fn apply(&self, chunk: &Chunk) -> Result<BooleanBuffer> {
        self.kernel.check(chunk)?;
        if chunk.len == 0 || self.kernel.criteria.is_empty() {
            return Ok(BooleanBuffer::new_set(chunk.len));
        }
        let alone = &Workers::new(1);
        let mut training = lock(&self.shared);
        training.rows_seen += chunk.len;
        let Some(filter) = training.filter.clone() else {
            if training.pool_rows < *POOL_ROWS.end() {
                training.add_to_pool(chunk.slice(0, chunk.len.min(*POOL_ROWS.end())));
            }
            let training_rows = training.take_training_rows();
            drop(training);
            return match training_rows.map_or(Ok(None), |rows| self.retrain(&rows, chunk))? {
                Some(filter) => Ok(filter.apply(chunk, alone)?.kept),
                None => Ok(BooleanBuffer::new_set(chunk.len)),
            };
        };
        let vacancies = POOL_ROWS.end().saturating_sub(training.pool_rows);
        drop(training);

        let outcome = filter.apply(chunk, alone)?;
        let promising = outcome.promising.set_indices().take(vacancies);
        let promising = match vacancies > 0 && outcome.promising.count_set_bits() > 0 {
            true => Some(Chunk::gather(std::slice::from_ref(chunk), promising)?),
            false => None,
        };
        let mut training = lock(&self.shared);
        training.tested += chunk.len;
        training.dropped += chunk.len - outcome.kept.count_set_bits();
        promising
            .into_iter()
            .for_each(|rows| training.add_to_pool(rows));
        let training_rows = training.take_training_rows();
        drop(training);
        if let Some(rows) = training_rows {
            self.retrain(&rows, chunk)?;
        }
        Ok(outcome.kept)
    }

    /// Makes a new filter. The lock is not held meanwhile, so other partitions carry on.
    fn retrain(&self, rows: &[Chunk], typical: &Chunk) -> Result<Option<Arc<EliminationFilter>>> {
        // `strong` rows put whatever they dominate too deep for the answer, and `support` is enough
        // rows to find them again. Without a barrier, the filter stays as it is.
        let barrier = unless_dictionary_overflows(self.kernel.barrier(rows, &Workers::new(1)))?;
        let Some((strong, support)) = barrier.filter(|(strong, _)| strong.len > 0) else {
            return Ok(None);
        };
        let filter = Arc::new(EliminationFilter::new(&self.kernel, &strong, typical)?);
        let mut training = lock(&self.shared);
        training.known = Some(match self.kernel.variant {
            SkylineVariant::Front => filter.rows.clone(),
            _ => support,
        });
        training.filter = Some(Arc::clone(&filter));
        (training.tested, training.dropped) = (0, 0);
        Ok(Some(filter))
    }
}
