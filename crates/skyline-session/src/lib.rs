//! One [`Session`] for every front end of `datafusion-skyline`, such as the shell and Python.
//!
//! This crate is not an interface for other programs, and changes without notice.
//!
//! A session adds what a person expects, and what a program that embeds the library would not want
//! imposed: paths as tables, columns in any letter case, and writes that are all or nothing. A
//! statement passes through it in these steps:
//!
//! 1. [`Session::plan`] makes the logical plan, and opens the files that the statement names.
//! 2. [`Session::stage_writes`] holds back what the statement will write.
//! 3. [`Session::execute`] runs DDL, or gives a [`Query`] whose rows the front end reads.
//! 4. [`StagedWrites::commit`] puts the writes in place.
//!
//! [`Session::collect`] takes all four. An [`ErrorReport`] words a failure, and a
//! [`SkylineExplainer`] answers questions about a skyline that has run.
//!
//! For front ends, `lexer` gives tokens with their places, `vocabulary` the words to complete and
//! suggest, `hint` advice on an empty result, `printable` text that is safe for a terminal, and
//! `plot` pictures. `tables` finds files, and `any_case` finds columns.

mod any_case;
mod errors;
mod execution;
mod explainer;
mod hint;
pub mod lexer;
#[cfg(feature = "plot")]
pub mod plot;
mod printable;
mod session;
mod tables;
pub mod vocabulary;
mod writes;

pub use datafusion_skyline::plain_message;

pub use self::errors::ErrorReport;
pub use self::execution::{Execution, Parameters, Query};
pub use self::explainer::{Explanation, SkylineExplainer};
pub use self::hint::hint_for_no_rows;
pub use self::printable::printable;
pub use self::session::{Session, SessionOptions, install_panic_hook};
pub use self::tables::{PathLookup, runtime_builder};
pub use self::writes::StagedWrites;
