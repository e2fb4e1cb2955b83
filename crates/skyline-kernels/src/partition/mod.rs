//! Ways to divide rows by their values: for joins, for spilling, and for the layout of an index.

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
