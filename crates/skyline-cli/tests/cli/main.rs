//! Runs the real binary, as a user would.

mod atomic_writes;
mod backslash_commands;
#[cfg(feature = "cluster")]
mod cluster;
mod column_names;
mod errors;
mod file_tables;
mod harness;
mod indexes;
mod live_pipes;
mod manual;
mod output_formats;
#[cfg(feature = "remote")]
mod remote;
mod statements;
// The tests borrow util-linux's `setsid` to give the shell a controlling terminal.
#[cfg(target_os = "linux")]
mod terminal;
