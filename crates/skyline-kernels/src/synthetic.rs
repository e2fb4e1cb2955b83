//! The three distributions of Börzsönyi, Kossmann and Stocker, "The Skyline Operator".

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array};

/// How points are spread over the unit cube.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Distribution {
    /// Uniformly.
    Independent,
    /// Along the diagonal: a point that is good in one dimension tends to be good in all.
    Correlated,
    /// Around a plane across the diagonal: good in one dimension means bad in another.
    Anticorrelated,
}

impl Distribution {
    /// Every distribution.
    pub const ALL: [Self; 3] = [Self::Independent, Self::Correlated, Self::Anticorrelated];

    /// Its name, in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Independent => "independent",
            Self::Correlated => "correlated",
            Self::Anticorrelated => "anticorrelated",
        }
    }

    /// One column for each dimension. A row depends on its number and the seed alone, so a table
    /// can be made in any pieces.
    pub fn columns(self, rows: Range<u64>, dims: usize, seed: u64) -> Vec<ArrayRef> {
        let mut columns = vec![Vec::with_capacity(rows.clone().count()); dims];
        let mut point = vec![0.0; dims];
        for row in rows {
            let mut random = SplitMix(mix(mix(seed) ^ row));
            while !self.draw(&mut random, &mut point) {}
            (columns.iter_mut().zip(&point)).for_each(|(column, &value)| column.push(value));
        }
        let array = |column: Vec<f64>| Arc::new(Float64Array::from(column)) as ArrayRef;
        columns.into_iter().map(array).collect()
    }

    /// Draws a point into `point`, and tells whether it fell inside the cube.
    fn draw(self, random: &mut SplitMix, point: &mut [f64]) -> bool {
        let (centre, shift_terms) = match self {
            Self::Independent => {
                point.fill_with(|| random.bell(1));
                return true;
            }
            Self::Correlated => (random.bell(point.len()), 12),
            Self::Anticorrelated => (0.25 + random.bell(12) / 2.0, 1),
        };
        // What one dimension gains the next loses, so the point stays in its plane.
        let margin = centre.min(1.0 - centre);
        point.fill(centre);
        for dim in 0..point.len() {
            let shift = (2.0 * random.bell(shift_terms) - 1.0) * margin;
            point[dim] += shift;
            point[(dim + 1) % point.len()] -= shift;
        }
        point.iter().all(|value| (0.0..1.0).contains(value))
    }
}

/// SplitMix64, spelled out because a seed must give the same rows in every release.
struct SplitMix(u64);

impl SplitMix {
    /// The mean of `terms` uniform numbers in `0..1`.
    fn bell(&mut self, terms: usize) -> f64 {
        let uniform = |_| {
            self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
            // The top 53 bits, which is as many as an `f64` holds.
            (mix(self.0) >> 11) as f64 / (1_u64 << 53) as f64
        };
        (0..terms).map(uniform).sum::<f64>() / terms as f64
    }
}

fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ (bits >> 31)
}
