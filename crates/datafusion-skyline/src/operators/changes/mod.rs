//! The operators of `EMIT CHANGES`.
//!
//! DataFusion's operators wait for full batches, and may reorder rows. So the planner takes the
//! filters, projections and joins around the arriving rows out of the plan, as a [`Pipeline`] that
//! [`EmitChangesExec`] runs itself on each batch of its `source`. An incremental view keeps the
//! answer of the [`ContinuousQuery`], and a [`Consolidator`] turns its changes into output rows.
//!
//! [`SweepExec`] has an ordinary input, and no pipeline.
//!
//! - `emit` is the operator for arriving rows, and `execution` one run of it.
//! - `source` reads those rows in order, `pipeline` filters them, and `lookup` joins them.
//! - `query` holds the skyline and the `STOP AFTER` that are kept up to date.
//! - `consolidation` computes the select list, and drops changes that cancel.
//! - `sweep` is the operator for a parameter that runs through a range.

mod consolidation;
mod emit;
mod execution;
mod lookup;
mod pipeline;
mod query;
mod source;
mod sweep;

pub(crate) use self::consolidation::Consolidator;
pub(crate) use self::emit::EmitChangesExec;
pub(crate) use self::lookup::LookupJoin;
pub(crate) use self::pipeline::{ArrivalsExec, Pipeline, Step};
pub(crate) use self::query::ContinuousQuery;
pub(crate) use self::source::keeps_order;
pub(crate) use self::sweep::SweepExec;
