//! Turns this crate's logical nodes into operators, by ordered lists of strategies.
//!
//! `extension` is the entry point, and `planning` is what each strategy is given.
//!
//! - A skyline: `skyline`, which tries `skyline_join` and `relaxed_join` (both over an
//!   `inner_join`), and `shares` on a cluster. `reduce` plans the reducers below a join.
//! - A stop: `stop`, `stop_join` and `grouped_sums`.
//! - Either over Parquet: `files` and `indexes`.
//! - The other nodes: `preference`, `changes`, `index_statement` and `row_groups`.

mod changes;
mod extension;
mod files;
mod grouped_sums;
mod index_statement;
mod indexes;
mod inner_join;
mod planning;
mod preference;
mod reduce;
mod relaxed_join;
mod row_groups;
mod shares;
mod skyline;
mod skyline_join;
mod stop;
mod stop_join;

pub use self::extension::{SkylinePlanner, SkylineQueryPlanner};
