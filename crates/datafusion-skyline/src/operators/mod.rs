//! The physical operators, one folder for each part of the language. `planner` chooses among them.
//!
//! - `skyline`: `SKYLINE OF`.
//! - `stop`: `STOP AFTER`.
//! - `join`: the skyline of a join, computed from its two sides.
//! - `preference`: `skyline_level()`, `WITHIN`, `REVERSE SKYLINE OF` and `DIVERSE BY`.
//! - `changes`: `EMIT CHANGES`.
//! - `index`: index statements, and answers from an index.
//! - `fetch_rows`: reads the other columns of the rows that were chosen by a few columns.

pub(crate) mod changes;
mod fetch_rows;
pub(crate) mod index;
pub(crate) mod join;
pub(crate) mod preference;
pub(crate) mod skyline;
pub(crate) mod stop;

pub(crate) use self::fetch_rows::FetchRowsExec;
