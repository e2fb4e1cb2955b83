//! How rows are spread, as levels in which lower is better.

use rand::prelude::*;

/// How the rows of a case are spread over the dimensions.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Spread {
    Independent,
    Correlated,
    Anticorrelated,
    /// Every row has the same sum, so none dominates another.
    Plane,
    /// Three values in each dimension.
    Tiny,
    BestFirst,
    WorstFirst,
}

pub(crate) const SHAPES: [Spread; 7] = [
    Spread::Independent,
    Spread::Correlated,
    Spread::Anticorrelated,
    Spread::Plane,
    Spread::Tiny,
    Spread::BestFirst,
    Spread::WorstFirst,
];

impl Spread {
    /// Rows of levels below `levels`.
    pub(crate) fn rows(
        self,
        rng: &mut StdRng,
        len: usize,
        dims: usize,
        levels: usize,
    ) -> Vec<Vec<usize>> {
        let mut rows: Vec<_> = (0..len).map(|_| self.row(rng, dims, levels)).collect();
        match self {
            Self::BestFirst => rows.sort_by_key(|row| row.iter().sum::<usize>()),
            Self::WorstFirst => rows.sort_by_key(|row| !row.iter().sum::<usize>()),
            _ => {}
        }
        rows
    }

    fn row(self, rng: &mut StdRng, dims: usize, levels: usize) -> Vec<usize> {
        let noise = levels / 8;
        let (mut row, spread) = match self {
            Self::Independent | Self::BestFirst | Self::WorstFirst => (vec![0; dims], levels),
            Self::Correlated => (vec![rng.random_range(0..levels - noise); dims], noise + 1),
            Self::Anticorrelated => (on_plane(rng, dims, levels - noise - 1), noise + 1),
            Self::Plane => (on_plane(rng, dims, levels - 1), 1),
            Self::Tiny => (vec![0; dims], levels.min(3)),
        };
        for level in &mut row {
            *level += rng.random_range(0..spread);
        }
        row
    }
}

/// `sum`, cut at random into `dims` parts.
fn on_plane(rng: &mut StdRng, dims: usize, sum: usize) -> Vec<usize> {
    let mut cuts: Vec<_> = (1..dims).map(|_| rng.random_range(0..=sum)).collect();
    cuts.extend([0, sum]);
    cuts.sort_unstable();
    (0..dims).map(|dim| cuts[dim + 1] - cuts[dim]).collect()
}
