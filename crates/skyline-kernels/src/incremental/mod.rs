//! Answers that are kept up to date while rows come and go.
//!
//! A `view` holds rows in a `store`, and passes each through up to two stages. The first is a
//! skyline: `expiring` if it is known when each row will expire, and `keyed` if a row can be
//! replaced at any time by a newer one with the same key. The second is a top-N, `sliding_top_k`,
//! whose `TopNWindow` says which positions of the order are shown.
//!
//! An *instant* is one value of the view's clock, and the net changes of each collect in the
//! `changelog`. *Arrivals* are a batch of incoming rows, which `keys` encodes so that they compare
//! with the rows of any other batch.
//!
//! A `sweep` has no clock: its rows are fixed, and it reports how their skyline changes as a
//! numeric parameter runs through a range.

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
