//! Answers that follow their rows through time.
//!
//! A `monitor` holds `rows`, and passes each through up to two contests. The first is a skyline: a
//! `band` if it is known when each row will expire, and a `front` if rows are replaced at any time.
//! The second is the `podium` of a top-N. What is left of an instant's comings and goings stands in
//! the `ledger`. A `sweep` moves a parameter in place of a clock.

mod band;
mod front;
mod keys;
mod ledger;
mod monitor;
mod podium;
mod rows;
mod sweep;

pub use keys::{ArrivalColumns, EncodedArrivals, EncodedRows};
pub use ledger::Change;
pub use monitor::{ExpiryPolicy, IncrementalView};
pub use podium::TopNWindow;
pub use sweep::{ParameterSweep, SweepEvent};
