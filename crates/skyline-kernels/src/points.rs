//! Rows of keys in row-major order, and dominance between two of them.
//!
//! A *key* is a value as a 64-bit number that compares exactly as the value does, smaller being
//! better. A NULL that is left out of comparisons has the key `MISSING`.

use crate::keys::{Key, MISSING};

/// A row-major matrix: rows of equal length, stored one after another.
#[derive(Debug, Clone)]
pub(crate) struct Matrix<T> {
    dims: usize,
    cells: Vec<T>,
}

/// Rows of exact keys, in which smaller is better.
pub(crate) type Points = Matrix<Key>;

impl<T: Copy + Default> Matrix<T> {
    /// `dims` is at least 1.
    pub(crate) fn zeroed(len: usize, dims: usize) -> Self {
        Self {
            dims,
            cells: vec![T::default(); len * dims],
        }
    }

    pub(crate) fn from_cells(dims: usize, cells: Vec<T>) -> Self {
        Self { dims, cells }
    }

    pub(crate) fn dims(&self) -> usize {
        self.dims
    }

    pub(crate) fn len(&self) -> usize {
        self.cells.len() / self.dims
    }

    #[inline(always)]
    pub(crate) fn row(&self, row: u32) -> &[T] {
        &self.cells[row as usize * self.dims..][..self.dims]
    }

    #[inline(always)]
    pub(crate) fn at(&self, row: u32, dim: usize) -> T {
        self.cells[row as usize * self.dims + dim]
    }

    pub(crate) fn rows(&self) -> std::slice::ChunksExact<'_, T> {
        self.cells.chunks_exact(self.dims)
    }

    pub(crate) fn cells(&self) -> &[T] {
        &self.cells
    }

    pub(crate) fn cells_mut(&mut self) -> &mut [T] {
        &mut self.cells
    }

    /// A copy of the given rows.
    pub(crate) fn gather(&self, rows: &[u32]) -> Self {
        let mut copy = Self::zeroed(rows.len(), self.dims);
        with_dims!(self.dims, |dims| {
            for (cells, &row) in copy.cells.chunks_exact_mut(dims).zip(rows) {
                cells.copy_from_slice(&self.cells[row as usize * dims..][..dims]);
            }
        });
        copy
    }

    /// A copy of the given rows, with the given dimensions alone.
    pub(crate) fn project(&self, rows: &[u32], dims: &[usize]) -> Self {
        let cells_of = |&row| dims.iter().map(move |&dim| self.at(row, dim));
        Self {
            dims: dims.len(),
            cells: rows.iter().flat_map(cells_of).collect(),
        }
    }
}

/// Compiles `$body` once for each common number of dimensions, so that its loops unroll.
macro_rules! with_dims {
    ($count:expr, |$dims:ident| $body:expr) => {
        $crate::points::with_dims!($count, $dims, $body, 1 2 3 4 5 6 7 8 9 10 11 12)
    };
    ($count:expr, $dims:ident, $body:expr, $($n:literal)*) => {
        match $count {
            $($n => {
                let $dims: usize = $n;
                $body
            })*
            $dims => $body,
        }
    };
}
pub(crate) use with_dims;

/// The outcome of comparing one row with another, dimension by dimension.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Comparison {
    /// The first row is better in some dimension.
    pub(crate) better: bool,
    /// The first row is worse in some dimension.
    pub(crate) worse: bool,
}

impl Comparison {
    /// Compares two rows in every dimension.
    #[inline(always)]
    pub(crate) fn between(a: &[Key], b: &[Key]) -> Self {
        Self::over(a.iter().zip(b))
    }

    /// Compares two rows where neither has a missing value.
    #[inline(always)]
    pub(crate) fn where_known(a: &[Key], b: &[Key]) -> Self {
        Self::over(
            a.iter()
                .zip(b)
                .filter(|&(&a, &b)| a != MISSING && b != MISSING),
        )
    }

    #[inline(always)]
    pub(crate) fn over<'a>(pairs: impl Iterator<Item = (&'a Key, &'a Key)>) -> Self {
        let (mut better, mut worse) = (false, false);
        for (a, b) in pairs {
            better |= a < b;
            worse |= a > b;
        }
        Self { better, worse }
    }

    #[inline(always)]
    pub(crate) fn dominates(self) -> bool {
        self.better & !self.worse
    }

    #[inline(always)]
    pub(crate) fn ties(self) -> bool {
        !self.better & !self.worse
    }
}
