//! What all operators share.
//!
//! - `operator`: the [`Operator`] trait, and [`Exec`], which makes one a DataFusion plan node.
//! - `task`: what a running partition is given. `subplan_metrics` reports on the plans that it
//!   builds.
//! - `work`: runs kernels, the synchronous algorithms over Arrow arrays, off the async runtime.
//! - `memory`: an operator's share of the memory pool. `compact` keeps batches as small as they are
//!   charged for.
//! - `buffered`: reads an input into memory. `spill` holds on disk the rows that do not fit.
//! - `join_spec` and `projections`: read DataFusion's joins and projections.
//! - `live_table`: a table without an end.
//! - `batches`, `groups` and `streams`: helpers for record batches, group keys and streams.

pub(crate) mod batches;
mod buffered;
pub(crate) mod compact;
mod groups;
mod join_spec;
mod live_table;
mod memory;
mod operator;
pub(crate) mod projections;
mod spill;
pub(crate) mod streams;
mod subplan_metrics;
mod task;
pub(crate) mod work;

pub(crate) use self::buffered::{BufferedInput, StoredInput};
pub(crate) use self::groups::Groups;
pub(crate) use self::join_spec::JoinSpec;
pub(crate) use self::live_table::LiveTable;
pub(crate) use self::memory::MemoryBudget;
pub(crate) use self::operator::{
    Exec, ONE_PARTITION, Operator, Plan, grouped_by, operator_of, unordered,
};
pub(crate) use self::spill::{ChunkedReader, SpillWriter, SpilledRun, Spiller};
pub(crate) use self::task::{Output, Task};
