//! Chooses the operators of a stop.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::{Result, internal_err, plan_err};
use datafusion::datasource::source::DataSourceExec;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::projection::{ProjectionExpr, ProjectionExprs};
use datafusion::physical_expr::{PhysicalExprRef, create_physical_expr};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use skyline_kernels::{Backend, Order};

use super::best_first::StopScan;
use super::first_rows::FirstRows;
use super::join::StopJoin;
use super::operators::{LocalStop, Stop};
use super::ranking::{Clause, Ranking};
use super::selector::SMALL;
use super::views::StopViews;
use crate::SkylineOptions;
use crate::cluster::is_on_cluster;
use crate::logical::{Amount, Count, StopNode};
use crate::physical::index::{Indexed, Indexes, Totals};
use crate::physical::operator::{Operator, Plan};
use crate::physical::parquet::{Blocks, Fetch, Scan};
use crate::workarounds::are_stored_columns;

pub(in crate::physical) async fn plan(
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
    let takes_a_prefix = ranking.clause.unit == Count::Rows && ranking.per.is_empty();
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
        let window = quota.window(Amount::PLENTY);
        let first = Arc::new(LocalLimitExec::new(input, window.end));
        Arc::new(GlobalLimitExec::new(
            first,
            window.start,
            Some(window.len()),
        ))
    } else if takes_a_prefix && is_in_order {
        FirstRows(Arc::new(Ranking {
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
        let window = quota.window(Amount::PLENTY);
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
        sorted_afterwards(ranking, |ranking| Ok(Stop(ranking).over([input])), false)?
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
        let over_joins = |ranking: &Arc<Ranking>| {
            StopJoin::plan(ranking, &input)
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
    ranking: &mut Ranking,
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
        StopScan::plan(&shared, blocks)
    })?;
    if indexed.is_none() {
        indexed = indexes.by_views(&key, options.descending, |views| {
            StopViews {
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
    ranking: &mut Ranking,
    input: &Plan,
    session: &dyn Session,
) -> Result<Option<Indexed>> {
    let (Some((key, options)), Some(quota)) =
        (ranking.leading_key(), ranking.clause.known_quota()?)
    else {
        return Ok(None);
    };
    let Some(totals) = Totals::of(input, session).await? else {
        return Ok(None);
    };
    let mut indexes = Indexes::of(&totals.scan, session);
    let top = quota
        .end()
        .filter(|_| options.descending && totals.is_sum(key));
    let stop = Stop(Arc::new(ranking.clone()));
    let indexed = indexes.by_sums(&totals, top, |groups| stop.over([groups]))?;
    ranking.unused_indexes = indexes.reasons().filter(|_| indexed.is_none());
    Ok(indexed)
}

/// `input` reads all of `scan`.
fn over_files(ranking: Ranking, scan: Scan, input: Plan, session: &dyn Session) -> Result<Plan> {
    let Some(narrow) = scan.narrowed(&ranking.columns())? else {
        return sorted_afterwards(ranking, |ranking| over_scan(ranking, &scan, input), false);
    };
    let winners = |ranking: Arc<Ranking>| {
        let rows = narrow.plan_all(session.config().target_partitions())?;
        Ok(Fetch(scan).over([over_scan(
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
    ranking: Ranking,
    choose: impl FnOnce(Arc<Ranking>) -> Result<Plan>,
    loses_order: bool,
) -> Result<Plan> {
    if !ranking.is_sorted || (ranking.per.is_empty() && !loses_order) {
        return choose(Arc::new(ranking));
    }
    let chosen = choose(Arc::new(Ranking {
        is_sorted: false,
        ..ranking.clone()
    }))?;
    Ok(Stop(Arc::new(Ranking {
        per: Vec::new(),
        clause: Clause::first(Amount::PLENTY),
        ..ranking
    }))
    .over([chosen]))
}

/// All of `input`, in the default order of `keys`. Unlike a stock sort, it keeps to a share of the pool.
pub(in crate::physical) fn sorted_by(
    keys: &[PhysicalExprRef],
    input: Plan,
    backend: Backend,
) -> Result<Plan> {
    let width = input.schema().fields().len();
    let own = ProjectionExprs::from_indices(&Vec::from_iter(0..width), &input.schema());
    let added = keys
        .iter()
        .map(|key| ProjectionExpr::new(Arc::clone(key), "key"));
    let keyed: Plan = Arc::new(ProjectionExec::try_new(
        own.iter().cloned().chain(added),
        input,
    )?);
    let ranking = Ranking {
        order: Order {
            keys: vec![SortOptions::default(); keys.len()],
            backend,
        },
        keys: (width..width + keys.len()).collect(),
        per: Vec::new(),
        clause: Clause::first(Amount::PLENTY),
        is_sorted: true,
        bias: 1.0,
        unused_indexes: None,
        schema: keyed.schema(),
    };
    Ok(Arc::new(ProjectionExec::try_new(
        own.iter().cloned(),
        Stop(Arc::new(ranking)).over([keyed]),
    )?))
}

/// `rows` reads all of `scan`.
fn over_scan(ranking: Arc<Ranking>, scan: &Scan, rows: Plan) -> Result<Plan> {
    let best_first = (scan.count() > 1).then(|| StopScan::plan(&ranking, Arc::new(scan.clone())));
    match best_first.transpose()?.flatten() {
        Some(best_first) => Ok(best_first),
        None => in_two_stages(ranking, rows),
    }
}

fn in_two_stages(ranking: Arc<Ranking>, mut input: Plan) -> Result<Plan> {
    let may_be_small = ranking
        .clause
        .known_quota()?
        .is_none_or(|quota| quota.end().is_some_and(|end| end <= SMALL));
    if may_be_small {
        input = LocalStop::plan(&ranking, input);
    }
    Ok(Stop(ranking).over([input]))
}

fn ranking(
    node: &StopNode,
    input: &Plan,
    options: &SkylineOptions,
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Result<Ranking> {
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
    Ok(Ranking {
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
        clause: Clause {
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
