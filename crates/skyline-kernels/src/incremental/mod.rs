//! Answers that are kept up to date while rows come and go.
//!
//! A `view` holds rows in a `store`, and passes each through up to two stages. The first is a
//! skyline: `expiring` if it is known when each row will expire, and `keyed` if rows are replaced
//! at any time. The second is a `sliding_top_k`. The net changes of each instant collect in the
//! `changelog`. A `sweep` moves a parameter in place of a clock.

mod changelog;
mod expiring;
mod keyed;
mod keys;
mod sliding_top_k;
mod store;
mod sweep;
mod view;

pub use changelog::Change;
pub use keys::{ArrivalColumns, EncodedArrivals, EncodedRows};
pub use sliding_top_k::TopNWindow;
pub use sweep::{ParameterSweep, SweepEvent};
pub use view::{ExpiryPolicy, IncrementalView};
