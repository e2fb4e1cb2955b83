//! Ways to divide rows by their values: for joins, for spilling, and for the layout of an index.
//!
//! `bands` grades rows by the quantiles of their values. `kd` cuts space into equally full cells,
//! and `lazy_kd_tree` splits boxes of rows only where a search goes. `range` cuts one dimension or
//! a sort order at sampled values. `z_order` numbers rows along a space-filling curve.

mod bands;
mod kd;
mod lazy_kd_tree;
mod range;
mod z_order;

pub use bands::Bands;
pub use kd::KdPartitioner;
pub use lazy_kd_tree::LazyKdTree;
pub use range::RangePartitioner;
pub use z_order::z_order;
