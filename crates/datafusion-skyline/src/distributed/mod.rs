//! What a cluster needs of our plans. Nothing here depends on Ballista.
//!
//! A client asks for a plan's `placement`: the client or the cluster. It must `prepare` one that
//! goes to the cluster, which can take `rounds` of small jobs that rule out Parquet row groups.
//! Plans travel as bytes through the `codec`. On the scheduler, the planner keeps to operators that
//! read nothing but their inputs.

mod codec;
mod placement;
mod prepare;
mod rounds;

pub use self::codec::{SkylineLogicalCodec, SkylinePhysicalCodec};
pub use self::placement::{Placement, placement};
pub use self::prepare::{RunJob, prepare};
