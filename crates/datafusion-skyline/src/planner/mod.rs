//! Turns this crate's logical nodes into operators, by ordered lists of strategies.
//!
//! `extension` is the entry point, and `planning` is what each strategy is given.
//!
//! - A skyline: `skyline`. It tries `skyline_join` for an equi-join and `relaxed_join` for a join
//!   under `RELAX`, both found by `inner_join`. `shares` spreads its last step over a cluster's
//!   tasks. `reduce` plans the reducers, which drop dominated rows below a join.
//! - A stop (`STOP AFTER`, a top-N): `stop`. It tries `stop_join` to join a range of rows at a
//!   time, and `grouped_sums` for the top groups by a sum.
//! - Either over Parquet: `files` chooses how to read the files, and `indexes` chooses an index.
//! - `preference`: `skyline_level()`, `WITHIN`, `REVERSE SKYLINE OF` and `DIVERSE BY`.
//! - `changes`: `EMIT CHANGES`.
//! - `index_statement`: the statements that create, refresh, drop and show indexes.
//! - `row_groups`: keeps a cluster's scan to some of its row groups.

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
