//! Indexes: how they are stored (`storage`), built (`build`), and read in place of a table
//! (`read`).
//!
//! A query finds its indexes by the files that it scans, not by a name. The plain plan stands by
//! in an `IndexOrTableExec`, in case an index is damaged or cannot prove the answer.

pub(crate) mod build;
mod read;
pub(crate) mod storage;
mod weighted_sum;

pub(crate) use self::read::*;
