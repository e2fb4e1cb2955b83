//! Chooses the operators of a stop.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::{Result, internal_err, plan_err};
use datafusion::datasource::source::DataSourceExec;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use skyline_kernels::Order;

use super::grouped_sums::AggregateOverScan;
use super::indexes::{Indexed, Indexes};
use crate::exec::{Operator, Plan};
use crate::logical::StopNode;
use crate::operators::FetchRowsExec;
use crate::operators::stop::{
    BoundStop, FirstRowsExec, LimitExprs, SMALL, StopExec, StopJoinExec, StopReduceExec,
    StopScanExec, StopViewsExec,
};
use crate::scan::{Blocks, Scan};
use crate::spec::{Amount, CountKind, SkylineOptions, is_on_cluster};
use crate::workarounds::are_stored_columns;

pub(crate) async fn plan(
    node: &StopNode,
    input: Plan,
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Result<Plan> {
    let options = SkylineOptions::of(session.config_options());
    let mut ranking = ranking(node, &input, &options, session, context)?;
    if options.optimize
        && ranking.per.is_empty()
        && let Some(rows) = exact_rows(&input)?
    {
        ranking.clause.count_percentage_of(rows)?;
    }
    let quota = ranking.clause.known_quota()?;
    if quota.as_ref().is_some_and(|quota| quota.end() == Some(0)) {
        return Ok(Arc::new(EmptyExec::new(input.schema())));
    }
    let is_unbounded = input.boundedness().is_unbounded();
    let takes_a_prefix = ranking.clause.unit == CountKind::Rows && ranking.per.is_empty();
    let ordering = ranking.ordering();
    let is_in_order = match &ordering {
        Some(ordering) => {
            (is_unbounded || are_stored_columns(&input, &ranking.keys))
                && (input.equivalence_properties()).ordering_satisfy(ordering.clone())?
        }
        None => true,
    };

    let plan = if let (true, None, Some(quota)) = (takes_a_prefix, &ordering, &quota) {
        // DataFusion moves its own limit into the scan.
        let window = quota.window(Amount::UNLIMITED);
        let first = Arc::new(LocalLimitExec::new(input, window.end));
        Arc::new(GlobalLimitExec::new(
            first,
            window.start,
            Some(window.len()),
        ))
    } else if takes_a_prefix && is_in_order {
        FirstRowsExec(Arc::new(BoundStop {
            is_sorted: ordering.is_some(),
            ..ranking
        }))
        .over([input])
    } else if let (true, Some(ordering), Some(quota)) =
        (is_unbounded && takes_a_prefix, &ordering, &quota)
        && !quota.with_ties
        && input
            .equivalence_properties()
            .ordering_satisfy([ordering.first().clone()])?
    {
        // DataFusion's sort ends early if its input is in the order of the first keys.
        let window = quota.window(Amount::UNLIMITED);
        let sorted = SortExec::new(ordering.clone(), input).with_fetch(Some(window.end));
        return Ok(Arc::new(GlobalLimitExec::new(
            Arc::new(sorted),
            window.start,
            Some(window.len()),
        )));
    } else if is_unbounded {
        return plan_err!(
            "this STOP AFTER needs all of its input, and the input has no end; add EMIT CHANGES to follow the first rows as rows arrive"
        );
    } else if !options.optimize {
        sorted_afterwards(
            ranking,
            |ranking| Ok(StopExec(ranking).over([input])),
            false,
        )?
    } else if is_on_cluster(session) {
        sorted_afterwards(ranking, |ranking| in_two_stages(ranking, input), false)?
    } else if let Some(scan) = Scan::of(&input, session).await? {
        let indexed = through_index(&mut ranking, &scan, session)?;
        let plain = over_files(ranking, scan, input, session)?;
        match indexed {
            Some(indexed) => indexed.or_else(plain),
            None => plain,
        }
    } else if let Some(indexed) = through_sums(&mut ranking, &input, session).await? {
        indexed.or_else(in_two_stages(Arc::new(ranking), input)?)
    } else {
        let over_joins = |ranking: &Arc<BoundStop>| {
            StopJoinExec::plan(ranking, &input)
                .filter(|_| takes_a_prefix && !node.has_copy && ordering.is_some())
        };
        sorted_afterwards(
            ranking,
            |ranking| {
                over_joins(&ranking).map_or_else(|| in_two_stages(ranking, Arc::clone(&input)), Ok)
            },
            false,
        )?
    };
    // The optimizer removes this sort, but learns from it that the order must be kept.
    Ok(match ordering.filter(|_| node.is_sorted) {
        Some(ordering) => Arc::new(SortExec::new(ordering, plan)),
        None => plan,
    })
}

fn through_index(
    ranking: &mut BoundStop,
    scan: &Scan,
    session: &dyn Session,
) -> Result<Option<Indexed>> {
    let (mut indexes, shared) = (Indexes::of(scan, session), Arc::new(ranking.clone()));
    let Some((key, options)) = ranking.leading_key() else {
        ranking.unused_indexes = indexes.refuse_all("it serves neither PER nor a percentage");
        return Ok(None);
    };
    let key = scan.output(key);
    let mut indexed = indexes.by_blocks(std::slice::from_ref(&key), |blocks| {
        StopScanExec::plan(&shared, blocks)
    })?;
    if indexed.is_none() {
        indexed = indexes.by_views(&key, options.descending, |views| {
            StopViewsExec {
                ranking: shared,
                views,
            }
            .over([])
        });
    }
    ranking.unused_indexes = indexes.reasons().filter(|_| indexed.is_none());
    Ok(indexed)
}

/// For the first groups by a sum, the same stop over the few groups that an index leaves in play.
async fn through_sums(
    ranking: &mut BoundStop,
    input: &Plan,
    session: &dyn Session,
) -> Result<Option<Indexed>> {
    let (Some((key, options)), Some(quota)) =
        (ranking.leading_key(), ranking.clause.known_quota()?)
    else {
        return Ok(None);
    };
    let Some(totals) = AggregateOverScan::of(input, session).await? else {
        return Ok(None);
    };
    let mut indexes = Indexes::of(&totals.scan, session);
    let top = quota
        .end()
        .filter(|_| options.descending && totals.is_sum(key));
    let stop = StopExec(Arc::new(ranking.clone()));
    let indexed = indexes.by_sums(&totals, top, |groups| stop.over([groups]))?;
    ranking.unused_indexes = indexes.reasons().filter(|_| indexed.is_none());
    Ok(indexed)
}

/// `input` reads all of `scan`.
fn over_files(ranking: BoundStop, scan: Scan, input: Plan, session: &dyn Session) -> Result<Plan> {
    let Some(narrow) = scan.narrowed(&ranking.columns())? else {
        return sorted_afterwards(ranking, |ranking| over_scan(ranking, &scan, input), false);
    };
    let winners = |ranking: Arc<BoundStop>| {
        let rows = narrow.plan_all(session.config().target_partitions())?;
        Ok(FetchRowsExec(scan).over([over_scan(
            Arc::new(ranking.narrowed(&narrow.schema)),
            &narrow,
            rows,
        )?]))
    };
    sorted_afterwards(ranking, winners, true)
}

/// The size of a whole table, if it is known. Through other operators it is an estimate at best.
fn exact_rows(input: &Plan) -> Result<Option<usize>> {
    if let Some(projection) = input.downcast_ref::<ProjectionExec>() {
        return exact_rows(projection.input());
    }
    let table = input
        .downcast_ref::<DataSourceExec>()
        .map(DataSourceExec::data_source);
    Ok(
        match table
            .map(|table| table.partition_statistics(None))
            .transpose()?
            .map(|known| known.num_rows)
        {
            Some(Precision::Exact(rows)) => Some(rows),
            _ => None,
        },
    )
}

/// The plan that `choose` makes, with a sort of its own if groups or `loses_order` call for one.
fn sorted_afterwards(
    ranking: BoundStop,
    choose: impl FnOnce(Arc<BoundStop>) -> Result<Plan>,
    loses_order: bool,
) -> Result<Plan> {
    if !ranking.is_sorted || (ranking.per.is_empty() && !loses_order) {
        return choose(Arc::new(ranking));
    }
    let chosen = choose(Arc::new(BoundStop {
        is_sorted: false,
        ..ranking.clone()
    }))?;
    Ok(StopExec(Arc::new(BoundStop {
        per: Vec::new(),
        clause: LimitExprs::first(Amount::UNLIMITED),
        ..ranking
    }))
    .over([chosen]))
}

/// `rows` reads all of `scan`.
fn over_scan(ranking: Arc<BoundStop>, scan: &Scan, rows: Plan) -> Result<Plan> {
    let best_first =
        (scan.count() > 1).then(|| StopScanExec::plan(&ranking, Arc::new(scan.clone())));
    match best_first.transpose()?.flatten() {
        Some(best_first) => Ok(best_first),
        None => in_two_stages(ranking, rows),
    }
}

fn in_two_stages(ranking: Arc<BoundStop>, mut input: Plan) -> Result<Plan> {
    let may_be_small = ranking
        .clause
        .known_quota()?
        .is_none_or(|quota| quota.end().is_some_and(|end| end <= SMALL));
    if may_be_small {
        input = StopReduceExec::plan(&ranking, input);
    }
    Ok(StopExec(ranking).over([input]))
}

fn ranking(
    node: &StopNode,
    input: &Plan,
    options: &SkylineOptions,
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Result<BoundStop> {
    let schema = node.input.schema();
    let number =
        |expr: &Expr| create_physical_expr(expr, schema, session.execution_props(), context);
    let position = |expr: &Expr| match expr {
        Expr::Column(column) => schema.index_of_column(column),
        other => internal_err!("a rule turned a key of STOP AFTER into {other}"),
    };
    let keys = node
        .order
        .iter()
        .map(|key| SortOptions::new(!key.asc, key.nulls_first));
    Ok(BoundStop {
        order: Order {
            keys: keys.collect(),
            backend: options.backend(),
        },
        keys: node
            .order
            .iter()
            .map(|key| position(&key.expr))
            .collect::<Result<_>>()?,
        per: node.per.iter().map(position).collect::<Result<_>>()?,
        clause: LimitExprs {
            count: number(&node.count)?,
            unit: node.unit,
            offset: number(&node.offset)?,
            keeps_offset: node.is_copy,
            with_ties: node.with_ties,
        },
        is_sorted: node.is_sorted && !node.order.is_empty(),
        bias: options.estimate_bias,
        unused_indexes: None,
        schema: input.schema(),
    })
}
