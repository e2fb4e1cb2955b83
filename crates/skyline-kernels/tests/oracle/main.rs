//! Seeded property tests of the kernels, against an oracle that shares no code with them.

mod arrays;
mod case;
mod checks;
mod kinds;
mod model;
mod shapes;

mod failures;
mod groups;
mod methods;
mod nulls;
mod streaming;
mod threads;
mod types;
