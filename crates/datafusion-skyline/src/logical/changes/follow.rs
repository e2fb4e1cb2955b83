//! The nodes that follow a table's rows as they arrive.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::catalog::stream::StreamTable;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{JoinType, Result, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, cast};

use super::arrivals::Arrivals;
use super::flattened::Flattened;
use super::node::{Changes, Clock};
use super::{name_of, refusal};
use crate::exec::LiveTable;
use crate::logical::constant::check_constant;
use crate::logical::plan_of;

pub(crate) enum Lifetime {
    Forever,
    Rows(Expr),
    Interval(Expr),
    Until(Expr),
    Latest(Vec<Expr>),
}

pub(crate) fn follow(
    mut query: Flattened,
    time: Option<Expr>,
    lifetime: Lifetime,
) -> Result<LogicalPlan> {
    let schema = Arc::clone(query.rows.schema());
    let time_type = time
        .as_ref()
        .map_or(Ok(DataType::Int64), |time| time.get_type(&schema))?;
    let is_moment = |own: &DataType| {
        matches!(
            own,
            DataType::Date32 | DataType::Date64 | DataType::Timestamp(..)
        )
    };
    if !time_type.is_integer() && !is_moment(&time_type) {
        return plan_err!(
            "EMIT CHANGES ON: expected an integer, a date or a timestamp, found {time_type}"
        );
    }
    let (clock, keys) = match (lifetime, time.clone()) {
        (Lifetime::Forever, _) => (Clock::Forever, Vec::new()),
        (Lifetime::Latest(keys), _) => (Clock::Latest, keys),
        (Lifetime::Rows(count), _) => (
            check_constant("EMIT CHANGES LAST", &count).map(|_| Clock::Rows(count))?,
            Vec::new(),
        ),
        (Lifetime::Interval(length), Some(time)) if is_moment(&time_type) => {
            check_constant("EMIT CHANGES LAST", &length)?;
            // In a coarser unit, the sum would be rounded down.
            let fine = match &time_type {
                DataType::Timestamp(TimeUnit::Nanosecond, _) => time_type.clone(),
                DataType::Timestamp(_, zone) => {
                    DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
                }
                _ => DataType::Timestamp(TimeUnit::Microsecond, None),
            };
            (Clock::Until(cast(time, fine) + length), Vec::new())
        }
        (Lifetime::Interval(_), _) => {
            return plan_err!(
                "EMIT CHANGES: LAST INTERVAL needs ON and a date or a timestamp; for a number, write UNTIL time + length"
            );
        }
        (Lifetime::Until(end), _) => match end.get_type(&schema)? {
            own if own.is_null()
                || (is_moment(&own) == is_moment(&time_type)
                    && (is_moment(&own) || own.is_numeric())) =>
            {
                (Clock::Until(end), Vec::new())
            }
            own => {
                return plan_err!(
                    "EMIT CHANGES UNTIL: expected a time, which here is of type {time_type}, found {own}"
                );
            }
        },
    };
    query.rows = with_arrivals(&query.rows, &|input| Arrivals {
        input: Arc::new(input.clone()),
        time: time.clone(),
        keys: keys.clone(),
    })?;
    Changes::plan(query, clock, time_type)
}

/// The rows that arrive are those of the table that the time and the keys are of. Failing those, it
/// is the one that has no end, or else the first.
fn with_arrivals(
    plan: &LogicalPlan,
    over: &dyn Fn(&LogicalPlan) -> Arrivals,
) -> Result<LogicalPlan> {
    use LogicalPlan::*;
    match plan {
        Filter(filter) => plan.with_new_exprs(
            plan.expressions(),
            vec![with_arrivals(&filter.input, over)?],
        ),
        Join(join) => {
            let own = over(plan);
            let columns: Vec<_> = own
                .time
                .iter()
                .chain(&own.keys)
                .flat_map(Expr::column_refs)
                .collect();
            let has_all = |side: &LogicalPlan| {
                columns
                    .iter()
                    .all(|column| side.schema().has_column(column))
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
            let kinds = match is_right {
                false => [
                    JoinType::Inner,
                    JoinType::Left,
                    JoinType::LeftSemi,
                    JoinType::LeftAnti,
                ],
                true => [
                    JoinType::Inner,
                    JoinType::Right,
                    JoinType::RightSemi,
                    JoinType::RightAnti,
                ],
            };
            if !kinds.contains(&join.join_type) {
                return plan_err!(
                    "{}",
                    refusal("a join that keeps the rows of the other table")
                );
            }
            let mut join = join.clone();
            let side = if is_right {
                &mut join.right
            } else {
                &mut join.left
            };
            *side = Arc::new(with_arrivals(side, over)?);
            Ok(Join(join))
        }
        TableScan(_) | SubqueryAlias(_) | Projection(_) | Values(_) | Union(_)
        | EmptyRelation(_) => Ok(plan_of(over(plan))),
        other => plan_err!("{}", refusal(&name_of(other))),
    }
}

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
