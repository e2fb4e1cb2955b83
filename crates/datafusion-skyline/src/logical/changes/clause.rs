//! An `EMIT CHANGES` clause on a `DataFrame`.
//!
//! A *lifetime*, or retention, says how long a row counts towards the answer after it arrives.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::expr_rewriter::normalize_col;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};

use super::{FlatQuery, follow, sql_name, unsupported};
use crate::logical::skyline::Skyline;
use crate::logical::stop_after::StopNode;
use crate::logical::stop_clause::below_projection;
use crate::logical::{Preference, StopAfter, is_ordered, node_of, stop_after};
use crate::spec::{Amount, Retention};

/// A whole `EMIT CHANGES` clause. It has one lifetime, so the last one given holds.
///
/// Its expressions can read the frame's columns, and those that a last `select` has left out.
///
/// ```
/// use datafusion::prelude::col;
/// use datafusion_skyline::EmitChanges;
///
/// let newest_offer_of_each_shop = EmitChanges::new().on(col("time")).latest_per([col("shop")]);
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct EmitChanges {
    time: Option<Expr>,
    retention: Retention<Expr>,
}

impl EmitChanges {
    /// `EMIT CHANGES`: rows live for ever, and a row's time is its number, from 1.
    pub fn new() -> Self {
        Self::default()
    }

    /// `ON time`: an integer, a date or a timestamp that never decreases.
    pub fn on(mut self, time: Expr) -> Self {
        self.time = Some(time);
        self
    }

    /// `LAST count ROWS`: the newest rows that passed the filters are alive.
    pub fn last_rows(mut self, count: usize) -> Self {
        self.retention = Retention::Rows(lit(count as u64));
        self
    }

    /// `LAST INTERVAL …`: a row lives for a constant interval from its time, a date or a timestamp.
    pub fn last_interval(mut self, length: Expr) -> Self {
        self.retention = Retention::Interval(length);
        self
    }

    /// `UNTIL end`: a row lives up to, but not at, this time.
    pub fn until(mut self, end: Expr) -> Self {
        self.retention = Retention::Until(end);
        self
    }

    /// `LATEST PER (key, …)`: a row lives until the next one with its key arrives.
    pub fn latest_per(mut self, keys: impl IntoIterator<Item = Expr>) -> Self {
        self.retention = Retention::Latest(Vec::from_iter(keys));
        self
    }

    /// The changes of the answer of `frame`.
    pub(in crate::logical) fn plan(&self, frame: &LogicalPlan) -> Result<LogicalPlan> {
        let (mut query, projections) = FlatQuery::try_from_frame(frame)?;
        query.rows.apply(check_input)?;
        query.rows = query.rows.transform_up(keep_order)?.data;
        let resolve = |expr: &Expr| {
            let inlined = projections
                .iter()
                .try_fold(expr.clone(), below_projection)?;
            normalize_col(inlined, &query.rows)
        };
        let time = self.time.as_ref().map(resolve).transpose()?;
        let retention = self.retention.try_map(resolve)?;
        follow(query, time, retention)
    }
}

/// Refuses a node that the caller may expect to be kept up to date, but that would run once, before
/// any row arrives. An alias asks for just that.
fn check_input(node: &LogicalPlan) -> Result<TreeNodeRecursion> {
    let is_misplaced = matches!(node, LogicalPlan::Sort(_))
        || node_of::<Skyline>(node).is_some()
        || node_of::<StopNode>(node).is_some();
    match node {
        LogicalPlan::SubqueryAlias(_) => Ok(TreeNodeRecursion::Jump),
        _ if node_of::<Preference>(node).is_some() => plan_err!("{}", unsupported(sql_name(node))),
        _ if is_misplaced => plan_err!(
            "EMIT CHANGES: expected skyline, sort and stop_after once each and in that order, with only select after them; to follow the rows of an earlier result, give it an alias"
        ),
        _ => Ok(TreeNodeRecursion::Continue),
    }
}

/// The order of an aliased frame is the order of arrival. DataFusion removes a sort that no operator
/// above requires, but not a stop, so the sort becomes a stop that keeps every row.
fn keep_order(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    match node {
        LogicalPlan::SubqueryAlias(mut aliased) if is_ordered(&aliased.input) => {
            let all = StopAfter::rows(Amount::UNLIMITED);
            aliased.input = Arc::new(stop_after(Arc::unwrap_or_clone(aliased.input), all)?);
            Ok(Transformed::yes(LogicalPlan::SubqueryAlias(aliased)))
        }
        other => Ok(Transformed::no(other)),
    }
}
