//! Turns our logical nodes into operators, by ordered lists of strategies.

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
