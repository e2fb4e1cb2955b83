//! 16-bit codes that follow the order of the keys.
//!
//! A *key* is a value as a 64-bit number in which smaller is better.

use crate::keys::Key;
use crate::points::{Matrix, Points};
use crate::simd::LANES;
use crate::{Result, Workers, sample};

/// A key in 16 bits. A smaller code means a smaller key, and equal codes say nothing.
pub(crate) type Code = u16;
/// Rows of codes.
pub(crate) type Codes = Matrix<Code>;

const SEGMENTS: usize = 16;
const SEGMENT_BITS: u32 = Code::BITS - SEGMENTS.ilog2();

/// The mapping from each dimension's keys to codes that are spread about evenly, whatever the skew.
#[derive(Debug)]
pub(crate) struct Quantiser {
    scales: Vec<Scale>,
}

/// A piecewise linear function through sampled quantiles.
#[derive(Debug)]
struct Scale {
    starts: [Key; SEGMENTS],
    /// For each segment, the reciprocal of its width as a 64-bit fraction.
    slopes: [u64; SEGMENTS],
    end: Key,
}

impl Quantiser {
    /// `points` has at least one row.
    pub(crate) fn fit(points: &Points) -> Self {
        let sample_rows = (points.len() / 32).clamp(128, 1024);
        let rows = sample::positions(points.len(), sample_rows);
        let scale = |dim| Scale::fit(rows.clone().map(|row| points.at(row as u32, dim)).collect());
        Self {
            scales: (0..points.dims()).map(scale).collect(),
        }
    }

    pub(crate) fn codes(&self, points: &Points, workers: &Workers) -> Result<Codes> {
        let dims = points.dims();
        let mut codes = Codes::zeroed(points.len(), dims);
        let piece = 4096 * dims;
        let pieces = (codes.cells_mut().chunks_mut(piece)).zip(points.cells().chunks(piece));
        workers.map(pieces, |(codes, keys)| {
            for (codes, keys) in codes.chunks_mut(256 * dims).zip(keys.chunks(256 * dims)) {
                for (dim, scale) in self.scales.iter().enumerate() {
                    let rows = codes.chunks_exact_mut(dims).zip(keys.chunks_exact(dims));
                    rows.for_each(|(codes, keys)| codes[dim] = scale.code(keys[dim]));
                }
            }
            Ok(())
        })?;
        Ok(codes)
    }

    /// The codes of a *tile* of keys: 64 rows, column by column.
    #[inline(always)]
    pub(crate) fn fill(&self, keys: &[[Key; LANES]], codes: &mut [[Code; LANES]]) {
        for ((scale, keys), codes) in self.scales.iter().zip(keys).zip(codes) {
            (codes.iter_mut().zip(keys)).for_each(|(code, &key)| *code = scale.code(key));
        }
    }
}

impl Scale {
    fn fit(mut sample: Vec<Key>) -> Self {
        sample.sort_unstable();
        let quantiles = |count: usize| {
            (0..=count)
                .map(|step| sample[step * (sample.len() - 1) / count])
                .collect::<Vec<_>>()
        };
        let mut edges = quantiles(SEGMENTS);
        // The keys of negative floats lie far from those of positive ones. Such a void gets a
        // segment of its own, or the values on its two sides would have few codes.
        let void = sample
            .windows(2)
            .max_by_key(|ends| ends[0].abs_diff(ends[1]));
        if let Some(ends) =
            void.filter(|ends| ends[0].abs_diff(ends[1]) > edges[0].abs_diff(edges[SEGMENTS]) / 2)
        {
            edges = [&quantiles(SEGMENTS - 2), ends].concat();
            edges.sort_unstable();
        }
        let width = |segment: usize| edges[segment].abs_diff(edges[segment + 1]);
        Self {
            starts: std::array::from_fn(|segment| edges[segment]),
            slopes: std::array::from_fn(|segment| u64::MAX / width(segment).max(1)),
            end: edges[SEGMENTS],
        }
    }

    #[inline(always)]
    fn code(&self, key: Key) -> Code {
        let key = key.max(self.starts[0]).min(self.end);
        let mut segment = 0;
        for level in (0..SEGMENTS.ilog2()).rev() {
            segment += usize::from(self.starts[segment + (1 << level)] <= key) << level;
        }
        let fraction = key.wrapping_sub(self.starts[segment]) as u64 * self.slopes[segment];
        ((segment as u64) << SEGMENT_BITS | fraction >> (64 - SEGMENT_BITS)) as Code
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn codes_never_invert_keys() {
        let mut rng = StdRng::seed_from_u64(2);
        for shift in 0..64 {
            let mut key = || rng.random::<Key>() >> rng.random_range(shift..64);
            let scale = Scale::fit((0..=3 * shift).map(|_| key()).collect());
            let mut keys: Vec<_> = (0..2000).map(|_| key()).collect();
            keys.extend([Key::MIN, Key::MAX]);
            keys.sort_unstable();
            assert!(keys.iter().map(|&key| scale.code(key)).is_sorted());
        }
    }
}
