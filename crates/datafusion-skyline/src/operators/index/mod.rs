//! The operators that build indexes, and those that stand between an index and its query.

mod fallback;
mod ranked_sums;
mod statement;

pub(crate) use self::fallback::IndexOrTableExec;
pub(crate) use self::ranked_sums::RankedSumsExec;
pub(crate) use self::statement::IndexStatementExec;
