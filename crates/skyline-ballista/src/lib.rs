//! `SKYLINE OF` and `STOP AFTER` on [Apache Ballista](https://datafusion.apache.org/ballista/).
//!
//! ```no_run
//! use datafusion_skyline::SkylineContext;
//!
//! # #[tokio::main]
//! # async fn main() -> datafusion::error::Result<()> {
//! let context = skyline_ballista::connect("127.0.0.1:50050").await?;
//! context.register_parquet("hotels", "/shared/hotels/", Default::default()).await?;
//! context.skyline_sql("SELECT * FROM hotels SKYLINE OF price MIN, rating MAX").await?.show().await
//! # }
//! ```
//!
//! The servers are `skyline scheduler` and `skyline executor`, of the same version.

// `client` sends queries, `servers` runs them, `codec` encodes their plans, and `repairs` gets
// those plans past faults of Ballista.
mod client;
mod codec;
mod repairs;
mod servers;

pub use client::connect;

/// For the `skyline` binary. It is no part of the interface, and changes without notice.
#[doc(hidden)]
pub mod internal {
    pub use crate::client::attach;
    pub use crate::servers::{Executor, Server, executor, scheduler};
}
