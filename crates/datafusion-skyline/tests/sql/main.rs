//! Tests of whole queries, in one binary because each takes long to link.

mod api;
mod emit_changes;
mod faults;
mod forbidden_rewrites;
mod indexes;
mod join_strategies;
mod memory;
mod parquet_pruning;
mod plan_contract;
mod preferences;
mod random;
mod read_csv;
mod slt;
mod statement_limits;
mod stop_after;
mod support;
mod switches;
mod unbounded_inputs;
mod workarounds;
