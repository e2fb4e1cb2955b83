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

// Without the feature, what only `distributed` uses of the other modules is left over.
#![cfg_attr(not(feature = "proto"), allow(dead_code, unused_imports))]

// Each module imports only those above it. `layers.rs` holds that.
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

#[cfg(feature = "proto")]
mod distributed;

mod sql;

mod description;

mod table_path;

mod session;

#[cfg(test)]
mod layers;

pub use description::{DimensionDescription, SkylineDescription, SkylineForm, SkylineLogicalPlan};
#[cfg(feature = "proto")]
pub use distributed::{SkylineLogicalCodec, SkylinePhysicalCodec};
pub use logical::{Dimension, EmitChanges, SkylineDataFrame, SkylineOf, StopAfter};
pub use planner::SkylinePlanner;
pub use session::{SkylineContext, SkylineSessionBuilder};
pub use spec::{JoinStrategy, Notice, NoticeKind, NullRule, SkylineOptions};
pub use table_path::TablePath;
pub use workarounds::plain_message;
pub use workarounds::scans::silence_expected_panics;

/// For this project's other crates. It is no part of the interface, and changes without notice.
#[doc(hidden)]
pub mod internal {
    #[cfg(feature = "proto")]
    pub use crate::distributed::{Placement, RunJob, placement, prepare};
    pub use crate::planner::SkylineQueryPlanner;

    pub use crate::sql::token_stream;
}

/// Keeps other crates from implementing the extension traits, so that those can gain methods.
mod sealed {
    pub trait Sealed {}

    impl Sealed for datafusion::execution::SessionStateBuilder {}
    impl Sealed for datafusion::logical_expr::LogicalPlan {}
    impl Sealed for datafusion::prelude::DataFrame {}
    impl Sealed for datafusion::prelude::SessionContext {}
}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/embedding.md")]
struct EmbeddingGuide;

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
struct Readme;
