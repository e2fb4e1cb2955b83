//! The forms that ask how far apart values are, and not only which is better.

mod diversification;
mod epsilon_skyline;
mod grid;
mod local_search;
mod metric;
mod reverse;
mod scaled;

pub use diversification::Diversification;
pub use epsilon_skyline::epsilon_skyline;
pub use metric::DistanceMetric;
pub use reverse::ReverseSkyline;
