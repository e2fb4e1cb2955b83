//! Our operators, and the planner that chooses among them.

pub(crate) mod batches;
mod changes;
pub(crate) mod compact;
mod groups;
mod index;
mod inlining;
mod join;
pub(crate) mod operator;
mod parquet;
mod pick;
pub(crate) mod pile;
mod planner;
mod room;
pub(crate) mod rounds;
mod skyline;
mod stop;
mod streams;
mod text_scan;
pub(crate) mod wire;
pub(crate) mod work;

pub(crate) use parquet::ColumnStatistics;
pub use planner::{SkylinePlanner, SkylineQueryPlanner};
pub(crate) use streams::once;
pub(crate) use text_scan::{scan_address, scan_pipe, scan_text};
pub(crate) use work::kernel_error;
