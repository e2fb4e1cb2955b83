//! The workloads that the criterion benchmarks share.

use arrow_array::ArrayRef;
use skyline_kernels::Distribution::{self, Anticorrelated, Correlated, Independent};

/// A distribution, a number of rows and a number of dimensions: points in the unit cube, all of
/// whose dimensions are minimised.
#[derive(Debug, Clone, Copy)]
pub struct Workload(pub Distribution, pub u64, pub usize);

/// From a skyline of a dozen rows to one of a third of the input.
pub const WORKLOADS: [Workload; 10] = [
    Workload(Independent, 10_000_000, 2),
    Workload(Independent, 10_000_000, 4),
    Workload(Correlated, 1_000_000, 6),
    Workload(Anticorrelated, 1_000_000, 2),
    Workload(Anticorrelated, 1_000_000, 3),
    Workload(Anticorrelated, 1_000_000, 4),
    Workload(Anticorrelated, 1_000_000, 6),
    Workload(Independent, 1_000_000, 8),
    Workload(Anticorrelated, 1_000_000, 8),
    Workload(Independent, 1_000_000, 12),
];

impl Workload {
    /// As in `independent-1000000x8`.
    pub fn name(self) -> String {
        format!("{}-{}x{}", self.0.name(), self.1, self.2)
    }

    /// The columns, in batches of DataFusion's usual size.
    pub fn batches(self) -> impl Iterator<Item = Vec<ArrayRef>> {
        const BATCH_ROWS: u64 = 8192;
        let Self(distribution, rows, dims) = self;
        let starts = (0..rows).step_by(BATCH_ROWS as usize);
        starts.map(move |start| distribution.columns(start..rows.min(start + BATCH_ROWS), dims, 7))
    }
}
