//! Chooses how a skyline or a stop reads Parquet files.
//!
//! Two savings combine. If the clause reads few of the columns, it runs on those alone and the rest
//! is fetched for the rows that stay. If the row groups have bounds, the best are read first.
//!
//! A *stop* is a `STOP AFTER`: a top-N. A *narrow* scan reads only the clause's columns. A *block*
//! is a row group or a part of an index, read or skipped as a whole. A *reducer* drops rows that
//! cannot matter, and is free to drop fewer.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::Result;

use crate::exec::{Operator, Plan};
use crate::operators::FetchRowsExec;
use crate::scan::{Blocks, ParquetScan};

/// A skyline or a stop: a clause that keeps the best rows by some of their columns.
pub(super) trait RankingClause: Sized {
    /// The same clause over batches of `schema`, which start with the columns that it reads.
    fn over_narrow_rows(self, schema: &SchemaRef) -> Self;

    /// A best-first scan of `blocks`. `None` if too few of them have a bound.
    fn best_first(&self, blocks: Arc<dyn Blocks>) -> Result<Option<Plan>>;

    /// A reducer in each partition of `input`, under the exact operator.
    fn two_phase(self, input: Plan) -> Result<Plan>;
}

/// The plan of `clause` over `input`, which reads all of `scan`. `narrow` is that scan with only
/// the clause's columns, if fetching the others later pays.
pub(super) fn plan(
    clause: impl RankingClause,
    scan: ParquetScan,
    narrow: Option<ParquetScan>,
    input: Plan,
    session: &dyn Session,
) -> Result<Plan> {
    let Some(narrow) = narrow else {
        return over_scan(clause, scan, input);
    };
    let rows = narrow.plan_all(session.config().target_partitions())?;
    let kept = over_scan(clause.over_narrow_rows(&narrow.schema), narrow, rows)?;
    Ok(FetchRowsExec(scan).over([kept]))
}

/// A best-first scan if `scan` has several row groups and enough bounds. Else two phases over
/// `rows`, the plan that reads all of `scan`.
fn over_scan(clause: impl RankingClause, scan: ParquetScan, rows: Plan) -> Result<Plan> {
    if scan.count() > 1
        && let Some(best_first) = clause.best_first(Arc::new(scan))?
    {
        return Ok(best_first);
    }
    clause.two_phase(rows)
}
