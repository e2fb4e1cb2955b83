//! The first n rows, without a sort. After Carey and Kossmann, "Reducing the Braking Distance of an
//! SQL Query Engine".
//!
//! A sample gives a range of abbreviated keys that probably holds the n-th. One pass counts the
//! rows before that range and collects those within it, and a selection among these finds the
//! cut-off. If the range missed, the pass is repeated on the side where the n-th row turned out to
//! be.
//!
//! An *abbreviated key* (`abbrev`) is 64 bits of a row's first sort column that never contradict
//! the order. The *cut-off* is that of the n-th row. It is *decisive* if rows that share it are
//! equal.

use arrow_buffer::BooleanBuffer;

use super::{AbbreviatedKeys, Order, RowAddress};
use crate::keys::{Key, is_clamped};
use crate::simd::{LANES, bits};
use crate::{Chunk, Result, Workers};

const SAMPLE_ROWS: usize = 1 << 14;

/// The first rows of some chunks.
#[derive(Debug)]
pub struct TopNSelection {
    /// One mask for each chunk.
    pub rows: Vec<BooleanBuffer>,
    /// The last of them in the order.
    pub last: RowAddress,
}

impl Order {
    /// The first `count` rows, and with `ties` all others equal to the last. `count` is between 1
    /// and the number of rows. The sample's estimate is multiplied by `bias`, to test bad ones.
    pub fn first(
        &self,
        chunks: &[Chunk],
        count: usize,
        ties: bool,
        bias: f64,
        workers: &Workers,
    ) -> Result<TopNSelection> {
        let workers = &workers.for_rows(Chunk::total(chunks) / 16);
        let abbrevs = self.abbrevs(chunks, workers)?;
        let (cutoff, parts) = around_nth(&abbrevs, count - 1, bias, workers)?;
        let mut rows = Vec::new();
        let mut at_cutoff = Vec::new();
        let mut before = 0;
        for (chunk, part) in parts.into_iter().enumerate() {
            let mut words = part.before;
            for (abbrev, row) in part.within {
                words[row / LANES] |= u64::from(abbrev < cutoff) << (row % LANES);
                at_cutoff.extend((abbrev == cutoff).then_some((chunk, row)));
            }
            before += ones(&words);
            rows.push(words);
        }

        let wanted = count - before;
        let chosen: Vec<RowAddress> = match abbrevs.is_decisive(cutoff) {
            true if ties => at_cutoff,
            true => at_cutoff.into_iter().take(wanted).collect(),
            false => first_of_tied(&abbrevs, at_cutoff, cutoff, wanted, ties, workers)?,
        };
        chosen
            .iter()
            .for_each(|&(chunk, row)| rows[chunk][row / LANES] |= 1 << (row % LANES));
        let mask = |(words, chunk): (Vec<u64>, &Chunk)| {
            BooleanBuffer::new(words.into_iter().map(u64::to_le).collect(), 0, chunk.len)
        };
        Ok(TopNSelection {
            rows: rows.into_iter().zip(chunks).map(mask).collect(),
            last: chosen[0],
        })
    }
}

/// The first `wanted` of the rows with one abbreviated key: the last of them in front, then the
/// others as stored.
fn first_of_tied(
    abbrevs: &AbbreviatedKeys,
    tied: Vec<RowAddress>,
    abbrev: Key,
    wanted: usize,
    ties: bool,
    workers: &Workers,
) -> Result<Vec<RowAddress>> {
    let keys = abbrevs.tie_breakers(&tied, is_clamped(abbrev), workers)?;
    let mut entries: Vec<_> = keys.iter().copied().zip(0_usize..).collect();
    let last = *entries.select_nth_unstable(wanted - 1).1;
    let is_other =
        |&at: &usize| at != last.1 && ((keys[at], at) < last || (ties && keys[at] == last.0));
    let others = (0..tied.len()).filter(is_other);
    let chosen = std::iter::once(last.1).chain(others);
    Ok(chosen.map(|at| tied[at]).collect())
}

/// The rows of one chunk that lie before a range of abbreviated keys, and those within it.
struct RangeMatches {
    /// A bit for each row before the range.
    before: Vec<u64>,
    /// The abbreviated key and the position of each row within the range.
    within: Vec<(Key, usize)>,
}

fn ones(words: &[u64]) -> usize {
    words.iter().map(|word| word.count_ones() as usize).sum()
}

/// The abbreviated key of the row that has `rank` rows before it, and the parts of a range around
/// that abbreviated key.
fn around_nth(
    abbrevs: &AbbreviatedKeys,
    rank: usize,
    bias: f64,
    workers: &Workers,
) -> Result<(Key, Vec<RangeMatches>)> {
    let rows = Chunk::total(abbrevs.chunks);
    let mut sample = abbrevs.sample((rows / 32).clamp(1, SAMPLE_ROWS));
    let expected = bias * rank as f64 * sample.len() as f64 / rows as f64;
    // About three standard deviations of the n-th row's position in the sample.
    let margin = 3.0 * expected.sqrt() + 2.0;
    let mut sampled =
        |position: f64, or: Key| match position >= 0.0 && (position as usize) < sample.len() {
            true => *sample.select_nth_unstable(position as usize).1,
            false => or,
        };
    // No abbreviated key is `Key::MIN` or `Key::MAX`, so those two leave the range open.
    let mut range = [
        sampled(expected - margin, Key::MIN),
        sampled(expected + margin, Key::MAX - 1) + 1,
    ];
    loop {
        let parts = workers.map(0..abbrevs.chunks.len(), |chunk| {
            let mut before = Vec::with_capacity(abbrevs.chunks[chunk].len.div_ceil(LANES));
            let mut within = Vec::new();
            abbrevs.scan(chunk, range, |tile, [below_start, below_end]| {
                let start = before.len() * LANES;
                bits(below_end & !below_start)
                    .for_each(|lane| within.push((tile[lane], start + lane)));
                before.push(below_start);
            });
            Ok(RangeMatches { before, within })
        })?;
        let before: usize = parts.iter().map(|part| ones(&part.before)).sum();
        let within = parts.iter().flat_map(|part| &part.within);
        let mut within: Vec<Key> = within.map(|&(abbrev, _)| abbrev).collect();
        range = match rank.checked_sub(before) {
            Some(rank) if rank < within.len() => {
                return Ok((*within.select_nth_unstable(rank).1, parts));
            }
            Some(_) => [range[1], Key::MAX],
            None => [Key::MIN, range[0]],
        };
    }
}
