//! Drops most dominated rows cheaply, before the exact methods see them.
//!
//! A `Sieve` is a set of strong rows, made ready for testing. [`ScanFilter`] keeps improving one
//! as rows stream past; `presieve` makes one from a sample of rows at rest. Either drops a row
//! only when a real row of the same class dominates it, and is deep enough to put it out.

mod champions;
mod pivots;
mod scan;
mod sieve;

pub use scan::ScanFilter;

use arrow_schema::ArrowError;

use crate::{Chunk, Error, Result, SkylineKernel, Workers};
use sieve::Sieve;

/// Rows of several dictionaries may have more values than one array's keys can number. No answer
/// needs a sieve, so such rows go without.
fn unless_unmixable<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::Arrow(ArrowError::DictionaryKeyOverflowError)) => Ok(None),
        other => other.map(Some),
    }
}

/// The rows that passed a sieve, and their positions among all rows.
pub(crate) struct Sieved {
    pub(crate) chunks: Vec<Chunk>,
    pub(crate) positions: Vec<u32>,
}

/// Sieves `chunks` with the best of a sample of them, unless the sample shows that it would not pay.
///
/// Unlike a scan filter's, this sample does not depend on the order of the rows.
pub(crate) fn presieve(
    kernel: &SkylineKernel,
    chunks: &[Chunk],
    workers: &Workers,
) -> Result<Option<Sieved>> {
    const MIN_ROWS: usize = 2048;
    let total = Chunk::total(chunks);
    if total < MIN_ROWS || kernel.criteria.is_empty() {
        return Ok(None);
    }
    let Some(sample) = unless_unmixable(Chunk::sample(chunks, (total / 24).min(16_384)))? else {
        return Ok(None);
    };
    let (strong, support) = kernel.barrier(std::slice::from_ref(&sample), workers)?;
    if strong.len == 0 || 2 * support.len > sample.len {
        return Ok(None);
    }
    let sieve = Sieve::new(kernel, &strong, &sample)?;
    let passed = workers.map(
        chunks.iter().zip(Chunk::starts(chunks)),
        |(chunk, start)| {
            let kept = sieve.apply(chunk, workers)?.kept;
            let positions: Vec<u32> = kept.set_indices().map(|row| (start + row) as u32).collect();
            Ok((chunk.filter(&kept)?, positions))
        },
    )?;
    let (chunks, positions): (_, Vec<_>) = passed.into_iter().unzip();
    Ok(Some(Sieved {
        chunks,
        positions: positions.concat(),
    }))
}
