//! Seeded property tests of the kernels, against an oracle that shares no code with them.

mod arrays;
mod case;
mod checks;
mod model;
mod spreads;
mod values;

mod algorithms;
mod early_filtering;
mod errors;
mod groups;
mod nulls;
mod threads;
mod types;
