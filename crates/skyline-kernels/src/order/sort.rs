//! A sample sort by leads, with ties broken afterwards.

use std::ops::Range;

use super::{Leads, Order, RowAddress};
use crate::keys::{Key, is_clamped};
use crate::{Chunk, Result, Workers};

/// A bucket of this size is sorted within the cache.
const BUCKET_ROWS: usize = 1 << 15;
const MAX_BUCKETS: usize = 1024;

#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    pub(super) lead: Key,
    chunk: u32,
    row: u32,
}

impl Entry {
    pub(super) fn new(lead: Key, (chunk, row): RowAddress) -> Self {
        Self {
            lead,
            chunk: chunk as u32,
            row: row as u32,
        }
    }

    pub(super) fn place(&self) -> RowAddress {
        (self.chunk as usize, self.row as usize)
    }
}

impl Order {
    /// All rows in order, as consecutive stretches.
    pub fn sort(&self, chunks: &[Chunk], workers: &Workers) -> Result<Vec<Vec<RowAddress>>> {
        let rows = Chunk::total(chunks);
        let workers = &workers.for_rows(rows);
        let leads = self.leads(chunks, workers)?;
        let buckets = distribute(&leads, workers)?;
        let finish = |parts: Vec<Vec<Entry>>, workers: &Workers| {
            let mut entries = parts.concat();
            drop(parts);
            entries.sort_unstable_by_key(|entry| entry.lead);
            let whole = 0..entries.len();
            leads.break_ties(&mut entries, [whole].into_iter(), workers)?;
            Ok(entries
                .into_iter()
                .map(|entry| entry.place())
                .collect::<Vec<_>>())
        };
        // A bucket is large only if its leads are equal, and then all threads break its ties.
        let is_large = |parts: &[Vec<Entry>]| {
            parts.iter().map(Vec::len).sum::<usize>() > BUCKET_ROWS.max(rows / workers.threads())
        };
        let sorted = workers.map(buckets.into_iter(), |parts| match is_large(&parts) {
            true => Ok(Err(parts)),
            false => finish(parts, &workers.alone()).map(Ok),
        })?;
        sorted
            .into_iter()
            .map(|bucket| bucket.or_else(|parts| finish(parts, workers)))
            .collect()
    }
}

/// Ranges of leads in order, each in as many parts as there were threads at work.
fn distribute(leads: &Leads, workers: &Workers) -> Result<Vec<Vec<Vec<Entry>>>> {
    const OVERSAMPLING: usize = 16;
    let rows = Chunk::total(leads.chunks);
    let count = (rows / BUCKET_ROWS).next_power_of_two().min(MAX_BUCKETS);
    let mut sample = leads.sample(if count > 1 { count * OVERSAMPLING } else { 0 });
    sample.sort_unstable();
    let starts: Vec<Key> = sample.into_iter().step_by(OVERSAMPLING).collect();

    let numbers: Vec<usize> = (0..leads.chunks.len()).collect();
    let shares = workers.map(
        numbers.chunks(numbers.len().div_ceil(workers.threads()).max(1)),
        |chunks| {
            let own_rows: usize = chunks.iter().map(|&chunk| leads.chunks[chunk].len).sum();
            let mut buckets: Vec<_> = (0..count)
                .map(|_| Vec::with_capacity(own_rows / count * 5 / 4))
                .collect();
            for &chunk in chunks {
                workers.check()?;
                let keys = leads.of_chunk(chunk);
                // A level at a time, so that the searches overlap.
                let mut targets = vec![0_u16; keys.len()];
                for step in (0..count.ilog2()).rev().map(|level| 1 << level) {
                    for (target, &key) in targets.iter_mut().zip(&keys) {
                        *target += step * u16::from(starts[usize::from(*target + step)] <= key);
                    }
                }
                for (row, (&key, target)) in keys.iter().zip(targets).enumerate() {
                    buckets[usize::from(target)].push(Entry::new(key, (chunk, row)));
                }
            }
            Ok(buckets)
        },
    )?;
    let mut buckets = vec![Vec::new(); count];
    for share in shares {
        buckets
            .iter_mut()
            .zip(share)
            .for_each(|(bucket, part)| bucket.push(part));
    }
    Ok(buckets)
}

impl Leads<'_> {
    /// Finishes `stretches` of `entries`, each sorted by lead. Gives, for each entry in a run of
    /// equal leads, a key that tells whether it equals its neighbours in full.
    pub(super) fn break_ties(
        &self,
        entries: &mut [Entry],
        stretches: impl Iterator<Item = Range<usize>>,
        workers: &Workers,
    ) -> Result<Vec<Key>> {
        let mut runs = Vec::new();
        for stretch in stretches {
            let mut start = stretch.start;
            for run in entries[stretch].chunk_by(|a, b| a.lead == b.lead) {
                if run.len() > 1 && !self.decide(run[0].lead) {
                    runs.push(start..start + run.len());
                }
                start += run.len();
            }
        }
        if runs.is_empty() {
            return Ok(Vec::new());
        }
        let places: Vec<RowAddress> = runs
            .iter()
            .flat_map(|run| &entries[run.clone()])
            .map(Entry::place)
            .collect();
        let any_clamped = runs.iter().any(|run| is_clamped(entries[run.start].lead));
        let mut keys = self
            .tie_breakers(&places, any_clamped, workers)?
            .into_iter();
        let mut in_place = vec![0; entries.len()];
        for run in runs {
            workers.check()?;
            let mut tied: Vec<(Entry, Key)> = entries[run.clone()]
                .iter()
                .copied()
                .zip(keys.by_ref())
                .collect();
            tied.sort_unstable_by_key(|&(_, key)| key);
            for (position, (entry, key)) in run.zip(tied) {
                (entries[position], in_place[position]) = (entry, key);
            }
        }
        Ok(in_place)
    }
}
