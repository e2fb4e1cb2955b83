//! A sieve that learns from the rows that stream through it.

use std::sync::{Arc, Mutex};

use arrow_buffer::BooleanBuffer;

use super::sieve::Sieve;
use super::unless_unmixable;
use crate::workers::lock;
use crate::{Chunk, Result, SkylineKernel, SkylineVariant, Workers};

/// Below this many rows, the exact methods are quicker than making a sieve.
const FIRST_LESSON: usize = 2048;
/// Each lesson waits for this many times the rows of the last, so that learning costs little.
const GROWTH: usize = 3;
/// The fewest and the most new rows that a lesson looks at.
const POOL_ROWS: std::ops::RangeInclusive<usize> = 256..=8192;
/// A sieve is judged after this many rows.
const TRIAL_ROWS: usize = 16_384;

/// Drops rows that earlier rows dominate, as they are scanned.
///
/// Clones share what they learn, so their group numbers must mean the same, and whatever any of
/// them keeps must reach the same skyline.
#[derive(Debug, Clone)]
pub struct ScanFilter {
    kernel: SkylineKernel,
    shared: Arc<Mutex<Progress>>,
}

#[derive(Debug, Default)]
struct Progress {
    sieve: Option<Arc<Sieve>>,
    /// What the next lesson starts from.
    known: Option<Chunk>,
    /// Rows that the sieve let through, to learn from.
    pool: Vec<Chunk>,
    pool_rows: usize,
    rows_seen: usize,
    next_lesson: usize,
    /// The rows that the present sieve has tested and dropped.
    tested: usize,
    dropped: usize,
}

impl Progress {
    fn is_idle(&self) -> bool {
        self.tested >= TRIAL_ROWS && 4 * self.dropped < self.tested
    }

    fn add_to_pool(&mut self, chunk: Chunk) {
        self.pool_rows += chunk.len;
        self.pool.push(chunk);
    }

    /// The rows to learn from, if a lesson is due.
    fn take_lesson(&mut self) -> Option<Vec<Chunk>> {
        let due = self.rows_seen >= self.next_lesson.max(FIRST_LESSON)
            && self.pool_rows >= *POOL_ROWS.start();
        due.then(|| {
            self.next_lesson = self.rows_seen.saturating_mul(GROWTH);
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
    /// A filter that stops paying rests until its next lesson.
    pub fn should_bypass(&self, rows: usize) -> bool {
        let mut progress = lock(&self.shared);
        let rests = progress.is_idle() && progress.rows_seen + rows < progress.next_lesson;
        progress.rows_seen += if rests { rows } else { 0 };
        rests || self.kernel.criteria.is_empty()
    }

    /// Whether the skyline so far has more rows than the filter can hold.
    pub fn is_full(&self) -> bool {
        lock(&self.shared)
            .sieve
            .as_ref()
            .is_some_and(|sieve| sieve.is_full())
    }

    /// The rows of `chunk` that may be on the skyline.
    pub fn apply(&self, chunk: &Chunk) -> Result<BooleanBuffer> {
        self.kernel.check(chunk)?;
        if chunk.len == 0 || self.kernel.criteria.is_empty() {
            return Ok(BooleanBuffer::new_set(chunk.len));
        }
        let alone = &Workers::new(1);
        let mut progress = lock(&self.shared);
        progress.rows_seen += chunk.len;
        let Some(sieve) = progress.sieve.clone() else {
            if progress.pool_rows < *POOL_ROWS.end() {
                progress.add_to_pool(chunk.slice(0, chunk.len.min(*POOL_ROWS.end())));
            }
            let lesson = progress.take_lesson();
            drop(progress);
            return match lesson.map_or(Ok(None), |rows| self.learn(&rows, chunk))? {
                Some(sieve) => Ok(sieve.apply(chunk, alone)?.kept),
                None => Ok(BooleanBuffer::new_set(chunk.len)),
            };
        };
        let room = POOL_ROWS.end().saturating_sub(progress.pool_rows);
        drop(progress);

        let sifted = sieve.apply(chunk, alone)?;
        let promising = sifted.promising.set_indices().take(room);
        let promising = match room > 0 && sifted.promising.count_set_bits() > 0 {
            true => Some(Chunk::gather(std::slice::from_ref(chunk), promising)?),
            false => None,
        };
        let mut progress = lock(&self.shared);
        progress.tested += chunk.len;
        progress.dropped += chunk.len - sifted.kept.count_set_bits();
        promising
            .into_iter()
            .for_each(|rows| progress.add_to_pool(rows));
        let lesson = progress.take_lesson();
        drop(progress);
        if let Some(rows) = lesson {
            self.learn(&rows, chunk)?;
        }
        Ok(sifted.kept)
    }

    /// Makes a new sieve. The lock is not held meanwhile, so other partitions carry on.
    fn learn(&self, rows: &[Chunk], typical: &Chunk) -> Result<Option<Arc<Sieve>>> {
        let barrier = unless_unmixable(self.kernel.barrier(rows, &Workers::new(1)))?;
        let Some((strong, support)) = barrier.filter(|(strong, _)| strong.len > 0) else {
            return Ok(None);
        };
        let sieve = Arc::new(Sieve::new(&self.kernel, &strong, typical)?);
        let mut progress = lock(&self.shared);
        progress.known = Some(if self.kernel.variant == SkylineVariant::Front {
            sieve.rows.clone()
        } else {
            support
        });
        progress.sieve = Some(Arc::clone(&sieve));
        (progress.tested, progress.dropped) = (0, 0);
        Ok(Some(sieve))
    }
}
