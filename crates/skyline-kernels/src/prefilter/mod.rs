//! Drops most dominated rows cheaply, before the exact methods see them.
//!
//! An `EliminationFilter` is a set of *strong* rows, which dominate many others, made ready for
//! testing. [`ScanFilter`] keeps retraining one as rows stream past; `prefilter` makes one from a
//! sample of rows at rest. Either drops a row only when a real row of the same class (`DIFF` group
//! and NULL pattern) dominates it, and lies deep enough to put it beyond the kernel's limit.
//!
//! `elimination` has the filter, and `scan` retrains it. `pivots` is its first test, of whole
//! columns against a handful of rows. `class_pivots` tests rows with a group or a missing value. A
//! `DIFF` dimension only groups rows, and a NULL pattern is the dimensions that a row misses.

mod class_pivots;
mod elimination;
mod pivots;
mod scan;

pub use scan::ScanFilter;

use arrow_schema::ArrowError;

use crate::{Chunk, Error, Result, SkylineKernel, Workers};
use elimination::EliminationFilter;

/// Rows of several dictionaries may have more values than one array's keys can number. No answer
/// needs a filter, so such rows go without.
fn unless_dictionary_overflows<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::Arrow(ArrowError::DictionaryKeyOverflowError)) => Ok(None),
        other => other.map(Some),
    }
}

/// The rows that passed [`prefilter`], and their positions among all rows.
pub(crate) struct Prefiltered {
    pub(crate) chunks: Vec<Chunk>,
    pub(crate) positions: Vec<u32>,
}

/// Filters `chunks` with the best of a sample of them, unless the sample shows that it would not
/// pay.
///
/// Unlike a scan filter's, this sample does not depend on the order of the rows.
pub(crate) fn prefilter(
    kernel: &SkylineKernel,
    chunks: &[Chunk],
    workers: &Workers,
) -> Result<Option<Prefiltered>> {
    const MIN_ROWS: usize = 2048;
    let total = Chunk::total(chunks);
    if total < MIN_ROWS || kernel.criteria.is_empty() {
        return Ok(None);
    }
    let Some(sample) =
        unless_dictionary_overflows(Chunk::sample(chunks, (total / 24).min(16_384)))?
    else {
        return Ok(None);
    };
    // `strong` rows put whatever they dominate too deep. `support` is the rows that the sample's
    // own answer keeps: if that is over half of it, a filter would drop too little.
    let (strong, support) = kernel.barrier(std::slice::from_ref(&sample), workers)?;
    if strong.len == 0 || 2 * support.len > sample.len {
        return Ok(None);
    }
    let filter = EliminationFilter::new(kernel, &strong, &sample)?;
    let spans = chunks.iter().zip(Chunk::starts(chunks));
    let passed = workers.map(spans, |(chunk, start)| {
        let kept = filter.apply(chunk, workers)?.kept;
        let positions: Vec<u32> = kept.set_indices().map(|row| (start + row) as u32).collect();
        Ok((chunk.filter(&kept)?, positions))
    })?;
    let (chunks, positions): (_, Vec<_>) = passed.into_iter().unzip();
    Ok(Some(Prefiltered {
        chunks,
        positions: positions.concat(),
    }))
}
