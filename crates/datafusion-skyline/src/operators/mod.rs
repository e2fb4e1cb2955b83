//! Our operators, and the planner that chooses among them.

pub(crate) mod changes;
mod fetch_rows;
pub(crate) mod index;
pub(crate) mod join;
pub(crate) mod preference;
pub(crate) mod skyline;
pub(crate) mod stop;

pub(crate) use self::fetch_rows::FetchRowsExec;
