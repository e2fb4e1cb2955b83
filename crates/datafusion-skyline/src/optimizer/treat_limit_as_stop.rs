//! Under `skyline.plan_limits`, turns `ORDER BY … LIMIT` into a stop (a `STOP AFTER`, our top-N),
//! so that our operators run it in place of DataFusion's.
//!
//! ```text
//! Limit: skip=5, fetch=10        =>     StopAfter: 10 OFFSET 5 ORDER BY price
//!   Sort: price
//! ```
//!
//! The two mean the same for a count that is a number. `LIMIT NULL` means no limit, and stays.

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{FetchType, LogicalPlan, SkipType};

use crate::logical::{StopAfter, is_correlated, is_ordered, stop_after};

pub(super) fn treat_limit_as_stop(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Limit(limit) = &plan
        && let (Ok(SkipType::Literal(skip)), Ok(FetchType::Literal(Some(fetch)))) =
            (limit.get_skip_type(), limit.get_fetch_type())
        // A sort without a limit of its own lies below, under projections at most.
        && is_ordered(&limit.input)
        && !is_correlated(&limit.input)
    {
        let stop = StopAfter::rows(fetch).offset(skip);
        return stop_after(limit.input.as_ref().clone(), stop).map(Transformed::yes);
    }
    Ok(Transformed::no(plan))
}
