//! The entry points for a skyline: what to compute, and the calls that compute it.
//!
//! A *key* is a value as a 64-bit number in which smaller is better, and a *code* is a key cut down
//! to 16 bits. A row's *NULL pattern* is the set of dimensions in which it has a missing value.

use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use serde::{Deserialize, Serialize};

use crate::keys::KeyTable;
use crate::prefilter::prefilter;
use crate::skyline::{self, DUPLICATE, Front, Sides};
use crate::{Backend, Chunk, Error, Result, Workers};

/// What a NULL means in one dimension.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Nulls {
    /// A missing value: two rows are compared only where both have a value.
    Ignore,
    /// The best value.
    First,
    /// The worst value.
    Last,
}

/// How the values of one dimension are ranked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Criterion {
    /// Whether larger values are better.
    pub maximize: bool,
    /// Where NULL stands.
    pub nulls: Nulls,
}

impl Criterion {
    /// Smaller is better, and NULL is a missing value.
    pub const MIN: Self = Self {
        maximize: false,
        nulls: Nulls::Ignore,
    };
    /// Larger is better, and NULL is a missing value.
    pub const MAX: Self = Self {
        maximize: true,
        nulls: Nulls::Ignore,
    };
}

/// How far behind the skyline a row may lie. Its *depth* must be below the number given.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
pub enum SkylineVariant {
    /// The skyline alone.
    Front,
    /// A row's depth is the length of the longest chain of rows that dominate it.
    Levels(u32),
    /// A row's depth is the number of rows that dominate it.
    Band(u32),
}

impl SkylineVariant {
    /// Every row, with its level as its depth.
    pub const ALL_LEVELS: Self = Self::Levels(u32::MAX);
    /// The least depth at which a row is dropped.
    pub(crate) fn limit(self) -> u32 {
        match self {
            Self::Front => 1,
            Self::Levels(limit) | Self::Band(limit) => limit.clamp(1, DUPLICATE - 1),
        }
    }
}

/// A skyline to compute.
#[derive(Debug, Clone)]
pub struct SkylineKernel {
    /// One criterion for each column of a [`Chunk`].
    pub criteria: Vec<Criterion>,
    /// Whether only the first of each set of equal rows stays.
    pub distinct: bool,
    /// How deep a row may lie. For levels and bands, rows compete only within their NULL pattern.
    pub variant: SkylineVariant,
    /// The instruction set to use.
    pub backend: Backend,
}

impl SkylineKernel {
    /// A skyline in which equal rows all stay, on the fastest back end.
    pub fn new(criteria: Vec<Criterion>) -> Self {
        Self {
            criteria,
            distinct: false,
            variant: SkylineVariant::Front,
            backend: Backend::detect(),
        }
    }

    /// For each chunk, the rows that no row of any chunk dominates.
    pub fn skyline(&self, chunks: &[Chunk], workers: &Workers) -> Result<Vec<BooleanBuffer>> {
        self.masks(chunks, workers, skyline::skyline)
    }

    /// For each chunk, the rows that no row *with the same NULL pattern* dominates.
    ///
    /// This is the part of a skyline that can be computed before all rows are known. The row
    /// that displaces another dominates whatever that one did, so dropping it changes no later
    /// answer. A row beaten across NULL patterns must stay: it may be the only one to beat a third.
    pub fn reduce(&self, chunks: &[Chunk], workers: &Workers) -> Result<Vec<BooleanBuffer>> {
        self.masks(chunks, workers, skyline::reduce)
    }

    /// The depth of every row of `chunks`, up to the limit.
    pub fn depths(&self, chunks: &[Chunk], workers: &Workers) -> Result<Vec<u32>> {
        let workers = self.workers_for(chunks, workers)?;
        skyline::depths(&KeyTable::encode(self, chunks, &workers)?, self, &workers)
    }

    /// Gives the *barrier*: rows so deep that whatever one of them dominates is too deep. The
    /// second result has enough of the rows to find that barrier again. `chunks` is not empty.
    pub(crate) fn barrier(&self, chunks: &[Chunk], workers: &Workers) -> Result<(Chunk, Chunk)> {
        let distinct = |variant| Self {
            distinct: true,
            variant,
            ..self.clone()
        };
        let front = |chunks: &[Chunk]| {
            let masks = distinct(SkylineVariant::Front).reduce(chunks, workers)?;
            let spans = masks.iter().zip(Chunk::starts(chunks));
            let positions =
                spans.flat_map(|(mask, start)| mask.set_indices().map(move |i| start + i));
            Chunk::gather(chunks, positions)
        };
        if self.variant == SkylineVariant::Front {
            return front(chunks).map(|front| (front.clone(), front));
        }
        // Counting equal rows once errs on the safe side.
        let depths = distinct(self.variant).depths(chunks, workers)?;
        let limit = self.variant.limit();
        let at = |range: std::ops::Range<u32>| {
            let rows = (0..depths.len()).filter(|&row| range.contains(&depths[row]));
            Chunk::gather(chunks, rows)
        };
        Ok((front(&[at(limit - 1..DUPLICATE)?])?, at(0..limit)?))
    }

    /// For each chunk of `candidates`, the rows that those of `dominators` do not put too deep.
    pub fn undominated(
        &self,
        dominators: &[Chunk],
        candidates: &[Chunk],
        workers: &Workers,
    ) -> Result<Vec<BooleanBuffer>> {
        let barrier;
        let mut dominators = dominators;
        if self.variant != SkylineVariant::Front && !dominators.is_empty() {
            barrier = [self.barrier(dominators, workers)?.0];
            dominators = &barrier;
        }
        let chunks = [dominators, candidates].concat();
        let workers = self.workers_for(&chunks, workers)?;
        let table = KeyTable::encode(self, &chunks, &workers)?;
        // The dominators end at this row, and the candidates start at it.
        let first = Chunk::total(dominators) as u32;
        let sides = Sides {
            dominators: first,
            candidates: first,
        };
        let rows: Vec<u32> = (0..table.points.len() as u32).collect();
        let kept = skyline::undominated(&table, &rows, sides, self.backend, &workers)?;
        let positions = kept.into_iter().map(|row| row - first);
        Ok(masks_of(candidates, positions))
    }

    /// A generous estimate of the memory that a call needs, beside its input.
    pub fn working_bytes(&self, rows: usize) -> usize {
        // Per dimension: a key, a code and its copy, and a share of a block's masks.
        // Per row: its class, its place in two orderings, and a sort's entry.
        // Beyond the front, a sorted copy of the keys as well.
        const ROW_BYTES: usize = 40;
        let value_bytes = match self.variant {
            SkylineVariant::Front => 20,
            _ => 36,
        };
        rows * (value_bytes * self.criteria.len() + ROW_BYTES)
    }

    /// Prefilters and encodes `chunks`, runs `solve`, and maps its rows back to the input's.
    fn masks(
        &self,
        chunks: &[Chunk],
        workers: &Workers,
        solve: fn(&KeyTable, Backend, &Workers) -> Result<Front>,
    ) -> Result<Vec<BooleanBuffer>> {
        let workers = self.workers_for(chunks, workers)?;
        let filtered = prefilter(self, chunks, &workers)?;
        let survivors = filtered
            .as_ref()
            .map_or(chunks, |filtered| &filtered.chunks);
        let table = KeyTable::encode(self, survivors, &workers)?;
        let front = match self.variant {
            SkylineVariant::Front => solve(&table, self.backend, &workers)?,
            variant => Front::above(&skyline::depths(&table, self, &workers)?, variant.limit()),
        };

        let duplicates: &[u32] = if self.distinct {
            &[]
        } else {
            &front.duplicates
        };
        let position = |&row: &u32| filtered.as_ref().map_or(row, |s| s.positions[row as usize]);
        let positions = front.rows.iter().chain(duplicates).map(position);
        Ok(masks_of(chunks, positions))
    }

    /// Checks `chunks`, and gives as many of `workers` as they can keep busy.
    pub(crate) fn workers_for(&self, chunks: &[Chunk], workers: &Workers) -> Result<Workers> {
        chunks.iter().try_for_each(|chunk| self.check(chunk))?;
        let total = Chunk::total(chunks);
        if total >= u32::MAX as usize {
            return Err(Error::invalid(format!(
                "{total} rows are more than one skyline can hold"
            )));
        }
        Ok(workers.for_rows(total))
    }

    /// An error unless `chunk` has one column for each criterion, and its lengths all agree.
    pub(crate) fn check(&self, chunk: &Chunk) -> Result<()> {
        let fits = chunk.columns.len() == self.criteria.len()
            && chunk.columns.iter().all(|column| column.len() == chunk.len)
            && chunk.groups.iter().all(|groups| groups.len() == chunk.len);
        fits.then_some(())
            .ok_or_else(|| Error::invalid("a chunk needs one full column for each criterion"))
    }
}

/// One mask for each of `chunks`, from positions that count through them all.
pub(crate) fn masks_of(
    chunks: &[Chunk],
    positions: impl Iterator<Item = u32>,
) -> Vec<BooleanBuffer> {
    let mut kept = BooleanBufferBuilder::new(0);
    kept.append_n(Chunk::total(chunks), false);
    positions.for_each(|position| kept.set_bit(position as usize, true));
    let kept = kept.finish();
    let spans = Chunk::starts(chunks).into_iter().zip(chunks);
    spans.map(|(at, chunk)| kept.slice(at, chunk.len)).collect()
}
