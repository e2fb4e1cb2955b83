//! Tests of whole queries, in one binary because each takes long to link.

mod api;
mod changes;
mod faults;
mod files;
mod guards;
mod indexes;
mod joins;
mod limits;
mod memory;
mod parquet;
mod plan_contract;
mod preferences;
mod random;
mod stops;
mod support;
mod switches;
mod text;
mod unbounded;
mod workarounds;
