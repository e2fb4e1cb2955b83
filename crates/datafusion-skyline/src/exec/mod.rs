//! What all operators share: the plan node, memory budgets, spill files and helpers for batches.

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
pub(crate) mod work;

pub(crate) use self::buffered::{BufferedInput, StoredInput};
pub(crate) use self::groups::Groups;
pub(crate) use self::join_spec::JoinSpec;
pub(crate) use self::live_table::LiveTable;
pub(crate) use self::memory::MemoryBudget;
pub(crate) use self::operator::{
    Exec, ONE_PARTITION, Operator, Output, Plan, Task, grouped_by, operator_of, unordered,
};
pub(crate) use self::spill::{ChunkedReader, SpillWriter, SpilledRun, Spiller};
