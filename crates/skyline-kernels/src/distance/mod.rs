//! The kinds of query that ask how far apart values are, and not only which is better.
//!
//! `metric` puts two types on one scale, and `scaled` holds values on that scale. `epsilon_skyline`
//! drops rows that another nearly matches (`WITHIN`). `reverse` finds the rows that have no
//! competitor closer than a target (`REVERSE`). `diversification` chooses rows that lie far apart
//! (`DIVERSE BY`), by a `local_search` over the cells of a `grid`.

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
