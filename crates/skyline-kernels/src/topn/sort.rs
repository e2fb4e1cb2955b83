//! A sample sort by abbreviated keys (`abbrev`), with ties broken afterwards on the full rows.
//!
//! An *abbreviated key* is 64 bits of a row's first sort column that never contradict the order. It
//! is *decisive* if rows that share it are equal, and *clamped* if its value was out of range.

use std::ops::Range;

use super::{AbbreviatedKeys, Order, RowAddress};
use crate::keys::{Key, is_clamped};
use crate::{Chunk, Result, Workers};

/// A bucket of this size is sorted within the cache.
const BUCKET_ROWS: usize = 1 << 15;
const MAX_BUCKETS: usize = 1024;

/// A row to sort: its abbreviated key and its address.
#[derive(Debug, Clone, Copy)]
pub(super) struct SortEntry {
    pub(super) abbrev: Key,
    chunk: u32,
    row: u32,
}

impl SortEntry {
    pub(super) fn new(abbrev: Key, (chunk, row): RowAddress) -> Self {
        Self {
            abbrev,
            chunk: chunk as u32,
            row: row as u32,
        }
    }

    pub(super) fn address(&self) -> RowAddress {
        (self.chunk as usize, self.row as usize)
    }
}

impl Order {
    /// All rows in order, as consecutive runs.
    pub fn sort(&self, chunks: &[Chunk], workers: &Workers) -> Result<Vec<Vec<RowAddress>>> {
        let rows = Chunk::total(chunks);
        let workers = &workers.for_rows(rows);
        let abbrevs = self.abbrevs(chunks, workers)?;
        let buckets = distribute(&abbrevs, workers)?;
        let finish = |parts: Vec<Vec<SortEntry>>, workers: &Workers| {
            let mut entries = parts.concat();
            drop(parts);
            entries.sort_unstable_by_key(|entry| entry.abbrev);
            let whole = 0..entries.len();
            abbrevs.break_ties(&mut entries, [whole].into_iter(), workers)?;
            Ok(Vec::from_iter(entries.into_iter().map(|e| e.address())))
        };
        // A bucket is large only if its abbreviated keys are equal, and then all threads break its
        // ties.
        let is_large = |parts: &[Vec<SortEntry>]| {
            parts.iter().map(Vec::len).sum::<usize>() > BUCKET_ROWS.max(rows / workers.threads())
        };
        // The inner `Err` is no failure: it hands a large bucket back, for `finish_large`.
        let sorted = workers.map(buckets.into_iter(), |parts| match is_large(&parts) {
            true => Ok(Err(parts)),
            false => finish(parts, &workers.alone()).map(Ok),
        })?;
        let finish_large = |bucket: Result<_, _>| bucket.or_else(|parts| finish(parts, workers));
        sorted.into_iter().map(finish_large).collect()
    }
}

/// Ranges of abbreviated keys in order, each in as many parts as there were threads at work.
fn distribute(abbrevs: &AbbreviatedKeys, workers: &Workers) -> Result<Vec<Vec<Vec<SortEntry>>>> {
    const OVERSAMPLING: usize = 16;
    let rows = Chunk::total(abbrevs.chunks);
    let count = (rows / BUCKET_ROWS).next_power_of_two().min(MAX_BUCKETS);
    let mut sample = abbrevs.sample(if count > 1 { count * OVERSAMPLING } else { 0 });
    sample.sort_unstable();
    let starts: Vec<Key> = sample.into_iter().step_by(OVERSAMPLING).collect();

    let numbers: Vec<usize> = (0..abbrevs.chunks.len()).collect();
    let share_chunks = numbers.len().div_ceil(workers.threads()).max(1);
    let shares = workers.map(numbers.chunks(share_chunks), |chunks| {
        let share_rows: usize = chunks.iter().map(|&chunk| abbrevs.chunks[chunk].len).sum();
        let mut buckets: Vec<_> = (0..count)
            .map(|_| Vec::with_capacity(share_rows / count * 5 / 4))
            .collect();
        for &chunk in chunks {
            workers.check()?;
            let keys = abbrevs.for_chunk(chunk);
            // A level at a time, so that the searches overlap.
            let mut targets = vec![0_u16; keys.len()];
            for step in (0..count.ilog2()).rev().map(|level| 1 << level) {
                for (target, &key) in targets.iter_mut().zip(&keys) {
                    *target += step * u16::from(starts[usize::from(*target + step)] <= key);
                }
            }
            for (row, (&key, target)) in keys.iter().zip(targets).enumerate() {
                buckets[usize::from(target)].push(SortEntry::new(key, (chunk, row)));
            }
        }
        Ok(buckets)
    })?;
    let mut buckets = vec![Vec::new(); count];
    for share in shares {
        for (bucket, part) in buckets.iter_mut().zip(share) {
            bucket.push(part);
        }
    }
    Ok(buckets)
}

impl AbbreviatedKeys<'_> {
    /// Finishes `spans` of `entries`, each sorted by abbreviated key. Gives, for each entry in a
    /// run of equal abbreviated keys, a key that tells whether it equals its neighbours in full.
    pub(super) fn break_ties(
        &self,
        entries: &mut [SortEntry],
        spans: impl Iterator<Item = Range<usize>>,
        workers: &Workers,
    ) -> Result<Vec<Key>> {
        let mut runs = Vec::new();
        for span in spans {
            let mut start = span.start;
            for run in entries[span].chunk_by(|a, b| a.abbrev == b.abbrev) {
                if run.len() > 1 && !self.is_decisive(run[0].abbrev) {
                    runs.push(start..start + run.len());
                }
                start += run.len();
            }
        }
        if runs.is_empty() {
            return Ok(Vec::new());
        }
        let tied = runs.iter().flat_map(|run| &entries[run.clone()]);
        let addresses: Vec<RowAddress> = tied.map(SortEntry::address).collect();
        let any_clamped = runs.iter().any(|run| is_clamped(entries[run.start].abbrev));
        let mut keys = self
            .tie_breakers(&addresses, any_clamped, workers)?
            .into_iter();
        let mut in_place = vec![0; entries.len()];
        for run in runs {
            workers.check()?;
            let mut tied = Vec::from_iter(entries[run.clone()].iter().copied().zip(keys.by_ref()));
            tied.sort_unstable_by_key(|&(_, key)| key);
            for (position, (entry, key)) in run.zip(tied) {
                (entries[position], in_place[position]) = (entry, key);
            }
        }
        Ok(in_place)
    }
}
