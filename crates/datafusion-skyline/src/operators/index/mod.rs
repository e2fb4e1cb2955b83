//! The operators that build indexes, and those that stand between an index and its query.
//!
//! - `statement`: creates, refreshes, drops and shows indexes.
//! - `fallback`: answers from an index, or from the table if that fails.
//! - `ranked_sums`: finds the groups whose sums can be the highest, from an index of sums.

mod fallback;
mod ranked_sums;
mod statement;

pub(crate) use self::fallback::IndexOrTableExec;
pub(crate) use self::ranked_sums::RankedSumsExec;
pub(crate) use self::statement::IndexStatementExec;
