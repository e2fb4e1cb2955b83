//! The forms that ask how far apart values are, and not only which is better.

mod diverse;
mod epsilon_skyline;
mod grid;
mod marks;
mod reverse;
mod ruler;
mod search;

pub use diverse::Diversification;
pub use epsilon_skyline::epsilon_skyline;
pub use reverse::ReverseSkyline;
pub use ruler::DistanceMetric;
