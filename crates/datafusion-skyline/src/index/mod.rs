//! Indexes: how they are stored (`storage`), built (`build`), and read in place of a table
//! (`read`).
//!
//! A query finds its indexes by the files that it scans, not by a name. The plan that reads the
//! table itself stands by in an `IndexOrTableExec`, in case an index is damaged or cannot prove the
//! answer.
//!
//! `weighted_sum` recognises the scores that an index `USING rank` is built from and can serve.

pub(crate) mod build;
mod read;
pub(crate) mod storage;
mod weighted_sum;

pub(crate) use self::read::*;
