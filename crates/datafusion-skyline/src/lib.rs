//! `SKYLINE OF` and `STOP AFTER` for [Apache DataFusion](datafusion).
//!
//! The *skyline* of a table is the rows that no other row beats on every criterion. `STOP AFTER`
//! keeps the first rows of a query.
//!
//! ```
//! use datafusion::prelude::*;
//! use datafusion_skyline::SkylineContext;
//!
//! # #[tokio::main]
//! # async fn main() -> datafusion::error::Result<()> {
//! let context = SessionContext::new();
//! context.install_skyline()?;
//! let best = context
//!     .skyline_sql(
//!         "SELECT name
//!          FROM (VALUES ('Dune', 80, 3.9), ('Pier', 120, 4.7), ('Cove', 150, 4.5))
//!               AS hotels (name, price, rating)
//!          SKYLINE OF price MIN, rating MAX",
//!     )
//!     .await?;
//! assert_eq!(best.count().await?, 2);
//! # Ok(())
//! # }
//! ```
//!
//! [`SkylineContext`] installs the extension and runs its SQL. [`SkylineDataFrame`] does the same
//! work without SQL.

// Each module imports only those above it. `tests/layers.rs` holds that.
mod spec;

mod exec;

mod functions;

mod logical;

mod workarounds;

mod datasource;

mod scan;

mod index;

mod optimizer;

mod operators;

mod planner;

mod distributed;

mod sql;

mod contest;

mod session;

pub use logical::{Dimension, SkylineDataFrame, SkylineOf, StopAfter};
pub use planner::SkylinePlanner;
pub use session::SkylineContext;
pub use spec::{JoinStrategy, Notice, NullRule, SkylineOptions};

/// For this project's other crates. It is no part of the interface, and changes without notice.
#[doc(hidden)]
pub mod internal {
    pub use crate::contest::{Contest, Measure};
    pub use crate::datasource::staging::{Draft, StagingStore};
    pub use crate::datasource::{
        STDIN, WILDCARDS, follow, is_pipe, is_quoted_in, open, without_format,
    };
    pub use crate::distributed::{Place, Portable, RunJob, place_of, plan_for_a_cluster, prepare};
    pub use crate::logical::changes::order_of_changes;
    pub use crate::planner::SkylineQueryPlanner;
    pub use crate::sql::{is_live, pieces, spelling};
    pub use crate::workarounds::plain_message;
    pub use crate::workarounds::repair_every_query;
    pub use crate::workarounds::scans::{guard_all_scans, silence_expected_panics};
    pub use skyline_csv::distinct_names;
}

/// Keeps other crates from implementing the extension traits, so that those can gain methods.
mod sealed {
    pub trait Sealed {}

    impl Sealed for datafusion::prelude::DataFrame {}
    impl Sealed for datafusion::prelude::SessionContext {}
}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/embedding.md")]
struct EmbeddingGuide;

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
struct Readme;
