//! The anchor filter, after Kang, "In-Network Processing of Skyline Join Queries in Wireless Sensor
//! Networks Using Synopses of Skyline Attribute Value Ranges".
//!
//! An *anchor* is a real pair that is good in every dimension. It dominates every pair whose two
//! rows are dominated by its two. So a row matters only if it is *early*, not dominated in that
//! way, or if it has an early partner. This works where reducing each key cannot: when few rows
//! share a key.
//!
//! A *band* is one of the ranges into which each dimension's values are cut, the best first. A row
//! has the band of its best value, and that of its worst.

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{concat_batches, take_arrays};
use datafusion::common::Result;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use skyline_kernels::{Bands, Chunk, Workers};

use super::sides::SideBatch;
use super::spec::{SideSpec, SkylineJoinSpec};
use crate::exec::batches::{keep, row_count};
use crate::exec::work::kernel_error;
use crate::exec::{Groups, work};

/// Fewer rows are joined in less time than it takes to find an anchor.
const MIN_ROWS: usize = 1 << 12;
/// With a larger share of early rows, the filter drops too few to pay.
const MAX_EARLY: f64 = 0.4;
/// An anchor is sought among this share of a side's rows at most, if its values are independent.
const MAX_SEARCHED: f64 = 0.03;

/// Drops the rows that are only in pairs that an anchor dominates. Neither side is empty.
pub(super) fn narrow(
    spec: &SkylineJoinSpec,
    batches: [Vec<RecordBatch>; 2],
    workers: &Workers,
) -> Result<[Vec<RecordBatch>; 2]> {
    // An anchor dominates only the pairs with its own `DIFF` (grouping) values.
    if spec.sides.iter().any(SideSpec::has_diffs) || row_count(batches.iter().flatten()) < MIN_ROWS
    {
        return Ok(batches);
    }
    let sides = [0, 1].map(|side| SideRows {
        spec: &spec.sides[side],
        batches: &batches[side],
    });
    let (Some(left), Some(right)) = (
        sides[0].anchor_candidates(workers)?,
        sides[1].anchor_candidates(workers)?,
    ) else {
        return Ok(batches);
    };
    let Some(anchor) = best_pair([left, right])? else {
        return Ok(batches);
    };
    let (left, left_keys) = sides[0].early(&anchor[0], workers)?;
    let (right, right_keys) = sides[1].early(&anchor[1], workers)?;
    Ok([
        sides[0].narrow(left, &right_keys, workers)?,
        sides[1].narrow(right, &left_keys, workers)?,
    ])
}

/// The rows of one side that are good in every dimension.
struct AnchorCandidates<'a> {
    spec: &'a SideSpec,
    batch: RecordBatch,
    bands: Bands,
}

impl AnchorCandidates<'_> {
    /// An estimate, up to a factor, of the share of the side's rows that `row` does not dominate.
    fn early_share(&self, row: usize) -> f64 {
        Bands::share(self.bands.best[row]) + Bands::share(self.bands.worst[row])
    }
}

/// The anchor: of the pairs in the first two bands that hold any, the one with the fewest early
/// rows.
fn best_pair(sides: [AnchorCandidates; 2]) -> Result<Option<[RecordBatch; 2]>> {
    // For each key, its first row on each side.
    let mut keys = Groups::default();
    let mut firsts = Vec::<[Option<usize>; 2]>::new();
    let mut pairs: Vec<[usize; 2]> = Vec::new();
    for band in 0..Bands::COUNT {
        let is_last = !pairs.is_empty();
        for (number, side) in sides.iter().enumerate() {
            let is_in_band = BooleanBuffer::collect_bool(side.batch.num_rows(), |row| {
                side.bands.worst[row] == band
            });
            let rows = UInt32Array::from_iter_values(is_in_band.set_indices_u32());
            let side_keys = SideBatch::new(side.spec, &side.batch).keys();
            let numbers = keys.intern(&take_arrays(side_keys, &rows, None)?)?;
            firsts.resize(keys.len(), [None; 2]);
            for (key, row) in numbers.into_iter().zip(is_in_band.set_indices()) {
                let rows = &mut firsts[key as usize];
                if rows[number].is_none() {
                    rows[number] = Some(row);
                    pairs.extend(rows[0].zip(rows[1]).map(<[usize; 2]>::from));
                }
            }
        }
        if is_last {
            break;
        }
    }
    let early_share =
        |pair: &[usize; 2]| sides[0].early_share(pair[0]) + sides[1].early_share(pair[1]);
    let best = pairs
        .into_iter()
        .min_by(|a, b| early_share(a).total_cmp(&early_share(b)));
    Ok(best.map(|rows| [0, 1].map(|side| sides[side].batch.slice(rows[side], 1))))
}

/// All rows of one side.
struct SideRows<'a> {
    spec: &'a SideSpec,
    batches: &'a [RecordBatch],
}

impl<'a> SideRows<'a> {
    fn chunk(&self, batch: &RecordBatch) -> Chunk {
        SideBatch::new(self.spec, batch).chunk()
    }

    fn hashes(&self, batch: &RecordBatch) -> Result<Vec<u64>> {
        let keys = SideBatch::new(self.spec, batch).keys();
        let mut hashes = vec![0; batch.num_rows()];
        create_hashes(keys, &RandomState::default(), &mut hashes)?;
        Ok(hashes)
    }

    /// The rows that are among the best in every dimension. `None` if there are none.
    fn anchor_candidates(&self, workers: &Workers) -> Result<Option<AnchorCandidates<'a>>> {
        let kernel = &self.spec.kernel;
        // The best `share` of each of d independent dimensions leaves share^d of the rows to
        // search, and an anchor from there leaves up to 1 - (1 - share)^d of them early.
        let root = 1.0 / self.spec.kernel.criteria.len() as f64;
        let share = MAX_SEARCHED
            .powf(root)
            .min(1.0 - (1.0 - MAX_EARLY).powf(root));
        let chunks: Vec<_> = self.batches.iter().map(|batch| self.chunk(batch)).collect();
        let masks = kernel
            .among_the_best(&chunks, share, workers)
            .map_err(kernel_error)?;
        let parts = work::parallel(workers, self.batches.iter().zip(masks), |(batch, mask)| {
            keep(batch, mask)
        })?;
        let batch = concat_batches(self.batches[0].schema_ref(), &parts)?;
        if batch.num_rows() == 0 {
            return Ok(None);
        }
        let bands = kernel
            .bands(&[self.chunk(&batch)], workers)
            .map_err(kernel_error)?
            .remove(0);
        Ok(Some(AnchorCandidates {
            spec: self.spec,
            batch,
            bands,
        }))
    }

    /// The early rows of each batch, and their keys.
    fn early(
        &self,
        anchor: &RecordBatch,
        workers: &Workers,
    ) -> Result<(Vec<BooleanBuffer>, BloomFilter)> {
        let anchor = self.chunk(anchor);
        let early = work::parallel(workers, self.batches.iter(), |batch| {
            let dominated = self.spec.kernel.dominated_by(&anchor, &self.chunk(batch));
            let early = !&dominated.map_err(kernel_error)?;
            Ok((self.hashes(&keep(batch, early.clone())?)?, early))
        })?;
        let (hashes, early): (Vec<_>, Vec<_>) = early.into_iter().unzip();
        Ok((early, BloomFilter::from_hashes(&hashes.concat())))
    }

    /// The rows that are early, or whose key may be that of an early partner.
    fn narrow(
        &self,
        early: Vec<BooleanBuffer>,
        early_partners: &BloomFilter,
        workers: &Workers,
    ) -> Result<Vec<RecordBatch>> {
        work::parallel(workers, self.batches.iter().zip(early), |(batch, early)| {
            let has_early_partner = early_partners.may_hold(&self.hashes(batch)?);
            keep(batch, &early | &has_early_partner)
        })
    }
}

/// A Bloom filter that reads one word for each key. A false hit only keeps a row too many.
struct BloomFilter(Vec<u64>);

impl BloomFilter {
    fn from_hashes(hashes: &[u64]) -> Self {
        let mut words = vec![0; (hashes.len() / 4).next_power_of_two()];
        for &hash in hashes {
            let (word, bits) = Self::word_and_bits(hash, words.len());
            words[word] |= bits;
        }
        Self(words)
    }

    fn may_hold(&self, hashes: &[u64]) -> BooleanBuffer {
        let words = &self.0[..];
        BooleanBuffer::collect_bool(hashes.len(), |row| {
            let (word, bits) = Self::word_and_bits(hashes[row], words.len());
            words[word] & bits == bits
        })
    }

    /// A key's word, and its two bits there. The low 12 bits of `hash` choose the bits.
    fn word_and_bits(hash: u64, words: usize) -> (usize, u64) {
        let word = (hash >> 12) as usize & (words - 1);
        (word, 1 << (hash % 64) | 1 << (hash / 64 % 64))
    }
}
