//! Skyline kernels: Arrow arrays in, a mask of rows out.
//!
//! This crate is the engine room of `datafusion-skyline`. It is not an interface for other
//! programs, and changes without notice.
//!
//! A row passes through these stages, and most rows stop at the first:
//!
//! 1. `filter` tests whole columns against a few strong rows, and drops what they dominate.
//! 2. `keys` turns the survivors, whatever their types, into exact 64-bit keys.
//! 3. `solve` splits them into classes (one `DIFF` group, one NULL pattern), and picks a
//!    method for each by its size and its number of dimensions.
//! 4. `index` serves the large classes: it tests a row against 256 others with one AND per
//!    dimension.
//!
//! `order` serves `STOP AFTER`, `bands` the joins, and `measure` the forms that need distances.
//! `live` keeps an answer up to date while rows come and go.
//!
//! ```
//! use std::sync::Arc;
//! use arrow_array::{ArrayRef, Float64Array, Int32Array};
//! use skyline_kernels::{Chunk, Criterion, SkylineKernel, Workers};
//!
//! let price: ArrayRef = Arc::new(Int32Array::from(vec![80, 120, 150]));
//! let rating: ArrayRef = Arc::new(Float64Array::from(vec![3.9, 4.7, 4.5]));
//! let query = SkylineKernel::new(vec![Criterion::MIN, Criterion::MAX]);
//! let kept = query.skyline(&[Chunk::new(3, vec![price, rating])], &Workers::new(1))?;
//! assert_eq!(kept[0].iter().collect::<Vec<_>>(), [true, true, false]);
//! # Ok::<(), skyline_kernels::Error>(())
//! ```

mod bands;
mod chunk;
mod error;
mod filter;
mod index;
mod kd_partitioner;
mod kernel;
mod keys;
mod lazy_kd_tree;
mod live;
mod measure;
mod order;
mod points;
mod range_partitioner;
mod sample;
mod simd;
mod solve;
mod synthetic;
mod watermark;
mod workers;
mod z_order;

pub use bands::Bands;
pub use chunk::Chunk;
pub use error::{Error, Result};
pub use filter::ScanFilter;
pub use kd_partitioner::KdPartitioner;
pub use kernel::{Criterion, Nulls, SkylineKernel, SkylineVariant};
pub use keys::{canonical_floats, holds_floats, is_comparable, priority_keys};
pub use lazy_kd_tree::LazyKdTree;
pub use live::{
    ArrivalColumns, Change, EncodedArrivals, EncodedRows, ExpiryPolicy, IncrementalView,
    ParameterSweep, SweepEvent, TopNWindow,
};
pub use measure::{DistanceMetric, Diversification, ReverseSkyline, epsilon_skyline};
pub use order::{Order, RowAddress, TopNSelection};
pub use range_partitioner::RangePartitioner;
pub use simd::Backend;
pub use synthetic::Distribution;
pub use watermark::{ViewCursor, watermark};
pub use workers::{ThreadLimit, Workers};
pub use z_order::z_order;
