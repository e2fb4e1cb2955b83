//! The nodes that follow a table's rows as they arrive.
//!
//! This is `EMIT CHANGES` without `FOR`. The *retention* says how long an arrived row counts.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::catalog::stream::StreamTable;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{JoinType, Result, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, cast};

use super::arrivals::Arrivals;
use super::flattened::FlatQuery;
use super::node::{Changes, Timeline};
use super::{sql_name, unsupported};
use crate::exec::LiveTable;
use crate::logical::constant::check_constant;
use crate::logical::plan_of;
use crate::spec::Retention;

/// The changes of the answer of `query`, as its rows arrive at `time` and expire by `retention`.
pub(crate) fn follow(
    mut query: FlatQuery,
    time: Option<Expr>,
    mut retention: Retention<Expr>,
) -> Result<LogicalPlan> {
    let schema = query.rows.schema();
    let time_type = match &time {
        Some(time) => time.get_type(schema)?,
        None => DataType::Int64,
    };
    if !time_type.is_integer() && !is_datetime(&time_type) {
        return plan_err!(
            "EMIT CHANGES ON: expected an integer, a date or a timestamp, found {time_type}"
        );
    }
    let mut keys = Vec::new();
    match &mut retention {
        Retention::Forever => {}
        // The keys move to the `Arrivals` node, which reads them before any filter.
        Retention::Latest(written) => keys = std::mem::take(written),
        Retention::Rows(count) => drop(check_constant("EMIT CHANGES LAST", count)?),
        Retention::Interval(length) => {
            let Some(time) = time.clone().filter(|_| is_datetime(&time_type)) else {
                return plan_err!(
                    "EMIT CHANGES: LAST INTERVAL needs ON and a date or a timestamp; for a number, write UNTIL time + length"
                );
            };
            check_constant("EMIT CHANGES LAST", length)?;
            // In a coarser unit, the sum would be rounded down.
            let fine = match &time_type {
                DataType::Timestamp(TimeUnit::Nanosecond, _) => time_type.clone(),
                DataType::Timestamp(_, zone) => {
                    DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
                }
                _ => DataType::Timestamp(TimeUnit::Microsecond, None),
            };
            retention = Retention::Until(cast(time, fine) + length.clone());
        }
        Retention::Until(end) => {
            let end_type = end.get_type(schema)?;
            let is_comparable = match is_datetime(&time_type) {
                true => is_datetime(&end_type),
                false => end_type.is_numeric(),
            };
            if !is_comparable && !end_type.is_null() {
                return plan_err!(
                    "EMIT CHANGES UNTIL: expected a time, which here is of type {time_type}, found {end_type}"
                );
            }
        }
    }
    query.rows = with_arrivals(&query.rows, &time, &keys)?;
    Changes::plan(query, Timeline::Arrivals(retention), time_type)
}

fn is_datetime(data_type: &DataType) -> bool {
    matches!(
        data_type,
        DataType::Date32 | DataType::Date64 | DataType::Timestamp(..)
    )
}

/// `plan` with an [`Arrivals`] node over the table that `time` and `keys` read. If they read none,
/// it goes over the unbounded table, or else the first.
fn with_arrivals(plan: &LogicalPlan, time: &Option<Expr>, keys: &[Expr]) -> Result<LogicalPlan> {
    use JoinType::{Inner, Left, LeftAnti, LeftSemi, Right, RightAnti, RightSemi};
    use LogicalPlan::*;
    match plan {
        Filter(filter) => {
            let input = with_arrivals(&filter.input, time, keys)?;
            plan.with_new_exprs(plan.expressions(), vec![input])
        }
        Join(join) => {
            let has_all = |side: &LogicalPlan| {
                let mut columns = time.iter().chain(keys).flat_map(Expr::column_refs);
                columns.all(|column| side.schema().has_column(column))
            };
            let is_right = match (has_all(&join.left), has_all(&join.right)) {
                (false, false) => {
                    return plan_err!(
                        "EMIT CHANGES: the time and the keys must be of one table, whose rows are those that arrive"
                    );
                }
                (true, true) => is_stream(&join.right)? && !is_stream(&join.left)?,
                (_, is_right) => is_right,
            };
            let mut join = join.clone();
            let side = match (is_right, join.join_type) {
                (false, Inner | Left | LeftSemi | LeftAnti) => &mut join.left,
                (true, Inner | Right | RightSemi | RightAnti) => &mut join.right,
                _ => {
                    let form = "a join that keeps the rows of the other table";
                    return plan_err!("{}", unsupported(form));
                }
            };
            *side = Arc::new(with_arrivals(side, time, keys)?);
            Ok(Join(join))
        }
        TableScan(_) | SubqueryAlias(_) | Projection(_) | Values(_) | Union(_)
        | EmptyRelation(_) => Ok(plan_of(Arrivals {
            input: Arc::new(plan.clone()),
            time: time.clone(),
            keys: keys.to_vec(),
        })),
        other => plan_err!("{}", unsupported(sql_name(other))),
    }
}

/// Whether `plan` scans a streaming table, such as a pipe.
fn is_stream(plan: &LogicalPlan) -> Result<bool> {
    plan.exists(|plan| {
        let LogicalPlan::TableScan(scan) = plan else {
            return Ok(false);
        };
        Ok(source_as_provider(&scan.source).is_ok_and(|table| {
            table.is::<LiveTable>() || table.is::<StreamingTable>() || table.is::<StreamTable>()
        }))
    })
}
