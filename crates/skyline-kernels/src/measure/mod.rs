//! The forms that ask how far apart values are, and not only which is better.

mod diverse;
mod grid;
mod marks;
mod reverse;
mod ruler;
mod search;
mod thin;

pub use diverse::Diverse;
pub use reverse::Reverse;
pub use ruler::DistanceMetric;
pub use thin::thin;
