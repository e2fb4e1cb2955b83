//! Turns our logical nodes into operators, by ordered lists of strategies.

mod extension;
mod grouped_sums;
mod index_statement;
mod indexes;
mod reduce;
mod row_groups;
mod skyline;
mod stop;

pub use self::extension::{SkylinePlanner, SkylineQueryPlanner};
pub(crate) use self::indexes::{Indexed, Indexes};
