//! Skyline kernels: Arrow arrays in, a mask of rows out.
//!
//! This crate holds the algorithms of `datafusion-skyline`. It is not an interface for other
//! programs, and changes without notice.
//!
//! A row passes through these stages, and most rows stop at the first:
//!
//! 1. `prefilter` tests whole columns against a few strong rows, and drops what they dominate.
//! 2. `keys` turns the survivors, whatever their types, into exact 64-bit keys.
//! 3. `skyline` splits them into classes (one `DIFF` group, one NULL pattern), and picks a
//!    method for each by its size and its number of dimensions.
//! 4. `block_index` serves the large classes: it tests a row against 256 others with one AND per
//!    dimension.
//!
//! `topn` serves `STOP AFTER` (a top-N), `distance` the kinds of query that measure how far apart
//! rows are, and `incremental` keeps an answer up to date while rows come and go. `partition`
//! divides rows for joins, spilling and indexes. All run on the threads of `workers`, with the
//! vectors of `simd`.
//!
//! `kernel` has the entry points for a skyline, `chunk` their input and `error` their failures.
//! `points` holds rows of keys, `sample` draws repeatable samples, and `synthetic` generates data.
//!
//! A *missing value* is a NULL that is left out of comparisons ([`Nulls::Ignore`]). A row's *NULL
//! pattern* is the set of dimensions in which it has one. A `DIFF` dimension only groups rows.
//!
//! ```
//! use std::sync::Arc;
//! use arrow_array::{ArrayRef, Float64Array, Int32Array};
//! use skyline_kernels::{Chunk, Criterion, SkylineKernel, Workers};
//!
//! let price: ArrayRef = Arc::new(Int32Array::from(vec![80, 120, 150]));
//! let rating: ArrayRef = Arc::new(Float64Array::from(vec![3.9, 4.7, 4.5]));
//! let kernel = SkylineKernel::new(vec![Criterion::MIN, Criterion::MAX]);
//! let kept = kernel.skyline(&[Chunk::new(3, vec![price, rating])], &Workers::new(1))?;
//! assert_eq!(kept[0].iter().collect::<Vec<_>>(), [true, true, false]);
//! # Ok::<(), skyline_kernels::Error>(())
//! ```

mod block_index;
mod chunk;
mod distance;
mod error;
mod incremental;
mod kernel;
mod keys;
mod partition;
mod points;
mod prefilter;
mod sample;
mod simd;
mod skyline;
mod synthetic;
mod topn;
mod workers;

pub use chunk::{Chunk, RowAddress};
pub use distance::{DistanceMetric, Diversification, ReverseSkyline, epsilon_skyline};
pub use error::{Error, Result};
pub use incremental::{
    ArrivalColumns, Change, EncodedArrivals, EncodedRows, ExpiryPolicy, IncrementalView,
    ParameterSweep, SweepEvent, TopNWindow,
};
pub use kernel::{Criterion, Nulls, SkylineKernel, SkylineVariant};
pub use keys::{canonical_floats, holds_floats, is_comparable, priority_keys};
pub use partition::{Bands, KdPartitioner, LazyKdTree, RangePartitioner, z_order};
pub use prefilter::ScanFilter;
pub use simd::Backend;
pub use synthetic::Distribution;
pub use topn::{Order, TopNSelection, ViewCursor, watermark};
pub use workers::{ThreadLimit, Workers};
