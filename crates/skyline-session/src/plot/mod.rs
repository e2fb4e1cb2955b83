//! Plots of a skyline over a grey sample of its input.
//!
//! `sample` reads the points, `scene` lays them out, and `picture` draws a scene into a file. A front
//! end may also draw a [`Scene`] itself.

mod picture;
mod sample;
mod scene;

pub use self::picture::ImageFormat;
pub use self::scene::{Axis, Group, Scene};

/// The values on the x and y axes.
pub type Point = (f64, f64);

/// How many groups a legend lists.
pub const MAX_LEGEND_ROWS: usize = 20;
