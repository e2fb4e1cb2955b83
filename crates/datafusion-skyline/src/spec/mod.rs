//! What a query asks, apart from how it is planned: its clauses' parameters, the settings, and notices.
//!
//! - `skyline`: the dimensions of a skyline, and which rows it keeps.
//! - `form`: the variants that need a step of their own, such as `WITHIN` and `DIVERSE BY`.
//! - `stop`: the parameters of `STOP AFTER`, our top-N; `count` reads its numbers.
//! - `retention`: how long a row counts under `EMIT CHANGES`.
//! - `index`: the direction of a column in a skyline index.
//! - `options`: the settings under `skyline.`.
//! - `notice`: remarks for the user beside the answer.
//! - `cluster`: whether a session plans for a cluster.

mod cluster;
mod count;
mod form;
mod index;
mod notice;
mod options;
mod retention;
mod skyline;
mod stop;

pub(crate) use self::cluster::{OnCluster, is_on_cluster};
pub(crate) use self::count::{Amount, CountUnit};
pub(crate) use self::form::{Depth, DiverseSpec, Form};
pub(crate) use self::index::IndexDirection;
pub(crate) use self::notice::Listener;
pub use self::notice::{Notice, NoticeKind};
pub(crate) use self::options::Pulling;
pub use self::options::{JoinStrategy, NullRule, SkylineOptions};
pub(crate) use self::retention::Retention;
pub(crate) use self::skyline::{DimensionSpec, Direction, SkylineSpec};
pub(crate) use self::stop::{Limit, Size, StopSpec};
